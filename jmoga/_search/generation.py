"""One generation, as pure functions of a plan and a run: propose, absorb, stop, finish."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core import checks
from jmoga._core.arrays import choose, count, float_dtype, iota, join, pad_last, take
from jmoga._core.struct import Struct, replace
from jmoga._kernels.sorting import order_of_integers
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population
from jmoga._results.result import Result, Status
from jmoga._search.plan import Plan
from jmoga._search.stopping import Convergence, adds_to_front, watch_front
from jmoga._selection.constraints import Penalty
from jmoga._survival.crowding import best_first
from jmoga._survival.thinning import front_mask, update_archive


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


def _with_archive(population: Population, archive: Population | None) -> Population:
    return population if archive is None else join(population, archive)


def _indicators(plan: Plan, points: Population) -> dict[str, Array]:
    if not plan.history:
        return {}
    mask = front_mask(points.objectives, points.violation) & (points.violation == 0)
    return {
        name: jnp.asarray(indicator(points.objectives, mask=mask), float_dtype())
        for name, indicator in plan.history.items()
    }


def empty_run(plan: Plan, template: Population, constrained: bool) -> Run:
    """The run before its first generation; `template` gives the shapes of evaluated rows."""
    algorithm, zero = plan.algorithm, jnp.int32(0)
    row_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(template.aux))
    checks.fits("the population's aux", 6 * row_bytes, "return less, or use a smaller population")
    state = algorithm._init(template)
    archive_size = plan.archive
    loses_feasible = isinstance(algorithm.constraints, Penalty) or not algorithm._elitist
    if archive_size is None and constrained and loses_feasible:
        archive_size = state.population.size
    archive = template.blank(archive_size) if archive_size else None
    points = _with_archive(state.population, archive)

    shapes = jax.eval_shape(lambda: _indicators(plan, points))
    length = plan.history_length
    checks.fits(
        f"a history of {length:,} generations",
        3 * length * sum(shape.size * shape.dtype.itemsize for shape in shapes.values()),
        "record less, or run fewer generations",
    )
    history = {k: jnp.full((length, *v.shape), jnp.nan, v.dtype) for k, v in shapes.items()}
    watch = Convergence(points.objectives, points.violation, points.violation[0])
    starts = None if plan.starts is None else template.blank(plan.first_size)
    watched = None if plan.rules.tolerance is None else watch
    return Run(state, archive, starts, zero, zero, zero, zero, zero, watched, history)


def _sample(plan: Plan, generation: Array, name: str, size: int) -> Array:
    step = plan.step(generation)
    return plan.algorithm.encoding._sample(step.stream.child(name), step.domain, size)


def propose_first(plan: Plan) -> Array:
    x = _sample(plan, jnp.int32(0), "fresh", plan.first_size)
    if plan.starts is None:
        return x
    given = plan.step(jnp.int32(0)).domain.legal(plan.starts.x.astype(x.dtype))
    return x.at[: len(given)].set(choose(jnp.asarray(plan.starts.given), given, x[: len(given)]))


def propose(plan: Plan, run: Run) -> Array:
    bred = plan.algorithm._ask(plan.step(run.generation), run.state)
    fresh = _sample(plan, run.generation, "fresh", len(bred))
    return jnp.where(jnp.any(run.state.population.valid), bred, fresh)


def propose_refill(plan: Plan, run: Run) -> Array:
    """Random points, of which only the first `vacancies` are to be evaluated."""
    return _sample(plan, run.generation, "refill", plan.algorithm.population_size)


def vacancies(plan: Plan, run: Run) -> Array:
    return plan.algorithm._vacancies(run.state)


def _account(plan: Plan, run: Run, evaluated: Population, spent: Any) -> Run:
    stalled, compared = run.stalled, plan.algorithm.constraints._compared
    if plan.rules.stall is not None:
        improved = adds_to_front(compared(run.state.population), compared(evaluated))
        stalled = jnp.where(improved, -1, stalled)  # the generation's end adds 1
    return replace(
        run,
        archive=None if run.archive is None else update_archive(run.archive, evaluated),
        evaluations=run.evaluations + spent,
        failures=run.failures + spent - count(evaluated.valid),
        stalled=stalled,
    )


def absorb_refill(plan: Plan, run: Run, evaluated: Population) -> Run:
    spent = vacancies(plan, run)
    evaluated = evaluated.only(iota(evaluated.size) < spent)
    run = _account(plan, run, evaluated, spent)
    return replace(run, state=plan.algorithm._refill(run.state, evaluated))


def absorb(plan: Plan, run: Run, evaluated: Population) -> Run:
    algorithm, size = plan.algorithm, plan.algorithm.population_size
    run = _account(plan, run, evaluated, evaluated.size)
    if evaluated.size > size:
        order = best_first(*algorithm.constraints._compared(evaluated), size)
        evaluated = take(evaluated, order[:size])
    state = algorithm._tell(plan.step(run.generation), run.state, evaluated)
    points, watch = _with_archive(state.population, run.archive), run.watch
    if watch is not None:
        watch = watch_front(watch, run.generation, points.objectives, points.violation)
    history = {
        name: lax.dynamic_update_index_in_dim(run.history[name], value, run.generation, 0)
        for name, value in _indicators(plan, points).items()
    }
    generation, stalled = run.generation + 1, run.stalled + 1
    return replace(
        run, state=state, generation=generation, stalled=stalled, watch=watch, history=history
    )


def absorb_first(plan: Plan, run: Run, evaluated: Population) -> Run:
    if plan.starts is not None:
        given = pad_last(jnp.asarray(plan.starts.given), evaluated.size, False)
        run = replace(run, starts=evaluated.only(given))
    return absorb(plan, run, evaluated)


def status(plan: Plan, run: Run) -> Array:
    rules, size = plan.rules, plan.algorithm.population_size
    spare = rules.evaluations - run.evaluations
    reasons = {
        Status.GENERATIONS: run.generation >= rules.generations,
        Status.EVALUATIONS: spare < size + vacancies(plan, run),
    }
    if rules.stall is not None:
        reasons[Status.STALL] = run.stalled >= rules.stall
    if run.watch is not None and rules.tolerance is not None:
        reasons[Status.CONVERGED] = run.watch.gain < rules.tolerance
    code = jnp.int32(Status.RUNNING)
    for reason, holds in reversed(reasons.items()):
        code = jnp.where(holds, jnp.int32(reason), code)
    return code


def _restore_starts(population: Population, starts: Population) -> Population:
    """Start points that nothing dominates take the places of rows that are not on the front."""
    pool = join(population, starts)
    best, own = front_mask(pool.objectives, pool.violation), iota(pool.size) < population.size
    priority = jnp.where(best, 0, jnp.where(own & pool.valid, 1, 2))
    return take(pool.only(best | own), order_of_integers(priority, 3)[: population.size])


def finish(plan: Plan, run: Run, halt: Any) -> Result:
    """`halt` is the status to report if none of the plan's own rules has ended the run."""
    problem, population = plan.problem, plan.algorithm._final(run.state)
    if run.starts is not None:
        population = _restore_starts(population, run.starts)
    points, code = _with_archive(population, run.archive), status(plan, run)
    names = problem.objective_names or [f"f{i}" for i in range(points.objectives.shape[1])]
    return Result(
        _points=points,
        mask=front_mask(points.objectives, points.violation),
        generations=run.generation,
        evaluations=run.evaluations,
        gradient_evaluations=run.gradient_evaluations,
        failures=run.failures,
        dropped=plan.algorithm._dropped(run.state),
        history=run.history,
        _status=jnp.where(code == int(Status.RUNNING), jnp.asarray(halt, jnp.int32), code),
        _layout=Layout.of(problem.space),
        _maximize=problem.maximize,
        _population_size=population.size,
        objective_names=tuple(names),
    )
