"""What a run carries between generations: how it begins, when it ends, and what it returns."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core import checks
from jmoga._core.arrays import join
from jmoga._core.random import without_keys
from jmoga._core.struct import Struct, replace
from jmoga._problem.compiled import blank_rows
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._problem.step import State
from jmoga._results.result import Result, Status
from jmoga._search import equalities, noise
from jmoga._search.outcome import result_of
from jmoga._search.plan import Plan
from jmoga._search.relaxation import Relaxation
from jmoga._search.stopping import Convergence
from jmoga._selection.constraints import Penalty
from jmoga._variation.mixture import is_combinatorial


class Run(Struct):
    """All that a run carries between generations. A checkpoint stores exactly this."""

    state: Any
    archive: Population | None
    starts: Population | None
    generation: Array
    evaluations: Array
    gradient_evaluations: Array
    failures: Array
    stalled: Array
    watch: Convergence | None
    history: dict[str, Array]
    relaxation: Relaxation | None = None
    model: Array | None = None  # of the equalities, where there are no derivatives


def held_rows(run: Run) -> Population:
    population = run.state.population
    return population if run.archive is None else join(population, run.archive)


def _archive_size(plan: Plan, shapes: Outputs) -> int | None:
    """None for the algorithm's own size, where its population can lose what a result needs."""
    algorithm = plan.algorithm
    penalised = shapes.constrained and isinstance(algorithm.constraints, Penalty)
    forgets = not algorithm._elitist and (shapes.constrained or plan.problem.stochastic)
    return plan.archive if plan.archive is not None or penalised or forgets else 0


def _empty_history(plan: Plan) -> dict[str, Array]:
    shapes = {name: indicator.program.outputs for name, indicator in plan.history.items()}
    checks.fits(
        f"a history of {plan.history_length:,} generations",
        3 * plan.history_length * sum(each.size * each.dtype.itemsize for each in shapes.values()),
        "record less, or run fewer generations",
    )
    return {k: jnp.zeros((plan.history_length, *v.shape), v.dtype) for k, v in shapes.items()}


def has_surface(plan: Plan, points: Population) -> bool:
    """Whether children are moved onto equalities."""
    equal = points.equalities is not None and points.equalities.shape[1] > 0
    return plan.relaxed and equal and plan.problem.domain.has("real", "log")


def empty_run(plan: Plan, shapes: Outputs) -> Run:
    """The run before its first generation, for a function with outputs of these shapes."""
    row_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes.aux))
    remedy = "return less, or use a smaller population"
    checks.fits("the population's aux", 6 * plan.first_size * row_bytes, remedy)
    template = blank_rows(plan.problem, shapes, 1)
    template = noise.unsampled(template) if plan.problem.stochastic else template
    relaxed = plan.relaxed and shapes.constrained
    template = replace(template, standing=template.violation) if relaxed else template
    state, zero = without_keys(plan.algorithm.init(template)), jnp.int32(0)
    checks.instance("the result of init", state, State, "jmoga.operators.State(population)")
    state, size = plan.algorithm._prepared(state, plan.problem.domain), _archive_size(plan, shapes)
    archive = None if size == 0 else template.blank(size or state.population.size)
    # One lucky draw must not bring a start point back.
    restores = plan.starts is not None and not plan.problem.stochastic
    starts = template.blank(plan.first_size) if restores else None
    run = Run(state, archive, starts, zero, zero, zero, zero, zero, None, _empty_history(plan))
    if relaxed:
        # Only the run's own rows are evaluated again, so under noise a scout would fill with luck.
        # Among bits and orders it costs more than it finds.
        scout = None if plan.problem.stochastic or is_combinatorial(plan.problem.domain) else state
        run = replace(run, relaxation=Relaxation.empty(template, scout))
    if relaxed and has_surface(plan, template) and not plan.differentiates:
        run = replace(run, model=equalities.empty_model(template))
    if plan.rules.tolerance is None:
        return run
    held = held_rows(run)
    return replace(run, watch=Convergence(held.objectives, held.violation, held.violation[0]))


def vacancies(plan: Plan, run: Run) -> Array:
    return plan.algorithm._vacancies(run.state)


def status(plan: Plan, run: Run) -> Array:
    rules = plan.rules
    spare = rules.evaluations - run.evaluations
    reasons = {
        Status.GENERATIONS: run.generation >= rules.generations,
        Status.EVALUATIONS: spare < plan.size + plan.retests + vacancies(plan, run),
    }
    if rules.stall is not None:
        reasons[Status.STALL] = run.stalled >= rules.stall
    if run.watch is not None and rules.tolerance is not None:
        # While the scout works, the front may stand still and yet be far from its end.
        resting = run.relaxation is None or ~run.relaxation.scouting
        reasons[Status.CONVERGED] = (run.watch.gain < rules.tolerance) & resting
    code = jnp.int32(Status.RUNNING)
    for reason, holds in reversed(reasons.items()):
        code = jnp.where(holds, jnp.int32(reason), code)
    return code


def labels(plan: Plan) -> dict[str, Any]:
    """What a result needs to know of its plan."""
    problem = plan.problem
    return {
        "_layout": problem.layout,
        "_maximize": problem.maximize,
        "_host": problem.host,
        "objective_names": problem.objective_names,
        "algorithm": type(plan.algorithm).__name__,
    }


def finish(plan: Plan, run: Run, halt: Any) -> Result:
    """`halt` is the status to report if none of the plan's own rules has ended the run."""
    code = status(plan, run)
    code = jnp.where(code == int(Status.RUNNING), jnp.asarray(halt, jnp.int32), code)
    return result_of(run, code, plan.algorithm._dropped(run.state), **labels(plan))
