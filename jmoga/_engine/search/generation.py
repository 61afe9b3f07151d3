"""One generation, as pure functions of a plan and a run. Every way of running drives these.

A generation is one or two rounds. In each, candidates are proposed, repaired, joined by any
retests, evaluated by the caller, and absorbed.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import is_users_own
from jmoga._core import checks
from jmoga._core.arrays import bytes_of, choose, count, extent, float_dtype, iota, take
from jmoga._core.fusion import cond_or_select, materialize, without_inlining
from jmoga._core.random import with_keys, without_keys
from jmoga._core.struct import replace
from jmoga._core.types import Count
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Ask, Tell
from jmoga._engine.results.status import Status
from jmoga._kernels.crowding import best_first
from jmoga._problem.compiled import blank_rows
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


def with_columns(plan: Plan, points: Population) -> Population:
    return functools.reduce(lambda points, stage: stage.rows(points), plan.stages, points)


def empty_run(plan: Plan, shapes: Outputs) -> Run:
    """The run before its first generation, for a function with outputs of these shapes."""
    remedy = "return less, or use a smaller population"
    checks.fits("the population's aux", 6 * plan.first_size * bytes_of(shapes.aux), remedy)
    template = with_columns(plan, blank_rows(plan.problem, shapes, 1))
    state = without_keys(plan.algorithm.init(template))
    zero = jnp.int32(0)
    checks.instance("the result of init", state, State, "jmoga.operators.State(population)")
    run = Run(
        plan.algorithm._prepared(state, plan.problem.domain), zero, zero, zero, zero, zero, {}
    )
    for stage in plan.stages:
        run = stage.begin(plan, run, template)
    return run


def _sample(plan: Plan, generation: Array, name: str, size: int) -> Array:
    step = plan.step(generation)
    return plan.algorithm.encoding._sample(step.stream.child(name), step.domain, size)


def _fresh(plan: Plan, generation: Array, size: int) -> Array:
    """Random rows. In the first generation, one of them is the model that a space is `around`."""
    x = _sample(plan, generation, "fresh", size)
    domain = plan.problem.domain
    if not domain.has_start:
        return x
    row = 0 if plan.starts is None else size - 1  # start points take the first rows
    return choose((iota(size) == row) & (generation == 0), domain.unbounded(domain.start, x), x)


def _with_box(step: Step, members: Population) -> Step:
    if not step.domain.has_start:
        return step
    low, high = extent(members.x, members.valid)
    return replace(step, _box=step.domain.boxed(low[None], high[None]))


def _ask(plan: Plan, step: Step, state: Any) -> Array:
    asked = plan.algorithm.ask(_with_box(step, state.population), with_keys(state))
    x = asked[0] if isinstance(asked, tuple) else asked
    shape = (plan.size, plan.problem.layout.size)
    if getattr(x, "shape", None) != shape:
        raise ValueError(
            f"{type(plan.algorithm).__name__}.ask must return an array of population_size flat "
            f"rows, {shape}, got {getattr(x, 'shape', type(x).__name__)}"
        )
    return plan.problem.domain.legal(jnp.asarray(x, float_dtype()))


def _after_ask(plan: Plan, run: Run) -> Any:
    """The state that a user's `ask` has handed on, or None if it returns only rows.

    `ask` is pure, so it is computed again here, and no way of running need carry its state.
    """
    name = type(plan.algorithm).__name__
    if not is_users_own(plan.algorithm.ask):
        return None

    def handed_on(plan: Plan, run: Run) -> Any:
        given = with_keys(run.state)
        asked = plan.algorithm.ask(_with_box(plan.step(run.generation), given.population), given)
        if not isinstance(asked, tuple):
            return None
        if len(asked) != 2 or not _is_like(without_keys(asked[1]), run.state):
            raise TypeError(f"{name}.ask must return rows, or rows and a state like the one given")
        if asked[1].population is not given.population:
            raise TypeError(f"{name}.ask cannot change the state's population; leave that to tell")
        return without_keys(asked[1])

    if jax.eval_shape(handed_on, plan, run) is None:
        return None
    new = jax.tree.map(lambda a, b: jnp.asarray(a, b.dtype), handed_on(plan, run), run.state)
    return choose(count(run.state.population.valid) > 0, new, run.state)


def _is_like(new: Any, old: Any) -> bool:
    before, after = (jax.tree.flatten(jax.tree.map(jnp.shape, each)) for each in (old, new))
    return before == after


def _sample_first(plan: Plan, run: Run | None) -> Array:
    return _fresh(plan, jnp.int32(0), plan.first_size)


def _adjust_first(plan: Plan, run: Run | None, x: Array) -> Array:
    return functools.reduce(lambda x, stage: stage.first(plan, x), plan.stages, x)


def _breed(plan: Plan, run: Run) -> Array:
    ask: Ask = functools.partial(
        without_inlining, functools.partial(_ask, plan, plan.step(run.generation))
    )
    for stage in plan.stages:
        ask = stage.ask(plan, run, ask)
    fresh = functools.partial(_fresh, plan, run.generation, plan.size)
    return cond_or_select(count(run.state.population.valid) == 0, fresh, ask(run.state))


def _adjust_children(plan: Plan, run: Run, x: Array) -> Array:
    return functools.reduce(lambda x, stage: stage.candidates(plan, run, x), plan.stages, x)


def _sample_refill(plan: Plan, run: Run) -> Array:
    return _sample(plan, run.generation, "refill", plan.size)


def with_retests(plan: Plan, run: Run | None, x: Array, usable: Array) -> tuple[Array, Array]:
    for stage in plan.stages:
        x, usable = stage.retests(plan, run, x, usable)
    return x, usable


def settled(x: Array) -> Array:
    """XLA could compute the rows twice and round them in two ways: to evaluate, and to keep."""
    return materialize(x, everywhere=True)


def key_words(plan: Plan, evaluations: Any, size: int) -> Array:
    """The keys of the next `size` evaluations of a stochastic function.

    Around a model, children come in pairs that differ too little to be told apart on two
    minibatches, so each pair shares a key. Retests always have keys of their own.
    """
    row = iota(size)
    if plan.problem.domain.has_start:
        row = jnp.where(row < plan.size, row - row % 2, row)
    return plan.stream.fold_in(0).key_words("noise", evaluations + row)


def _observe(plan: Plan, run: Run, evaluated: Population, spent: Count) -> tuple[Run, Population]:
    """Counts a round's evaluations, and returns the rows that are for the algorithm."""
    failures = run.failures + spent - count(evaluated.valid)
    run = replace(run, evaluations=run.evaluations + spent, failures=failures)
    evaluated = with_columns(plan, evaluated)
    for stage in plan.stages:
        run, evaluated = stage.observe(plan, run, evaluated)
    return run, evaluated


