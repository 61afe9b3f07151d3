"""A test function together with its front, and tools to compute fronts in NumPy."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from jmoga._core import checks
from jmoga._kernels.directions import even_sequence
from jmoga._problem.problem import Problem


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """Equal by value, so that a problem built twice is traced once."""

    function: Callable[..., Any]
    front: Callable[..., Any] | str  # or why there is none
    settings: tuple[Any, ...] = ()

    _never_changes: ClassVar[bool] = True

    def __call__(self, x: Any) -> Any:
        return self.function(x, *self.settings)


def true_front(problem: Problem, size: int = 1000) -> Any:
    """Up to `size` points spread over a built-in problem's Pareto front, in float64.

    It raises ValueError, with the reason, where the front is not known.
    """
    checks.instance("problem", problem, Problem, "jmoga.problems.zdt1()")
    benchmark = problem.fn
    if not isinstance(benchmark, Benchmark):
        raise ValueError("only built-in problems have a true front; see indicators.pooled_front")
    if isinstance(benchmark.front, str):
        raise ValueError(f"this problem's true front is not known: {benchmark.front}")
    return benchmark.front(checks.whole("size", size, 2, 100_000), *benchmark.settings)


def best_of(f: Any) -> Any:
    import moocore

    return f[moocore.is_nondominated(f)]


def along_curve(f: Any, size: int) -> Any:
    """Evenly spaced points of a dense two-objective sample, not counting gaps between pieces."""
    f = best_of(f)
    f = f[np.argsort(f[:, 0])]
    steps = np.linalg.norm(np.diff(f, axis=0) / np.ptp(f, axis=0), axis=1)
    length = np.concatenate([[0], np.cumsum(np.minimum(steps, 0.005))])
    return f[np.unique(np.searchsorted(length, np.linspace(0, length[-1], size)))]


def farthest_first(f: Any, size: int) -> Any:
    """A well-spread subset of a dense sample."""
    if len(f) <= size:
        return f
    if size > 5000:  # the exact rule is quadratic
        return f[np.linspace(0, len(f) - 1, size).astype(int)]
    scaled = np.ascontiguousarray((f / np.ptp(f, axis=0)).T)
    gaps, chosen = np.full(len(f), np.inf), [int(f[:, 0].argmax())]
    while len(chosen) < size:
        gaps = np.minimum(gaps, np.sum((scaled - scaled[:, chosen[-1], None]) ** 2, axis=0))
        chosen.append(int(gaps.argmax()))
    return f[chosen]


def record_lows(function: Callable[[Any], Any], shares: Any) -> Any:
    """Maps [0, 1] evenly onto the places in [0, 1] where a function is lower than ever before."""
    grid = np.linspace(0, 1, 200_001)
    values = function(grid)
    lows = grid[values <= np.minimum.accumulate(values)]
    return lows[np.round(shares * (len(lows) - 1)).astype(int)]


def cube(size: int, dimensions: int) -> Any:
    """Even points of the unit cube, a share of them on its faces."""
    if dimensions == 1:
        return np.linspace(0, 1, size)[:, None]
    return np.clip(even_sequence(size, dimensions) * 1.04 - 0.02, 0, 1)


def products(leading: Any, closing: Any, library: Any) -> Any:
    """DTLZ's and WFG's shapes: objective i is a product of leading terms and one closing term."""
    one = library.ones_like(leading[..., :1])
    if (size := leading.shape[-1]) > 8:
        heads = library.concatenate([one, library.cumprod(leading, axis=-1)], axis=-1)
        return (heads * library.concatenate([closing, one], axis=-1))[..., ::-1]
    head, columns = one, []  # written out, a few products take one kernel
    for axis in range(size):
        columns.append(head * closing[..., axis : axis + 1])
        head = head * leading[..., axis : axis + 1]
    return library.concatenate([head, *columns[::-1]], axis=-1)


def sizes(
    n_objectives: int, n_variables: int | None, position: int | None, distance: int
) -> tuple[int, int]:
    """Checks a scalable problem's sizes; `position` variables place a point on the front."""
    m = checks.whole("n_objectives", n_objectives, 2, checks.MAX_OBJECTIVES)
    position = m - 1 if position is None else position
    size = position + distance if n_variables is None else n_variables
    return m, checks.whole(f"n_variables, for {m} objectives,", size, position + 1)


def instance(n_variables: int, seed: int) -> tuple[int, int]:
    """Checks the size and seed of a problem with random data."""
    return checks.whole("n_variables", n_variables, 3, 5000), checks.whole("seed", seed, 0)
