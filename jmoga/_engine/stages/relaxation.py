"""`Relaxed` at work: the constraints' scales, and a relaxed state that meets them by degrees.

The relaxed state is a second state of the same algorithm. It counts any violation below `epsilon`
as none. It gets children once the main state stops improving. `epsilon` is infinite until the
relaxed state stops improving too, and then falls to 0, where its work ends. Nothing here depends on
the budget, so an extended run equals an unbroken one.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import choose, count, fixed_extent, rows, total
from jmoga._core.struct import Struct, replace
from jmoga._core.types import Number
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Ask, Stage, Tell
from jmoga._engine.results.status import Status
from jmoga._engine.stages import correction_share
from jmoga._kernels.branches import twice_if
from jmoga._problem.outputs import Outputs, excesses
from jmoga._problem.population import Population

_WINDOW = 20  # generations over which progress is judged
# What the main and the relaxed state must gain in a window, on the relaxed state's range.
_LEAST_GAINS = (0.05, 0.02)
_TURNS = 7  # generations, in one of which the main state breeds: it has stopped improving anyway
_TOLERATED = 0.9  # the share of the relaxed state's members that a falling epsilon leaves feasible
_FASTEST = 0.9  # epsilon's least factor per generation
_SLOWEST = 0.985  # and its greatest
_EARLIEST = 100  # generation in which it starts, if a first point was feasible; sooner seldom pays
_NARROW = 4  # first points for each feasible one
_NEGLIGIBLE = 1e-6  # of a typical violation


class RelaxationState(Struct):
    scale: Array  # each constraint's typical violation; 0 until one has been seen
    relaxed_state: Any  # without one, only the scales are used
    epsilon: Array
    started: Array
    centres: Array  # both states' mean objectives when the window began
    began_infeasible: Array  # whether none of the first points was feasible


def _excess(points: Population, tolerance: Number) -> Array:
    found = excesses(points.inequalities, points.equalities, tolerance)  # type: ignore[arg-type]
    return jnp.where(points.valid[:, None], found, 0)


def _with_scales(
    relaxation: RelaxationState, points: Population, tolerance: Number
) -> RelaxationState:
    """A scale is the geometric mean of the first violations. It stays, to keep rows comparable."""
    excess = _excess(points, tolerance)
    seen = count(excess > 0, axis=0).astype(excess.dtype)
    typical = jnp.exp(total(jnp.log(jnp.where(excess > 0, excess, 1))) / jnp.maximum(seen, 1))
    return replace(
        relaxation, scale=jnp.where((relaxation.scale == 0) & (seen > 0), typical, relaxation.scale)
    )


def _scaled_violation(relaxation: RelaxationState, points: Population, tolerance: Number) -> Array:
    excess = _excess(points, tolerance)
    limits = jnp.finfo(points.x.dtype)
    total = jnp.sum(excess / jnp.where(relaxation.scale > 0, relaxation.scale, 1)[None], axis=1)
    return jnp.where(points.violation > 0, jnp.clip(total, limits.tiny, limits.max), 0)


def _is_told(run: Run, children: Population) -> Array:
    """Where few points are feasible, the main state loses its variety on the way to them.

    The relaxed state then keeps its own members from the beginning. Otherwise it is a copy of the
    main state until it has `started`.
    """
    own = run.relaxation
    narrow = (run.generation == 0) & (_NARROW * count(children.violation == 0) < children.size)
    apart = count(own.relaxed_state.population.objectives != run.state.population.objectives) > 0
    return (own.epsilon > 0) & (own.started | narrow | apart)


def is_relaxed_turn(run: Run) -> Array:
    working = (run.relaxation.epsilon > 0) & run.relaxation.started
    if run.corrections is not None:  # it waits while steps towards the constraints do better
        working &= ~correction_share.have_begun(run) | (
            correction_share.share(run.corrections.rates) < 0.5
        )
    return working & (run.generation % _TURNS > 0)


def _centre(members: Population) -> Array:
    size = jnp.maximum(count(members.valid), 1).astype(members.x.dtype)
    return total(jnp.where(members.valid[:, None], members.objectives / size, 0))


def _next_epsilon(
    relaxation: RelaxationState, own: Population, generation: Array, violation: Array
) -> RelaxationState:
    """`violation` is that of the relaxed state's members."""
    members = relaxation.relaxed_state.population
    epsilon = relaxation.epsilon
    valid = members.valid
    low, high = fixed_extent(members.objectives, members.valid)
    centres = jnp.stack([_centre(own), _centre(members)])
    span = jnp.where(high > low, high - low, jnp.inf)
    gains = jnp.mean((relaxation.centres - centres) / span[None], axis=1)
    judged = (generation % _WINDOW == 0) & (count(valid) > 0)
    stuck, settled = judged & (gains < jnp.array(_LEAST_GAINS, gains.dtype))

    stuck &= (generation >= _EARLIEST) | ~jnp.any(own.violation == 0) | relaxation.began_infeasible

    ordered = lax.sort(jnp.where(valid, violation, jnp.inf))
    last = jnp.maximum(count(valid) - 1, 0)
    worst = rows(ordered, last)
    usual = rows(ordered, (_TOLERATED * last.astype(low.dtype)).astype(jnp.int32))
    falling = jnp.clip(usual, _FASTEST * epsilon, _SLOWEST * epsilon)
    falling = jnp.where((worst > 0) & (falling > _NEGLIGIBLE), falling, 0)
    epsilon = jnp.where(
        epsilon < jnp.inf, falling, jnp.where(settled & relaxation.started, worst, jnp.inf)
    )
    centres = jnp.where(judged, centres, relaxation.centres)
    return replace(relaxation, epsilon=epsilon, started=relaxation.started | stuck, centres=centres)


