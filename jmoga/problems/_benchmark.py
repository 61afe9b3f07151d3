"""A test function together with its front, and what the families of problems share."""

import dataclasses
import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from jmoga._core import checks
from jmoga._core.types import AnyArray, HostArray
from jmoga._problem.problem import Problem

Function = TypeVar("Function", bound=Callable[..., Problem])
N_OBJECTIVES = "The number of objectives; by default 3."


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """Equal by value, so that a problem built twice is traced once."""

    function: Callable[..., Any]
    front: Callable[..., Any] | str  # or why there is none
    settings: tuple[Any, ...] = ()
    conventional: Callable[..., Any] | None = None  # a part of the front that papers score against
    in_float32: str = ""  # how that precision changes the problem, if it does

    _never_changes: ClassVar[bool] = True

    def __call__(self, x: AnyArray) -> Any:
        return self.function(x, *self.settings)


class Scalable(Protocol):
    """Makes a problem for any number of objectives."""

    def __call__(self, n_objectives: int = 3, n_variables: int | None = None) -> Problem: ...


def documented(build: Function, name: str, summary: str, **arguments: str) -> Function:
    """Gives one member of a family of problems its name and its docstring."""
    lines = [f"    {argument}: {text}" for argument, text in arguments.items()]
    build.__name__ = build.__qualname__ = name
    build.__doc__ = "\n".join([summary, "", "Args:", *lines, "", "Returns:", "    The problem."])
    return build


def true_front(
    problem: Problem, size: int = 1000, conventional: bool = False
) -> np.ndarray[Any, Any]:
    """Computes points of a built-in problem's Pareto front.

    Args:
        problem: One of `jmoga.problems`.
        size: The most points; by default 1,000.
        conventional: For DTLZ5 and DTLZ6 above three objectives, and WFG3 from three on, give the
            curve that papers score against. It is only a part of the true front. Off by default.

    Returns:
        An array `(n, m)` in float64, spread over the front. It includes each objective's least and
        greatest value, if `size` leaves room.

    Raises:
        ValueError: If the front is not known. The message gives the reason.
    """
    checks.instance("problem", problem, Problem, "jmoga.problems.zdt1()")
    benchmark = problem.fn
    size = checks.whole("size", size, 2, 100_000)
    if not isinstance(benchmark, Benchmark):
        raise ValueError("only built-in problems have a true front; see indicators.pooled_front")
    front = benchmark.front
    if checks.flag("conventional", conventional) and benchmark.conventional:
        front = benchmark.conventional
    if isinstance(front, str):
        offer = (
            "; conventional=True gives the part that papers use" if benchmark.conventional else ""
        )
        raise ValueError(f"this problem's true front is not known: {front}{offer}")
    return _computed(front, size, benchmark.settings).copy()


@functools.lru_cache(maxsize=16)
def _computed(front: Callable[..., Any], size: int, settings: tuple[Any, ...]) -> HostArray:
    return front(size, *settings)


def products(leading: AnyArray, closing: AnyArray, library: ModuleType) -> AnyArray:
    """DTLZ's and WFG's shapes: objective i is a product of leading terms and one closing term."""
    one = library.ones_like(leading[..., :1])
    if (size := leading.shape[-1]) > 8:
        heads = library.concatenate([one, library.cumprod(leading, axis=-1)], axis=-1)
        return (heads * library.concatenate([closing, one], axis=-1))[..., ::-1]
    # Written out, a few products take one kernel.
    head = one
    columns = []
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
