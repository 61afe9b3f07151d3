"""`Relaxed` at work: the constraints' scales, and a scout that meets them by degrees.

The scout is a second state of the same algorithm. It counts any violation below `epsilon` as none.
It gets children once the main state stops improving. `epsilon` is infinite until the scout stops
improving too, and then falls to 0, where its work ends. Nothing here depends on the budget, so an
extended run equals an unbroken one.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import choose, count, fixed_extent, rows, total
from jmoga._core.struct import Struct, replace
from jmoga._problem.outputs import excesses
from jmoga._problem.population import Population
from jmoga._problem.step import Step

_WINDOW = 20  # generations over which progress is judged
_LEAST_GAINS = (0.05, 0.02)  # of the main state and the scout in a window, on the scout's range
_SHARE = 0.85  # of the children
_TOLERATED = 0.9  # the share of the scout's members that a falling epsilon leaves feasible
_FASTEST, _SLOWEST = 0.9, 0.985  # epsilon's factor per generation
_NEGLIGIBLE = 1e-6  # of a typical violation


class Relaxation(Struct):
    scale: Array  # each constraint's typical violation; 0 until one has been seen
    scout: Any
    epsilon: Array
    started: Array
    centres: Array  # both states' mean objectives when the window began

    @classmethod
    def empty(cls, template: Population, scout: Any) -> "Relaxation":
        """Without a `scout`, only the scales are used."""
        width = template._outputs.shape[1] - template.objectives.shape[1]
        far = jnp.full_like(template.objectives[0], jnp.inf)
        epsilon = jnp.zeros_like(far[0]) if scout is None else far[0]
        return cls(
            jnp.zeros(width, far.dtype), scout, epsilon, jnp.array(False), jnp.stack([far] * 2)
        )

    @property
    def scouting(self) -> Array:
        return self.epsilon > 0


def _excess(points: Population, tolerance: Any) -> Array:
    found = excesses(points.inequalities, points.equalities, tolerance)  # type: ignore[arg-type]
    return jnp.where(points.valid[:, None], found, 0)


def with_scales(relaxation: Relaxation, points: Population, tolerance: Any) -> Relaxation:
    """A scale is the geometric mean of the first violations. It stays, so standings stay true."""
    excess = _excess(points, tolerance)
    seen = count(excess > 0, axis=0).astype(excess.dtype)
    typical = jnp.exp(total(jnp.log(jnp.where(excess > 0, excess, 1))) / jnp.maximum(seen, 1))
    return replace(
        relaxation, scale=jnp.where((relaxation.scale == 0) & (seen > 0), typical, relaxation.scale)
    )


def standing(relaxation: Relaxation, points: Population, tolerance: Any) -> Array:
    excess, limits = _excess(points, tolerance), jnp.finfo(points.x.dtype)
    total = jnp.sum(excess / jnp.where(relaxation.scale > 0, relaxation.scale, 1)[None], axis=1)
    return jnp.where(points.violation > 0, jnp.clip(total, limits.tiny, limits.max), 0)


def _for_each(
    active: Array, function: Callable[..., Any], own: Any, scouts: Any, like: Any
) -> tuple[Any, Any]:
    """`function` of the main state's arguments and, if `active`, of the scout's; else `like`.

    A loop compiles the function once. It only hands values on, which takes no kernels.
    """

    def turn(carry: tuple[Any, ...], due: Array) -> tuple[tuple[Any, ...], None]:
        now, later, _, latest = carry
        return (later, later, latest, lax.cond(due, function, lambda *_: like, *now)), None

    carry = lax.scan(turn, (own, scouts, like, like), jnp.stack([True, active]))[0]
    return carry[2], carry[3]


def children(
    relaxation: Relaxation, step: Step, ask: Callable[[Any], Array], state: Any, size: int
) -> Array:
    """Row by row, the main state's child or the scout's."""
    if relaxation.scout is None:
        return ask(state)
    like = jnp.zeros((size, step.domain.size), step.lower.dtype)
    active = relaxation.scouting & relaxation.started
    own, scouts = _for_each(active, ask, (state,), (relaxation.scout,), like)
    return choose(active & (step.stream.uniform("scout", (size,)) < _SHARE), scouts, own)


def _centre(members: Population) -> Array:
    size = jnp.maximum(count(members.valid), 1).astype(members.x.dtype)
    return total(jnp.where(members.valid[:, None], members.objectives / size, 0))


def _advanced(
    relaxation: Relaxation, own: Population, generation: Array, violation: Array
) -> Relaxation:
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


def tell(
    relaxation: Relaxation,
    step: Step,
    tell: Callable[..., Any],
    state: Any,
    offspring: Population,
    tolerance: Any,
) -> tuple[Any, Relaxation]:
    """Both states meet every child."""
    if relaxation.scout is None:
        return tell(state, offspring), relaxation

    def relaxed(points: Population) -> Population:
        beyond = standing(relaxation, points, tolerance) - relaxation.epsilon
        return replace(points, standing=jnp.maximum(beyond, 0))

    scout = relaxation.scout.replace(population=relaxed(relaxation.scout.population))
    state, scout = _for_each(
        relaxation.scouting, tell, (state, offspring), (scout, relaxed(offspring)), scout
    )
    violation = standing(relaxation, scout.population, tolerance)
    return state, _advanced(
        replace(relaxation, scout=scout), state.population, step.generation, violation
    )
