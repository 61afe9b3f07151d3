"""Checks the arguments of a run, and gathers them into a `Plan`."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.default.indicator_ga import IndicatorGA
from jmoga._algorithms.selection.constraints import Relaxed
from jmoga._algorithms.variation import binary
from jmoga._algorithms.variation.encodings import BinaryCoded
from jmoga._core import checks, hardware
from jmoga._core.arrays import float_dtype, is_traced
from jmoga._core.programs import compiled
from jmoga._core.random import Stream
from jmoga._core.struct import replace
from jmoga._core.types import PyTree
from jmoga._core.warning_kinds import PrecisionWarning
from jmoga._engine.gradients import surface
from jmoga._engine.gradients.descent import evaluations_per_step
from jmoga._engine.gradients.settings import GradientSteps, Optimizer, require_differentiable
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.plan.plan import WORKING_COPIES, Plan, Rules
from jmoga._engine.plan.run import held_rows
from jmoga._engine.search.generation import empty_run
from jmoga._engine.search.starts import read_starts
from jmoga._engine.stages import STAGES, many_constraints
from jmoga._problem.compiled import (
    CompiledProblem,
    compile_problem,
    differentiated,
    outline,
    traced,
)
from jmoga._problem.foreign import converted
from jmoga._problem.goals import as_limits
from jmoga._problem.outputs import Outputs
from jmoga._problem.problem import Problem, signs
from jmoga._problem.tracing import precision, slopes
from jmoga._problem.tracing.identity import Identity
from jmoga._problem.tracing.tracing import shape_of

DEFAULT_GENERATIONS = 300
USUAL_OPTIONS = RunOptions()
_FEW_GENERATIONS = 5


def _counter(name: str, value: Any) -> Any:
    return value.astype(jnp.int32) if is_traced(value) else np.int32(checks.whole(name, value))


def _floats(tree: PyTree) -> PyTree:
    """Python and NumPy numbers as one dtype, so that their type does not compile again."""

    def convert(leaf: Any) -> Any:
        if np.ndim(leaf) and not jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf
        return leaf.astype(float_dtype()) if is_traced(leaf) else np.asarray(leaf, float_dtype())

    return jax.tree.map(convert, tree)


def _rules(options: RunOptions) -> Rules:
    """Where the clock ends the run, a missing budget means no limit."""
    generations = options.generations
    evaluations = options.evaluations
    stall = options.stall
    tolerance = options.tolerance
    open_ended = generations is None and evaluations is None
    if generations is None:
        generations = DEFAULT_GENERATIONS if open_ended and not options.timed else checks.MAX_COUNT
    return Rules(
        _counter("generations", generations),
        _counter("evaluations", checks.MAX_COUNT if evaluations is None else evaluations),
        np.int32(DEFAULT_GENERATIONS) if open_ended else None,
        None if stall is None else _counter("stall", stall),
        None if tolerance is None else _floats(checks.number("tolerance", tolerance, above=True)),
    )


def _planned(plan: Plan, timed: bool) -> Any:
    """How many generations the budget allows."""
    rules = plan.rules
    first = plan.first_size + plan.retests
    later = plan.size + plan.retests
    if not is_traced(rules.evaluations) and rules.evaluations < first:
        raise ValueError(
            f"evaluations={rules.evaluations} does not cover the first generation's {first} "
            "points; raise it, or use a smaller population or fewer start points"
        )
    library: Any = jnp if is_traced((rules.generations, rules.evaluations)) else np
    planned = library.minimum(rules.generations, 1 + (rules.evaluations - first) // later)
    if plan.history and (is_traced(planned) or (rules.planned and timed)):
        raise ValueError("history needs a known length: pass generations or evaluations as an int")
    return rules.planned or planned


def _with_stages(plan: Plan, shapes: Outputs | None) -> Plan:
    return replace(plan, stages=tuple(stage for stage in STAGES if stage.applies(plan, shapes)))


def checked_problem(problem: object) -> Problem:
    problem = converted(problem)
    checks.instance("problem", problem, Problem, "jmoga.Problem(fn, space)")
    return problem


def checked_algorithm(algorithm: Algorithm | None) -> Algorithm:
    algorithm = IndicatorGA() if algorithm is None else algorithm
    checks.instance("algorithm", algorithm, Algorithm, "jmoga.NSGA2(), with the parentheses")
    return algorithm


def _checked_history(history: Any) -> Mapping[str, Any]:
    checks.instance("history", history or {}, Mapping, '{"diversity": jmoga.indicators.diversity}')
    for name, function in (history or {}).items():
        if not isinstance(name, str) or not callable(function):
            raise TypeError(f"history must map names to functions, got {name!r}: {function!r}")
    return history or {}


def _check_sizes(plan: Plan) -> None:
    n_rows = max(plan.first_size + (plan.archive or 0), getattr(plan.algorithm, "archive_size", 0))
    n_variables = plan.problem.layout.size
    checks.fits(
        f"a run with {n_rows:,} points of {n_variables:,} variables",
        WORKING_COPIES * (n_rows + plan.retests) * n_variables * float_dtype().itemsize,
        "use a smaller population_size",
    )
    plan.algorithm._check_variables(n_variables)
    if isinstance(plan.algorithm.encoding, BinaryCoded):
        binary.check_widths(plan.problem.domain)


def _warn_if_short(plan: Plan, rules: Rules, chosen: bool) -> None:
    name = type(plan.algorithm).__name__
    if is_traced(rules) or name == "RandomSearch" or rules.planned >= rules.generations:
        return
    if rules.planned <= _FEW_GENERATIONS and rules.evaluations < checks.MAX_COUNT:
        other = (
            "" if name == "SurrogateGA" else ", or jmoga.SurrogateGA() if the function is costly"
        )
        remedy = "give a larger budget" if chosen else "use a smaller population_size"
        checks.warn(
            f"evaluations={rules.evaluations} gives {name} only {rules.planned} generation(s) of "
            f"{plan.size}, so it can hardly improve on random points; {remedy}{other}"
        )


def _revision(algorithm: Algorithm) -> Any:
    if not (code := algorithm._own_code()):
        return None
    found = Identity({"code": code}, files=False)
    return object() if found.doubts else found.digest


def outline_plan(
    problem: Problem, algorithm: Algorithm | None, key: Any, options: RunOptions = USUAL_OPTIONS
) -> Plan:
    """All of a plan that is known before the function has been seen."""
    bare = outline(problem)
    algorithm = _floats(checked_algorithm(algorithm))
    if problem.goals is not None and not algorithm._traits.follows_goals:
        raise ValueError(
            f"{type(algorithm).__name__} cannot follow the problem's goals; use the default "
            "algorithm or SurrogateGA, or leave the goals out and pick with front.by_goals"
        )
    gradients = options.gradients
    archive = options.archive
    if gradients is not None:
        checks.instance("gradients", gradients, GradientSteps, "jmoga.GradientSteps()")
        require_differentiable(problem)
        gradients = replace(gradients, optimizer=Optimizer.of(gradients.optimizer))
    plan = Plan(
        replace(
            bare,
            goals=_floats(bare.goals),
            keeps_constraints=problem.stochastic
            or algorithm._traits.reads_constraints
            or isinstance(algorithm.constraints, Relaxed),
        ),
        replace(algorithm, encoding=algorithm.encoding._compiled(bare.layout)),
        Stream.from_key(key),
        _rules(options),
        read_starts(bare.domain, options.initial, algorithm.population_size),
        dict.fromkeys(_checked_history(options.history)),
        gradients,
        0,
        None if archive is None else checks.whole("archive", archive, 0, checks.MAX_ROWS),
        devices=options.devices,
    )
    plan = _with_stages(plan, None)
    rules = replace(plan.rules, planned=_planned(plan, options.timed))
    _check_sizes(plan)
    if not options.informed:
        _warn_if_short(plan, rules, options.chosen)
    length = int(rules.planned) if options.history else 0
    return replace(plan, rules=rules, history_length=length, revision=_revision(algorithm))


_held_rows = compiled(lambda plan, shapes: held_rows(empty_run(plan, shapes)).objectives)


def with_outputs(plan: Plan, history: Mapping[str, Any] | None, shapes: Outputs) -> Plan:
    """With the stages and the indicators' traces for a function with outputs of these shapes."""

    def call(indicator: Callable[..., Any], _: None, f: Array, mask: Array) -> Array:
        return jnp.asarray(indicator(f, mask=mask), float_dtype())

    if (problem := plan.problem).goals is not None:
        factors = signs(problem.maximize, shapes.objectives.shape[1], float_dtype())
        plan = replace(plan, goals=as_limits(problem.goals, problem.objective_names, factors))
    plan = _with_stages(plan, shapes)
    if not history:
        return plan
    bare = jax.tree.map(lambda v: jax.ShapeDtypeStruct(np.shape(v), jnp.result_type(v)), plan)
    found = _held_rows.eval_shape(replace(bare, history={}, history_length=0), shapes)
    examples = [jax.ShapeDtypeStruct(found.shape, found.dtype)]
    examples.append(jax.ShapeDtypeStruct(found.shape[:1], bool))
    indicators = {
        name: traced(
            f"history {name!r}", functools.partial(call, each), None, *examples, source=each
        )
        for name, each in history.items()
    }
    return replace(plan, history=indicators)


