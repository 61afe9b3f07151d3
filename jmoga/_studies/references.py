"""The front that a problem's runs are scored against, and what a table must say about it."""

from typing import Any, NamedTuple

import numpy as np

from jmoga._core.arrays import float_dtype
from jmoga._problem.problem import Problem, signs
from jmoga._studies.running import Runs
from jmoga.problems import true_front

REFERENCE_SIZE = 2000  # as in `indicators.scores`
KINDS = {
    "true": "the true front",
    "conventional": "the curve that papers use, which is only a part of the true front",
    "given": "the study's own points, for a problem whose true front is not known",
    "pooled": "the best points of all runs",
}


class Reference(NamedTuple):
    """A front, minimised, whose range is the scale of every indicator."""

    points: Any
    kind: str  # one of `KINDS`


def pooled(cells: list[Runs]) -> Reference:
    import moocore

    f = np.concatenate([runs.front(i) for runs in cells for i in range(len(runs.seconds))])
    if len(f) == 0:
        return Reference(f, "pooled")
    f = np.unique(f[moocore.is_nondominated(f)], axis=0)
    spaced = np.linspace(0, len(f) - 1, min(len(f), REFERENCE_SIZE)).astype(int)
    return Reference(f[np.union1d(spaced, np.r_[f.argmin(0), f.argmax(0)])], "pooled")


def known(problem: Problem, m: int, given: Any, conventional: bool) -> Reference | None:
    """The user's `given` front, or else the problem's own; None where there is neither."""
    only_a_part = getattr(problem.fn, "conventional", None) is not None
    if given is not None:
        front = np.asarray(given(m) if callable(given) else given, float)
        if front.shape[1:] != (m,) or not len(front) or not np.all(np.isfinite(front)):
            raise ValueError(f"its true front must be rows of {m} finite numbers")
        kind = "given" if only_a_part else "true"
    else:
        try:
            front = true_front(problem, REFERENCE_SIZE, conventional)
        except ValueError:
            return None
        kind = "conventional" if only_a_part else "true"
    return Reference(front * signs(problem.maximize, m, float), kind)


def caveat(name: str, problem: Problem) -> str:
    """Where the precision in use changes a built-in problem."""
    effect = getattr(problem.fn, "in_float32", "")
    if not effect or float_dtype() == np.float64:
        return ""
    return (
        f"jmoga ran {name} in float32, which changes the problem: {effect}. To compare with other "
        "tools, set JAX_ENABLE_X64=1."
    )