def _tell(
    plan: Plan, step: Step, run: Run, children: Population, asked: Array | None = None
) -> Run:
    step = replace(step, _asked=asked)
    new = without_keys(plan.algorithm.tell(step, with_keys(run.state), children))
    if not _is_like(new, run.state):
        raise TypeError(
            f"{type(plan.algorithm).__name__}.tell must return a state like the one it was given, "
            f"such as state.replace(population=...) with {run.state.population.size} rows"
        )
    return replace(run, state=new)


def _absorb_children(plan: Plan, run: Run, evaluated: Population) -> Run:
    if (handed_on := _after_ask(plan, run)) is not None:
        run = replace(run, state=handed_on)
    run, children = _observe(plan, run, evaluated, evaluated.size)
    tell: Tell = functools.partial(_tell, plan, plan.step(run.generation, "tell"))
    for stage in plan.stages:
        tell = stage.tell(plan, tell)
    told = children
    if children.size > plan.size and not plan.algorithm._traits.takes_all:
        order = best_first(*plan.algorithm.constraints._compared(children), plan.size)
        told = take(children, order[: plan.size])
    run = tell(run, told)
    for stage in plan.stages:
        run = stage.close(plan, run, children)
    return replace(run, generation=run.generation + 1)


def _absorb_refill(plan: Plan, run: Run, evaluated: Population) -> Run:
    spent = vacancies(plan, run)
    run, newcomers = _observe(plan, run, evaluated.only(iota(evaluated.size) < spent), spent)
    return replace(run, state=plan.algorithm._refill(run.state, newcomers))


def vacancies(plan: Plan, run: Run) -> Array:
    return plan.algorithm._vacancies(run.state)


def _reasons_to_stop(plan: Plan, run: Run) -> dict[Any, Array]:
    spare = plan.rules.evaluations - run.evaluations
    reasons = {
        Status.GENERATIONS: run.generation >= plan.rules.generations,
        Status.EVALUATIONS: spare < plan.size + plan.retests + vacancies(plan, run),
    }
    for stage in reversed(plan.stages):
        reasons = stage.stop(plan, run, reasons)
    return reasons


def has_only_a_budget(plan: Plan, run: Run) -> bool:
    return _reasons_to_stop(plan, run).keys() == {Status.GENERATIONS, Status.EVALUATIONS}


def status(plan: Plan, run: Run) -> Array:
    reasons = _reasons_to_stop(plan, run)
    code = jnp.int32(Status.RUNNING)
    for reason in sorted(reasons, reverse=True):
        code = jnp.where(reasons[reason], jnp.int32(reason), code)
    return code


class Round(NamedTuple):
    name: str
    breed: Callable[..., Array]
    adjust: Callable[..., Array]
    absorb: Callable[[Plan, Run, Population], Run]


# The first generation needs no run, and holds every start point.
FIRST = Round("first", _sample_first, _adjust_first, _absorb_children)
CHILDREN = Round("children", _breed, _adjust_children, _absorb_children)
# Random points that an algorithm wants before it breeds. Only the first `vacancies` count.
REFILL = Round("refill", _sample_refill, lambda plan, run, x: x, _absorb_refill)


def rounds(plan: Plan) -> tuple[Round, ...]:
    return (REFILL, CHILDREN) if plan.algorithm._traits.refills else (CHILDREN,)
