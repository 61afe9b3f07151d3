"""The three figures by which a study scores a front."""

import numpy as np

from jmoga._core.arrays import is_traced, round_up
from jmoga._core.types import Flags, HostArray
from jmoga._problem.problem import Problem
from jmoga.indicators._arguments import Points, two_sets
from jmoga.indicators._estimate import log_estimate
from jmoga.indicators._hypervolume import EXACT_LIMITS
from jmoga.problems import true_front

_REFERENCE_SIZE = 2000
_EXACT_VOLUME_UP_TO = 5  # objectives; beyond, it takes longer than the runs
_BOX = 1.1
_SAMPLES = 2**15


def _volume(f: HostArray) -> float:
    """Of rows on the reference front's range, as a share of the box."""
    import moocore

    m = f.shape[1]
    f = f[np.all(f < _BOX, axis=1)] / _BOX
    if len(f) == 0:
        return 0.0
    if m == 1:
        return float(1 - f.min())
    if m <= _EXACT_VOLUME_UP_TO and len(f) <= EXACT_LIMITS.get(m, len(f)):
        return float(moocore.hypervolume(f, ref=1))
    # In order, so that the estimate does not depend on it; and in few sizes, which compile once.
    padded = np.ones((round_up(len(f), 128), m), np.float32)
    padded[: len(f)] = f[np.lexsort(f.T)]
    found = log_estimate(padded, np.ones(m, np.float32), np.ones(len(padded), bool), 0, _SAMPLES)
    return float(np.exp(float(found.value)))


def scores(
    front: Points, reference: Problem | Points, *, maximize: Flags | None = None
) -> dict[str, float]:
    """A front's IGD, IGD+ and hypervolume, exactly as `jmoga.study` computes them.

    Only the non-dominated points count, and each objective is scaled to the reference's range. The
    hypervolume is the share of the box from the reference's ideal point to 1.1 times its range. It
    is exact up to five objectives, and beyond that an estimate that is the same on every call.

    Args:
        front: A result, solutions, or an `(n, m)` array of objectives.
        reference: A built-in problem, for 2,000 points of its true front; or the points of a front.
        maximize: For arrays, which objectives are maximised. A problem or a result knows its own.

    Returns:
        A dict with the keys "igd", "igd_plus" and "hypervolume". With no feasible point, the
        distances are infinite and the hypervolume is 0.

    Raises:
        TypeError: Inside `jit`.

    Example:
        >>> import jmoga
        >>> problem = jmoga.problems.zdt1()
        >>> jmoga.indicators.scores(jmoga.problems.true_front(problem, 2000), problem)["igd"]
        0.0
    """
    import moocore

    if isinstance(reference, Problem):
        maximize = reference.maximize if maximize is None else maximize
        reference = true_front(reference, _REFERENCE_SIZE)
    pair = two_sets(front, reference, None, maximize)
    if is_traced(pair):
        raise TypeError("scores works outside jit; inside, use igd, igd_plus or hypervolume")
    f, points = (np.asarray(rows, float)[np.asarray(mask)] for rows, mask in pair)
    f, points = (rows[np.isfinite(rows).all(axis=1)] for rows in (f, points))
    if len(f) == 0:
        return {"igd": np.inf, "igd_plus": np.inf, "hypervolume": 0.0}
    if len(points) == 0:
        raise ValueError("the reference has no point with finite objectives")
    low = points.min(axis=0)
    span = np.ptp(points, axis=0)
    f = f[moocore.is_nondominated(f)]
    f, points = ((rows - low) / np.where(span > 0, span, 1) for rows in (f, points))
    return {
        "igd": float(moocore.igd(f, ref=points)),
        "igd_plus": float(moocore.igd_plus(f, ref=points)),
        "hypervolume": _volume(f),
    }