def _slopes_of(problem: CompiledProblem, x: Array, many: bool) -> Any:
    pick: Any = many_constraints.values_of if many else lambda found: found.equalities
    values, pull = jax.vjp(surface.residuals_of(problem, x, pick), x)
    return pull(values)


_slopes = compiled(_slopes_of, static_argnums=2)


def _has_stepped_equality(problem: CompiledProblem) -> bool:
    program = next(iter(problem.function.values())).program
    inputs = [slopes.SMOOTH if slot.real else slopes.CONSTANT for slot in problem.layout.slots]
    data = [slopes.CONSTANT] * (len(program.jaxpr.invars) - len(inputs))
    found = program.structure.unflatten(slopes.ways(program.jaxpr, data + inputs))
    return any(each >= slopes.STEPPED for each in (found.eq_zero or {}).values())


def _warn_of_coarse_equalities(problem: CompiledProblem) -> None:
    if hardware.is_cpu(hardware.default_device()):
        return
    program = next(iter(problem.function.values())).program
    coarse = program.structure.unflatten(precision.coarse_outputs(program.jaxpr))
    if any(jax.tree.leaves(coarse.eq_zero)):
        checks.warn(
            "an equality comes from a matrix product, which this device rounds to about three "
            "digits, so points that count as feasible can miss it. Set JAX's "
            "jax_default_matmul_precision to 'highest', or give the product precision='highest'",
            PrecisionWarning,
        )


