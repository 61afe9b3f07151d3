"""Everything that defines a run, checked and gathered into one pytree."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._algorithms.base import Algorithm, Step
from jmoga._algorithms.indicator_ga import IndicatorGA
from jmoga._core import checks
from jmoga._core.arrays import float_dtype, is_traced
from jmoga._core.random import Stream
from jmoga._core.struct import Struct, replace, static
from jmoga._gradients.descent import GradientSteps, require_differentiable
from jmoga._problem.domain import Domain
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Problem
from jmoga._search.starts import Starts, read_starts

DEFAULT_GENERATIONS = 300
# Copies of the population's variables that a generation holds at its peak, with a margin.
WORKING_COPIES = 12


class Rules(Struct):
    """When to stop. The numbers are traced, so a new budget does not compile again."""

    generations: Array
    evaluations: Array
    planned: Array
    stall: Array | None
    tolerance: Array | None


class Plan(Struct):
    problem: Problem
    algorithm: Algorithm
    stream: Stream
    rules: Rules
    starts: Starts | None
    history: dict[str, Any]
    gradients: GradientSteps | None
    history_length: int = static()
    archive: int | None = static()
    devices: tuple[Any, ...] | None = static(default=None)

    @property
    def first_size(self) -> int:
        """The first generation grows to hold every start point."""
        given = 0 if self.starts is None else self.starts.x.shape[0]
        return max(self.algorithm.population_size, given)

    def step(self, generation: Array) -> Step:
        domain = Domain.of(self.problem.space)
        return Step(self.stream.fold_in(generation), domain, generation, self.rules.planned)


def _counter(name: str, value: Any) -> Any:
    return value.astype(jnp.int32) if is_traced(value) else np.int32(checks.whole(name, value))


def _rules(
    size: int, first_size: int, generations: Any, evaluations: Any, stall: Any, tolerance: Any
) -> Rules:
    generations = _counter("generations", checks.MAX_COUNT if generations is None else generations)
    evaluations = _counter("evaluations", checks.MAX_COUNT if evaluations is None else evaluations)
    if not is_traced(evaluations) and evaluations < first_size:
        raise ValueError(
            f"evaluations={evaluations} does not cover the first generation's {first_size} points; "
            "raise it, or use a smaller population or fewer start points"
        )
    library: Any = jnp if is_traced((generations, evaluations)) else np
    planned = library.minimum(generations, 1 + (evaluations - first_size) // size)
    return Rules(
        generations,
        evaluations,
        planned,
        None if stall is None else _counter("stall", stall),
        None if tolerance is None else _floats(checks.number("tolerance", tolerance, above=True)),
    )


def _floats(tree: Any) -> Any:
    """Python and NumPy numbers as one dtype, so that their type does not compile again."""

    def convert(leaf: Any) -> Any:
        return leaf.astype(float_dtype()) if is_traced(leaf) else np.asarray(leaf, float_dtype())

    return jax.tree.map(convert, tree)


def _indicator(name: Any, function: Any) -> Any:
    if not isinstance(name, str) or not callable(function):
        raise TypeError(f"history must map names to functions, got {name!r}: {function!r}")
    if isinstance(function, functools.partial):
        bound = jax.tree.leaves((function.args, function.keywords))
        if all(isinstance(leaf, np.ndarray | Array | float) for leaf in bound):
            return jax.tree_util.Partial(function.func, *function.args, **function.keywords)
    return jax.tree_util.Partial(function)


def _compiled_view(problem: Problem) -> Problem:
    """The problem as compiled code sees it. A host problem's functions and data stay outside."""
    problem = replace(
        problem,
        space=_floats(problem.space),
        equality_tolerance=_floats(problem.equality_tolerance),
    )
    if problem.host:
        return replace(problem, fn=None, repair=None, params=None, vectorized=False)
    for leaf in jax.tree.leaves(problem.params):
        if not isinstance(leaf, Array) and np.asarray(leaf).dtype.kind not in "biufc":
            raise TypeError(
                f"params must hold numbers or arrays, because JAX traces it, but holds {leaf!r}; "
                "bind other values with functools.partial, or pass host=True"
            )
    return problem


def checked_algorithm(algorithm: Algorithm | None) -> Algorithm:
    algorithm = IndicatorGA() if algorithm is None else algorithm
    checks.instance("algorithm", algorithm, Algorithm, "jmoga.NSGA2(), with the parentheses")
    return algorithm


def make_plan(
    problem: Problem,
    algorithm: Algorithm | None,
    key: Any,
    *,
    generations: Any = None,
    evaluations: Any = None,
    stall: Any = None,
    tolerance: Any = None,
    initial: Any = None,
    archive: int | None = None,
    history: Mapping[str, Any] | None = None,
    gradients: GradientSteps | None = None,
    timed: bool = False,
) -> Plan:
    """With `timed`, the clock ends the run, so a missing budget means no limit."""
    checks.instance("problem", problem, Problem, "jmoga.Problem(fn, space)")
    algorithm = checked_algorithm(algorithm)
    checks.instance("history", history or {}, Mapping, '{"diversity": jmoga.indicators.diversity}')
    if gradients is not None:
        checks.instance("gradients", gradients, GradientSteps, "jmoga.GradientSteps()")
        require_differentiable(problem)
    archive = None if archive is None else checks.whole("archive", archive, 0, checks.MAX_ROWS)

    size = algorithm.population_size
    starts = read_starts(problem.space, initial, size)
    first_size = max(size, 0 if starts is None else len(starts.x))
    open_ended = generations is None and evaluations is None
    if open_ended and not timed:
        generations = DEFAULT_GENERATIONS
    rules = _rules(size, first_size, generations, evaluations, stall, tolerance)
    if history and (is_traced(rules.planned) or (open_ended and timed)):
        raise ValueError("history needs a known length: pass generations or evaluations as an int")
    if open_ended:
        rules = replace(rules, planned=np.int32(DEFAULT_GENERATIONS))

    n_rows = max(first_size + (archive or 0), getattr(algorithm, "archive_size", 0))
    n_variables = Layout.of(problem.space).size
    checks.fits(
        f"a run with {n_rows:,} points of {n_variables:,} variables",
        WORKING_COPIES * n_rows * n_variables * float_dtype().itemsize,
        "use a smaller population_size",
    )
    return Plan(
        _compiled_view(problem),
        _floats(algorithm),
        Stream.from_key(key),
        rules,
        starts,
        {name: _indicator(name, function) for name, function in (history or {}).items()},
        gradients,
        int(rules.planned) if history else 0,
        archive,
    )
