"""`Relaxed` at work: the constraints' scales, and a scout that meets them by degrees.

The scout is a second state of the same algorithm. It counts any violation below `epsilon` as none.
It gets children once the main state stops improving. `epsilon` is infinite until the scout stops
improving too, and then falls to 0, where its work ends. Nothing here depends on the budget, so an
extended run equals an unbroken one.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import choose, count, fixed_extent, rows, total
from jmoga._core.struct import Struct, replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Ask, Stage, Tell
from jmoga._engine.results.status import Status
from jmoga._engine.stages import correction_share
from jmoga._kernels.branches import twice_if
from jmoga._problem.outputs import Outputs, excesses
from jmoga._problem.population import Population

_WINDOW = 20  # generations over which progress is judged
_LEAST_GAINS = (0.05, 0.02)  # of the main state and the scout in a window, on the scout's range
_TURNS = 7  # generations, in one of which the main state breeds: it has stopped improving anyway
_TOLERATED = 0.9  # the share of the scout's members that a falling epsilon leaves feasible
_FASTEST, _SLOWEST = 0.9, 0.985  # epsilon's factor per generation
_EARLIEST = 100  # generation in which it starts, if a first point was feasible; sooner seldom pays
_NARROW = 4  # first points for each feasible one
_NEGLIGIBLE = 1e-6  # of a typical violation


class Scouting(Struct):
    scale: Array  # each constraint's typical violation; 0 until one has been seen
    scout: Any  # without one, only the scales are used
    epsilon: Array
    started: Array
    centres: Array  # both states' mean objectives when the window began
    began_infeasible: Array  # whether none of the first points was feasible


def _excess(points: Population, tolerance: Any) -> Array:
    found = excesses(points.inequalities, points.equalities, tolerance)  # type: ignore[arg-type]
    return jnp.where(points.valid[:, None], found, 0)


def _with_scales(relaxation: Scouting, points: Population, tolerance: Any) -> Scouting:
    """A scale is the geometric mean of the first violations. It stays, so standings stay true."""
    excess = _excess(points, tolerance)
    seen = count(excess > 0, axis=0).astype(excess.dtype)
    typical = jnp.exp(total(jnp.log(jnp.where(excess > 0, excess, 1))) / jnp.maximum(seen, 1))
    return replace(
        relaxation, scale=jnp.where((relaxation.scale == 0) & (seen > 0), typical, relaxation.scale)
    )


def _standing(relaxation: Scouting, points: Population, tolerance: Any) -> Array:
    excess, limits = _excess(points, tolerance), jnp.finfo(points.x.dtype)
    total = jnp.sum(excess / jnp.where(relaxation.scale > 0, relaxation.scale, 1)[None], axis=1)
    return jnp.where(points.violation > 0, jnp.clip(total, limits.tiny, limits.max), 0)


def _is_told(run: Run, children: Population) -> Array:
    """Where few points are feasible, the main state loses its variety on the way to them.

    The scout then keeps members of its own from the start, and else is a copy until it sets out.
    """
    own = run.relaxation
    narrow = (run.generation == 0) & (_NARROW * count(children.violation == 0) < children.size)
    apart = count(own.scout.population.objectives != run.state.population.objectives) > 0
    return (own.epsilon > 0) & (own.started | narrow | apart)


def is_scouts_turn(run: Run) -> Array:
    working = (run.relaxation.epsilon > 0) & run.relaxation.started
    if run.steps is not None:  # it waits while steps towards the constraints do better
        working &= ~correction_share.have_begun(run) | (
            correction_share.share(run.steps.rates) < 0.5
        )
    return working & (run.generation % _TURNS > 0)


def _centre(members: Population) -> Array:
    size = jnp.maximum(count(members.valid), 1).astype(members.x.dtype)
    return total(jnp.where(members.valid[:, None], members.objectives / size, 0))


def _next_epsilon(
    relaxation: Scouting, own: Population, generation: Array, violation: Array
) -> Scouting:
    """`violation` is that of the scout's members."""
    members, epsilon = relaxation.scout.population, relaxation.epsilon
    valid, (low, high) = members.valid, fixed_extent(members.objectives, members.valid)
    centres, span = (
        jnp.stack([_centre(own), _centre(members)]),
        jnp.where(high > low, high - low, jnp.inf),
    )
    gains = jnp.mean((relaxation.centres - centres) / span[None], axis=1)
    judged = (generation % _WINDOW == 0) & (count(valid) > 0)
    stuck, settled = judged & (gains < jnp.array(_LEAST_GAINS, gains.dtype))

    stuck &= (generation >= _EARLIEST) | ~jnp.any(own.violation == 0) | relaxation.began_infeasible

    ordered = lax.sort(jnp.where(valid, violation, jnp.inf))
    last = jnp.maximum(count(valid) - 1, 0)
    worst, usual = (
        rows(ordered, last),
        rows(ordered, (_TOLERATED * last.astype(low.dtype)).astype(jnp.int32)),
    )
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
        return replace(points, standing=points.violation)

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        # Only the run's own rows are evaluated again, so under noise a scout would fill with luck.
        # Among bits and orders it costs more than it finds.
        alone = plan.problem.stochastic or plan.problem.domain.is_combinatorial
        far = jnp.full_like(template.objectives[0], jnp.inf)
        scale = jnp.zeros(template._outputs.shape[1] - len(far), far.dtype)
        scout, epsilon = (None, jnp.zeros_like(far[0])) if alone else (run.state, far[0])
        no = jnp.array(False)
        own = Scouting(scale, scout, epsilon, no, jnp.stack([far] * 2), no)
        return replace(run, relaxation=own)

    def ask(self, plan: Plan, run: Run, ask: Ask) -> Ask:
        if (scout := run.relaxation.scout) is None:
            return ask
        return lambda state: ask(choose(is_scouts_turn(run), scout, state))

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        tolerance = plan.problem.equality_tolerance
        own = _with_scales(run.relaxation, points, tolerance)
        none_at_first = (run.generation == 0) & ~jnp.any(points.violation == 0)
        own = replace(own, began_infeasible=own.began_infeasible | none_at_first)

        def judged(points: Population) -> Population:
            return replace(points, standing=_standing(own, points, tolerance))

        if plan.problem.stochastic:  # the members' estimates have changed
            run = replace(run, state=run.state.replace(population=judged(run.state.population)))
        return replace(run, relaxation=own), judged(points)

    def tell(self, plan: Plan, tell: Tell) -> Tell:
        def both(run: Run, children: Population) -> Run:
            own, tolerance = run.relaxation, plan.problem.equality_tolerance
            if own.scout is None:
                return tell(run, children)

            def relaxed(points: Population) -> Population:
                beyond = _standing(own, points, tolerance) - own.epsilon
                return replace(points, standing=jnp.maximum(beyond, 0))

            def next_state(state: Any, children: Population, asked: Array) -> Any:
                return tell(replace(run, state=state), children, asked).state

            scout = own.scout.replace(population=relaxed(own.scout.population))
            state, scout = twice_if(
                _is_told(run, children),
                next_state,
                (run.state, children, ~is_scouts_turn(run)),
                (scout, relaxed(children), is_scouts_turn(run)),
            )
            violation = _standing(own, scout.population, tolerance)
            own = _next_epsilon(
                replace(own, scout=scout), state.population, run.generation, violation
            )
            return replace(run, state=state, relaxation=own)

        return both

    def stop(self, plan: Plan, run: Run, reasons: dict[Any, Array]) -> dict[Any, Array]:
        """While the scout works, the front may stand still and yet be far from its end."""
        resting = run.relaxation.epsilon <= 0
        return {k: met & resting if k == Status.CONVERGED else met for k, met in reasons.items()}