def _steps_have_slopes(problem: CompiledProblem, size: int) -> bool:
    """Not under noise or from a look-up table, nor if any operation lacks a derivative."""
    shapes = problem.output_shapes()
    many = many_constraints.has_many(shapes)
    if problem.stochastic or not problem.domain.has("real", "log"):
        return False
    if not (many or shapes.equalities.shape[1]) or _has_stepped_equality(problem):
        return False
    try:
        x = jax.ShapeDtypeStruct((size, problem.layout.size), float_dtype())
        _slopes.eval_shape(jax.tree.map(shape_of, differentiated(problem)), x, many)
    except Exception:  # each such operation has an error of its own
        return False
    return True


def make_plan(
    problem: Problem, algorithm: Algorithm | None, key: Any, options: RunOptions = USUAL_OPTIONS
) -> Plan:
    """The plan of a compiled function."""
    plan = outline_plan(problem, algorithm, key, options)
    found = compile_problem(problem, plan.batch_sizes())
    found = replace(
        plan.problem,
        function=found.function,
        repair=found.repair,
        objective_names=found.objective_names,
    )
    _warn_of_coarse_equalities(found)
    found = found if plan.gradients is None else differentiated(found)
    has_slopes = plan.relaxed and _steps_have_slopes(found, plan.size)
    cost = 0 if plan.gradients is None else evaluations_per_step(found)
    adjusts = bool(has_slopes or cost or found.repair)
    plan = replace(
        plan, problem=found, differentiates=has_slopes, adjusts=adjusts, gradient_cost=cost
    )
    return with_outputs(plan, options.history, found.output_shapes())
