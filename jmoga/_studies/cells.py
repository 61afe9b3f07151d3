"""The cells of a study, and the names under which their runs are kept."""

import dis
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga import problems as built_in
from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.catalog import ALGORITHMS, look_up, sized
from jmoga._checkpoints import identity
from jmoga._core import checks
from jmoga._core.outlines import text_of
from jmoga._core.version import __version__
from jmoga._problem.problem import Problem
from jmoga._search.plan import Plan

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
    source = look_up("problem", source, PROBLEMS) if isinstance(source, str) else source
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
    return [
        Cell(problem, m, algorithm, size, make, _algorithm(algorithm, kind, size))
        for problem, source in _named("problem", problems).items()
        for m, make in _problems(problem, source, objectives)
        for size in sizes
        for algorithm, kind in _named("algorithm", algorithms).items()
    ]


def _code(item: Any, depth: int = 3) -> list[Any]:
    """A Python function's or class's operations, and the numbers and functions that it reads."""
    if isinstance(item, type):
        own = (kind for kind in item.__mro__[:-1] if not kind.__module__.startswith("jmoga."))
        members = (
            vars(kind)[name]
            for kind in own
            for name in vars(kind)
            if not name.startswith("__") or name == "__call__"
        )
        return [_code(member, depth) for member in members if inspect.isfunction(member)]
    if inspect.ismethod(item) or not inspect.isfunction(item):
        owner = getattr(item, "__self__", item)
        held = {
            k: v
            for k, v in getattr(owner, "__dict__", {}).items()
            if isinstance(v, float | np.ndarray)
        }
        inner = getattr(item, "func", None)
        return [
            identity.describe(held),
            _code(type(owner), depth) if inner is None else _code(inner, depth),
        ]
    steps = list(dis.get_instructions(item))
    # What the function changes, such as a count of its calls, is no setting.
    changed = {step.argval for step in steps if step.opname in ("STORE_DEREF", "STORE_GLOBAL")}
    found = inspect.getclosurevars(item)
    read = {k: v for k, v in {**found.nonlocals, **found.globals}.items() if k not in changed}
    numbers = {k: v for k, v in read.items() if isinstance(v, int | float | str | np.ndarray)}
    helpers = [_code(v, depth - 1) for v in read.values() if depth and inspect.isfunction(v)]
    operations = [
        (step.opname, "" if inspect.iscode(step.argval) else identity.describe(step.argval))
        for step in steps
    ]
    return [operations, identity.describe([numbers, item.__defaults__]), helpers]


def file_name(cell: Cell, problem: Problem, plan: Plan, *settings: Any) -> str:
    """Readable, and ending in a digest of all that decides the runs."""
    traces = [*plan.problem.function.values(), *plan.problem.repair.values()]
    parts = [
        __version__,
        identity.describe(settings),
        identity.settings(problem, plan, plan.problem.domain.lower.dtype),
        problem.objective_names,
        _code(type(plan.algorithm)),
        [_code(each) for each in (problem.fn, problem.repair) if problem.host and each],
        [text_of(each.program.jaxpr) for each in traces],
        identity.describe(jax.tree.leaves(traces)),
    ]
    words = (cell.problem, cell.n_objectives, cell.algorithm, cell.population_size)
    stem = "-".join(re.sub(r"\W+", "_", str(word), flags=re.A)[:40] for word in words if word)
    return f"{stem}-{hashlib.sha256(repr([words, parts]).encode()).hexdigest()[:12]}"
