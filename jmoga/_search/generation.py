"""One generation, as pure functions of a plan and a run. Every way of running drives these.

A generation is one or two rounds. In each, candidates are proposed, repaired, joined by any
retests, evaluated by the caller, and absorbed.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import choose, count, float_dtype, iota, join, rows, take
from jmoga._core.fusion import apart, seldom
from jmoga._core.random import with_keys, without_keys
from jmoga._core.struct import replace
from jmoga._gradients.descent import evaluations_per_step, polish
from jmoga._problem.population import Population
from jmoga._problem.step import Step
from jmoga._search import equalities, noise, relaxation
from jmoga._search.outcome import reported
from jmoga._search.plan import Plan
from jmoga._search.run import Run, has_surface, held_rows, vacancies
from jmoga._search.stopping import adds_to_front, watch_front
from jmoga._survival.crowding import best_first
from jmoga._survival.thinning import update_archive


def _sample(plan: Plan, generation: Array, name: str, size: int) -> Array:
    step = plan.step(generation)
    return plan.algorithm.encoding._sample(step.stream.child(name), step.domain, size)


def _with_starts(plan: Plan, x: Array, due: Any) -> Array:
    if plan.starts is None or len(x) < plan.first_size:
        return x
    given = plan.problem.domain.legal(plan.starts.x.astype(x.dtype))
    used = jnp.asarray(plan.starts.given) & due
    return choose(used, given, x)


def _propose_first(plan: Plan, run: Run | None) -> Array:
    return _with_starts(plan, _sample(plan, jnp.int32(0), "fresh", plan.first_size), True)


def _bred(plan: Plan, step: Step, state: Any) -> Array:
    x, shape = plan.algorithm.ask(step, with_keys(state)), (plan.size, plan.problem.layout.size)
    if getattr(x, "shape", None) != shape:
        raise ValueError(
            f"{type(plan.algorithm).__name__}.ask must return an array of population_size flat "
            f"rows, {shape}, got {getattr(x, 'shape', type(x).__name__)}"
        )
    return plan.problem.domain.legal(jnp.asarray(x, float_dtype()))


def _gradient_steps(plan: Plan, run: Run) -> Array:
    """How many steps each child of this generation takes."""
    if plan.gradients is None:
        return jnp.int32(0)
    due = (run.generation > 0) & (run.generation % plan.gradients.every == 0)
    return jnp.where(due, plan.gradients.steps, 0).astype(jnp.int32)


def _gradient_cost(plan: Plan, run: Run, size: int) -> Any:
    steps: Any = 0
    if has_surface(plan, run.state.population) and run.model is None:
        steps = equalities.NEWTON_STEPS if size == plan.size else 0
    if plan.gradients is not None:
        steps += evaluations_per_step(plan.problem) * _gradient_steps(plan, run)
    return size * steps


def _propose_children(plan: Plan, run: Run) -> Array:
    fresh = functools.partial(_sample, plan, run.generation, "fresh", plan.size)
    step = plan.step(run.generation)
    ask = functools.partial(apart, functools.partial(_bred, plan, step))
    bred = (
        ask(run.state)
        if run.relaxation is None
        else relaxation.children(run.relaxation, step, ask, run.state, plan.size)
    )
    x = seldom(count(run.state.population.valid) == 0, fresh, bred)
    if has_surface(plan, run.state.population):
        x = equalities.projected(plan.problem, run.model, x)
    if plan.gradients is not None:
        steps, members = _gradient_steps(plan, run), run.state.population
        x = polish(plan.problem, plan.gradients.optimizer, steps, x, members)
    return _with_starts(plan, x, run.generation == 0)


def _propose_refill(plan: Plan, run: Run) -> Array:
    return _sample(plan, run.generation, "refill", plan.size)


def with_retests(plan: Plan, run: Run | None, x: Array, usable: Array) -> tuple[Array, Array]:
    """Repaired children, followed by known designs; while there are none, by themselves again."""
    if not plan.retests:
        return x, usable
    again = iota(plan.retests) % len(x)
    extra = rows(x, again), rows(usable, again)
    if run is not None:
        held = held_rows(run)
        known = rows(held.x, noise.to_retest(held, plan.size)), jnp.ones(plan.retests, bool)
        extra = choose(jnp.any(held.valid), known, extra)
    return join((x, usable), extra)


def key_words(plan: Plan, evaluations: Any, size: int) -> Array:
    """The keys of the next `size` evaluations of a stochastic function."""
    return plan.stream.fold_in(0).key_words("noise", evaluations + iota(size))


def _with_draws(plan: Plan, run: Run, drawn: Population, retests: int) -> tuple[Run, Population]:
    """The run's rows and the new ones, without the retests, as estimates from all their draws."""
    audits, held = noise.retests(plan.size)[1] if retests else 0, held_rows(run)
    pool = noise.estimate(held, drawn, audits, plan.problem.equality_tolerance)
    size = run.state.population.size
    archive = None if run.archive is None else pool[size : held.size]
    run = replace(run, state=run.state.replace(population=pool[:size]), archive=archive)
    return run, pool[held.size : pool.size - retests]


