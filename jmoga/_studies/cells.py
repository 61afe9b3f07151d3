"""The cells of a study, and the names under which their runs are kept."""

import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jmoga import problems as built_in
from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.catalog import ALGORITHMS, look_up, sized
from jmoga._core import checks
from jmoga._plan.plan import Plan
from jmoga._problem.foreign import converted
from jmoga._problem.problem import Problem
from jmoga._search import sameness
from jmoga._tracing import sources
from jmoga._tracing.descriptions import describe
from jmoga._tracing.identity import Identity

PROBLEMS = {name: getattr(built_in, name) for name in built_in.__all__ if name != "true_front"}


class Cell(NamedTuple):
    problem: str
    n_objectives: int | None  # None for a problem of fixed size
    algorithm: str
    population_size: int | None
    make_problem: Callable[[], Problem]
    make_algorithm: Callable[[], Algorithm | None]


def _name_of(item: Any, fallback: str) -> str:
    if item is None or isinstance(item, str):
        return item or "default"
    if isinstance(item, Problem):
        item = getattr(item.fn, "function", item.fn)
    name = getattr(item, "__name__", type(item).__name__).strip("_")
    return fallback if name in ("<lambda>", "partial", "evaluate") else str(name)


def _named(what: str, items: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        pairs = [(str(name), item) for name, item in items.items()]
    else:
        listed = list(items) if np.iterable(items) and not isinstance(items, str) else [items]
        pairs = [(_name_of(item, f"{what} {i + 1}"), item) for i, item in enumerate(listed)]
    if not pairs:
        raise ValueError(f"a study needs at least one {what}")
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"two {what}s have the same name; pass a dict that names each")
    return dict(pairs)


def _counts(name: str, values: Any, most: int) -> list[Any]:
    listed = [None] if values is None else list(values) if np.iterable(values) else [values]
    if not listed:
        raise ValueError(f"{name} must list at least one number")
    return list(dict.fromkeys(v if v is None else checks.whole(name, v, 2, most) for v in listed))


def _problems(name: str, source: Any, objectives: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Each number of objectives that the problem is run with, and how to build it."""
    source = look_up("problem", source, PROBLEMS) if isinstance(source, str) else converted(source)
    if isinstance(source, Problem):
        yield None, lambda: source
    elif not callable(source):
        raise TypeError(f"problem {name} must be a name, a Problem or a function that returns one")
    elif objectives == [None]:
        yield None, source
    else:
        parameters = inspect.signature(source).parameters
        required = any(each.default is each.empty for each in parameters.values())
        for m in objectives if "n_objectives" in parameters or required else [None]:
            arguments = {"n_objectives": m} if "n_objectives" in parameters else {}
            yield m, lambda m=m, named=arguments: source(*[m] * (required and not named), **named)


def _algorithm(name: str, source: Any, size: int | None) -> Callable[[], Algorithm | None]:
    if source is None or (isinstance(source, str) and source.lower() == "default"):
        return lambda: None if size is None else ALGORITHMS["IndicatorGA"](size)
    source = look_up("algorithm", source, ALGORITHMS) if isinstance(source, str) else source
    if not issubclass(source if isinstance(source, type) else type(source), Algorithm):
        raise TypeError(f"algorithm {name} must be a name, or an Algorithm or its class")
    return lambda: sized(source, size, name)


def cells_of(problems: Any, algorithms: Any, objectives: Any, population_sizes: Any) -> list[Cell]:
    """A misspelt name is refused here, before any work."""
    objectives = _counts("objectives", objectives, checks.MAX_OBJECTIVES)
    sizes = _counts("population_sizes", population_sizes, checks.MAX_ROWS)
    # Every algorithm must meet the same instance of a problem that is drawn at random.
    makers = [
        (problem, m, functools.cache(make))
        for problem, source in _named("problem", problems).items()
        for m, make in _problems(problem, source, objectives)
    ]
    return [
        Cell(problem, m, algorithm, size, make, _algorithm(algorithm, kind, size))
        for problem, m, make in makers
        for size in sizes
        for algorithm, kind in _named("algorithm", algorithms).items()
    ]


def file_name(cell: Cell, problem: Problem, plan: Plan, identity: Identity, *settings: Any) -> str:
    """Readable, and ending in a digest of all that decides the runs."""
    parts = [
        hashlib.sha256(sources.own() or b"").digest(),
        describe(settings),
        sameness.settings(problem, plan, plan.problem.domain.lower.dtype),
        problem.objective_names,
        identity.digest,
    ]
    words = (cell.problem, cell.n_objectives, cell.algorithm, cell.population_size)
    stem = "-".join(re.sub(r"\W+", "_", str(word), flags=re.A)[:40] for word in words if word)
    return f"{stem}-{hashlib.sha256(repr([words, parts]).encode()).hexdigest()[:12]}"
