"""A study's problems, each at one number of objectives and of variables."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from jmoga import problems as built_in
from jmoga._algorithms.catalog import look_up
from jmoga._engine.search.planning import checked_problem
from jmoga._problem.compiled import compile_problem
from jmoga._problem.foreign import PymooProblem, converted
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Problem

PROBLEMS = {name: getattr(built_in, name) for name in built_in.__all__ if name != "true_front"}


class Instance:
    """It is built once, so that every algorithm meets the same problem, even a random one.

    Attributes:
        asked: The `n_objectives` and `n_variables` that the study has chosen, if any.
        seen_objectives: Their number, once a run has shown it.
    """

    def __init__(self, name: str, build: Callable[[], Problem], asked: dict[str, int]) -> None:
        self.name = name
        self.asked = asked
        self.seen_objectives: int | None = None
        self._build = build

    def __str__(self) -> str:
        return self.name + "".join(f", {size} {name[2:]}" for name, size in self.asked.items())

    @functools.cached_property
    def problem(self) -> Problem:
        return checked_problem(self._build())

    @property
    def n_variables(self) -> int:
        return Layout.of(self.problem.space).size

    @functools.cached_property
    def n_objectives(self) -> int:
        problem = self.problem
        if known := self.asked.get("n_objectives", self.seen_objectives):
            return known
        for listed in (problem.objective_names, problem.maximize):
            if isinstance(listed, tuple):
                return len(listed)
        if isinstance(problem.fn, PymooProblem):
            return int(problem.fn.problem.n_obj)
        if problem.host:
            raise ValueError(
                "its number of objectives is needed before the first call; give the Problem its "
                "objective_names"
            )
        return int(compile_problem(problem, [2]).output_shapes().objectives.shape[1])

    def sizes(self) -> tuple[int, int]:
        return self.n_objectives, self.n_variables


def _parameters_for(source: Callable[..., Any], wanted: list[str]) -> dict[str, Any]:
    """Which parameter takes each size: that of its name, or else the next one that is required."""
    parameters = inspect.signature(source).parameters
    spare = (
        each
        for each in parameters.values()
        if each.default is each.empty and each.name not in ("n_objectives", "n_variables")
    )
    found = {name: parameters.get(name) or next(spare, None) for name in wanted}
    return {name: parameter for name, parameter in found.items() if parameter is not None}


def instances_of(name: str, source: Any, sizes: dict[str, list[int]]) -> Iterator[Instance]:
    """One for each combination of the `sizes` that the problem can take."""
    source = look_up("problem", source, PROBLEMS) if isinstance(source, str) else converted(source)
    if isinstance(source, Problem):
        yield Instance(name, lambda: source, {})
        return
    if not callable(source):
        raise TypeError(f"problem {name} must be a name, a Problem or a function that returns one")
    takers = _parameters_for(source, list(sizes)) if sizes else {}
    for values in itertools.product(*(sizes[size] for size in takers)):
        by_place = []
        by_name = {}
        for parameter, value in zip(takers.values(), values, strict=True):
            if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL):
                by_place.append(value)
            else:
                by_name[parameter.name] = value
        build = functools.partial(source, *by_place, **by_name)
        yield Instance(name, build, dict(zip(takers, values, strict=True)))