def _with_standings(plan: Plan, run: Run, new: Population) -> tuple[Run, Population]:
    assert run.relaxation is not None
    tolerance = plan.problem.equality_tolerance
    scaled = relaxation.with_scales(run.relaxation, new, tolerance)

    def judged(points: Population) -> Population:
        return replace(points, standing=relaxation.standing(scaled, points, tolerance))

    if plan.problem.stochastic:  # the members' estimates have changed
        run = replace(run, state=run.state.replace(population=judged(run.state.population)))
    return replace(run, relaxation=scaled), judged(new)


def _account(
    plan: Plan, run: Run, evaluated: Population, spent: Any, retests: int
) -> tuple[Run, Population]:
    """Counts a round's evaluations, and returns the rows that are for the algorithm."""
    failures = run.failures + spent - count(evaluated.valid)
    run = replace(run, evaluations=run.evaluations + spent, failures=failures)
    if run.relaxation is not None:
        evaluated = replace(evaluated, standing=evaluated.violation)
    if plan.problem.stochastic:
        run, evaluated = _with_draws(plan, run, evaluated, retests)
    if run.relaxation is not None:
        run, evaluated = _with_standings(plan, run, evaluated)
    if run.model is not None:
        noisy = plan.problem.stochastic
        run = replace(
            run, model=equalities.fitted(run.model, plan.problem.domain, evaluated, noisy)
        )
    if plan.rules.stall is not None:
        compared = plan.algorithm.constraints._compared
        improved = adds_to_front(compared(run.state.population), compared(evaluated))
        run = replace(run, stalled=jnp.where(improved, -1, run.stalled))  # the generation adds 1
    if run.archive is not None:
        run = replace(run, archive=update_archive(run.archive, evaluated))
    return run, evaluated


def _absorb_refill(plan: Plan, run: Run, evaluated: Population) -> Run:
    spent = vacancies(plan, run)
    run, newcomers = _account(plan, run, evaluated.only(iota(evaluated.size) < spent), spent, 0)
    return replace(run, state=plan.algorithm._refill(run.state, newcomers))


def _next_state(plan: Plan, step: Step, state: Any, children: Population) -> Any:
    new = without_keys(plan.algorithm.tell(step, with_keys(state), children))
    before, after = (jax.tree.flatten(jax.tree.map(jnp.shape, each)) for each in (state, new))
    if before != after:
        raise TypeError(
            f"{type(plan.algorithm).__name__}.tell must return a state like the one it was given, "
            f"such as state.replace(population=...) with {state.population.size} rows"
        )
    return new


def _told(plan: Plan, run: Run, children: Population) -> Run:
    if children.size > plan.size and not plan.algorithm._takes_all:
        order = best_first(*plan.algorithm.constraints._compared(children), plan.size)
        children = take(children, order[: plan.size])
    step, tolerance = plan.step(run.generation, "tell"), plan.problem.equality_tolerance
    tell = functools.partial(_next_state, plan, step)
    if run.relaxation is None:
        return replace(run, state=tell(run.state, children))
    state, relaxed = relaxation.tell(run.relaxation, step, tell, run.state, children, tolerance)
    return replace(run, state=state, relaxation=relaxed)


def _observed(plan: Plan, run: Run) -> Run:
    """Records the generation that has just ended."""
    held = held_rows(run)
    if run.watch is not None:
        run = replace(
            run, watch=watch_front(run.watch, run.generation, held.objectives, held.violation)
        )
    if not plan.history:
        return run
    points, mask = reported(held)
    feasible = mask & (points.violation == 0)
    history = {
        name: lax.dynamic_update_index_in_dim(
            run.history[name], indicator(points.objectives, feasible), run.generation, 0
        )
        for name, indicator in plan.history.items()
    }
    return replace(run, history=history)


def _absorb_children(plan: Plan, run: Run, evaluated: Population) -> Run:
    run, children = _account(plan, run, evaluated, evaluated.size, plan.retests)
    if plan.starts is not None and run.starts is not None and children.size == plan.first_size:
        given = children.only(jnp.asarray(plan.starts.given))
        run = replace(run, starts=choose(run.generation == 0, given, run.starts))
    run = _observed(plan, _told(plan, run, children))
    return replace(
        run,
        generation=run.generation + 1,
        gradient_evaluations=run.gradient_evaluations + _gradient_cost(plan, run, children.size),
        stalled=run.stalled + 1,
    )


class Round(NamedTuple):
    propose: Callable[..., Array]
    absorb: Callable[[Plan, Run, Population], Run]


# The first generation needs no run, and holds every start point.
FIRST = Round(_propose_first, _absorb_children)
CHILDREN = Round(_propose_children, _absorb_children)
# Random points that an algorithm wants before it breeds. Only the first `vacancies` count.
REFILL = Round(_propose_refill, _absorb_refill)