class Relaxation(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.relaxed and shapes is not None and shapes.constrained

    def rows(self, points: Population) -> Population:
        return replace(points, scaled_violation=points.violation)

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        # Only the run's own rows are evaluated again, so under noise it would fill with luck.
        # Among bits and orders it costs more than it finds.
        alone = plan.problem.stochastic or plan.problem.domain.is_combinatorial
        far = jnp.full_like(template.objectives[0], jnp.inf)
        scale = jnp.zeros(template._outputs.shape[1] - len(far), far.dtype)
        relaxed_state, epsilon = (None, jnp.zeros_like(far[0])) if alone else (run.state, far[0])
        no = jnp.array(False)
        own = RelaxationState(scale, relaxed_state, epsilon, no, jnp.stack([far] * 2), no)
        return replace(run, relaxation=own)

    def ask(self, plan: Plan, run: Run, ask: Ask) -> Ask:
        if (relaxed_state := run.relaxation.relaxed_state) is None:
            return ask
        return lambda state: ask(choose(is_relaxed_turn(run), relaxed_state, state))

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        tolerance = plan.problem.equality_tolerance
        own = _with_scales(run.relaxation, points, tolerance)
        none_at_first = (run.generation == 0) & ~jnp.any(points.violation == 0)
        own = replace(own, began_infeasible=own.began_infeasible | none_at_first)

        def judged(points: Population) -> Population:
            return replace(points, scaled_violation=_scaled_violation(own, points, tolerance))

        if plan.problem.stochastic:  # the members' estimates have changed
            run = replace(run, state=run.state.replace(population=judged(run.state.population)))
        return replace(run, relaxation=own), judged(points)

    def tell(self, plan: Plan, tell: Tell) -> Tell:
        def both(run: Run, children: Population) -> Run:
            own = run.relaxation
            tolerance = plan.problem.equality_tolerance
            if own.relaxed_state is None:
                return tell(run, children)

            def relaxed(points: Population) -> Population:
                beyond = _scaled_violation(own, points, tolerance) - own.epsilon
                return replace(points, scaled_violation=jnp.maximum(beyond, 0))

            def next_state(state: Any, children: Population, asked: Array) -> Any:
                return tell(replace(run, state=state), children, asked).state

            relaxed_state = own.relaxed_state.replace(
                population=relaxed(own.relaxed_state.population)
            )
            state, relaxed_state = twice_if(
                _is_told(run, children),
                next_state,
                (run.state, children, ~is_relaxed_turn(run)),
                (relaxed_state, relaxed(children), is_relaxed_turn(run)),
            )
            violation = _scaled_violation(own, relaxed_state.population, tolerance)
            own = _next_epsilon(
                replace(own, relaxed_state=relaxed_state),
                state.population,
                run.generation,
                violation,
            )
            return replace(run, state=state, relaxation=own)

        return both

    def stop(self, plan: Plan, run: Run, reasons: dict[Any, Array]) -> dict[Any, Array]:
        """While the relaxed state works, the front may stand still and yet be far from its end."""
        resting = run.relaxation.epsilon <= 0
        return {k: met & resting if k == Status.CONVERGED else met for k, met in reasons.items()}
