"""The reference vector guided evolutionary algorithm."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.base import DirectedAlgorithm
from jmoga._algorithms.selection import mating
from jmoga._algorithms.selection.fronts import keep
from jmoga._algorithms.variation.encodings import Encoding, RealCoded
from jmoga._core import checks
from jmoga._core.arrays import choose, extent, iota, join, rows, take
from jmoga._core.struct import settle, static
from jmoga._core.types import Number
from jmoga._kernels.geometry import closest_direction, finite, group_winners, lowest, polar, reach
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


def _vectors(weights: Array) -> tuple[Array, Array]:
    """Unit vectors, and the angle from each to its nearest neighbour."""
    vectors = polar(weights)[0]
    return vectors, jnp.maximum(closest_direction(vectors, vectors, iota(len(vectors)))[0], 1e-12)


def _span_the_front(weights: Array) -> Array:
    """Whether in every objective some direction is near 0, and some well above the centre."""
    least, most = (weights.shape[1] * end(weights, axis=0) for end in (jnp.min, jnp.max))
    return jnp.all((least < 0.2) & (most > 1.5))


class RVEAState(State):
    weights: Array
    vectors: Array
    spacing: Array
    ideal: Array


class RVEA(DirectedAlgorithm):
    """RVEA, for many objectives: one survivor for each direction, by angle-penalised distance.

    Its penalty follows the spent share of the budget, so a run depends on its budget.

    Args:
        population_size: The number of members, and of children in each generation. By default it is
            the number of `directions`, or else 100.
        encoding: How children are made; by default `RealCoded(crossover_rate=1.0,
            crossover_eta=30.0)`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
        directions: Reference directions, as rows of one non-negative weight for each objective; see
            `reference_directions`. By default there is an evenly spread one for each member.
            Directions that cover only a part of the front do not adapt.
        alpha: The penalty grows as the spent share of the budget to this power; by default 2.
        adapt_every: The share of the budget after which the directions adapt to the objectives'
            ranges again; by default 0.1.
        angle_weight: Scales the penalty. By default it is the number of objectives, as published.
        normalize: Divide each objective by the population's range, in place of adapting the
            directions. Directions for a part of the front are scaled once, by the range of the
            first feasible points. Off by default.

    References:
        Cheng, Jin, Olhofer and Sendhoff (2016), A reference vector guided evolutionary algorithm
            for many-objective optimization.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded(crossover_rate=1.0, crossover_eta=30.0)
    alpha: Number = 2.0
    adapt_every: Number = 0.1
    angle_weight: Number | None = None
    normalize: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(
            self,
            normalize=checks.flag("normalize", self.normalize),
            alpha=checks.number("alpha", self.alpha),
            adapt_every=checks.number("adapt_every", self.adapt_every, 0, 1, above=True),
        )
        if self.angle_weight is not None:
            settle(self, angle_weight=checks.number("angle_weight", self.angle_weight))

    def init(self, template: Population) -> RVEAState:
        weights = self._weights(template.objectives.shape[1])
        ideal = jnp.full_like(weights[0], jnp.inf)
        return RVEAState(template.blank(len(weights)), weights, *_vectors(weights), ideal)

    def ask(self, step: Step, state: RVEAState) -> Array:
        valid = state.population.valid
        parents = mating.uniform(step.stream, self.population_size, valid)
        parents = mating.distinct_pairs(step.stream, parents, valid)
        return self.breed(step, state.population.x, parents)

    def tell(self, step: Step, state: RVEAState, offspring: Population) -> RVEAState:
        size = len(state.weights)
        pool = join(state.population, offspring)
        f, violation = self.constraints._compared(pool)
        feasible = violation == 0
        ideal = lowest(state.ideal, f, feasible)
        # Until a point is feasible, the infeasible ones set the origin.
        origin = jnp.where(jnp.isfinite(ideal), ideal, finite(lowest(ideal, f, pool.valid)))
        offsets = f - origin[None]
        # Members on a part of the front would follow that part's ranges ever further.
        whole = jnp.asarray(self.directions is None or _span_the_front(state.weights))
        if self.normalize:
            offsets /= jnp.where(
                whole, reach(origin, (f[:size], feasible[:size]), (f, feasible)), 1
            )[None]
        units, length = polar(offsets)
        angle, niche = closest_direction(state.vectors, units)
        done = (step.generation + 1).astype(f.dtype)
        planned = step.planned.astype(f.dtype)
        weight = f.shape[1] if self.angle_weight is None else self.angle_weight
        weight = weight * jnp.minimum(done / planned, 1) ** self.alpha
        score = (1 + weight * angle / rows(state.spacing, niche)) * length
        winners = group_winners(niche, violation, score, size)
        picked = jnp.minimum(winners, pool.size - 1)
        found = (winners < pool.size) & rows(pool.valid, picked)

        span = extent(rows(f, picked), found & rows(feasible, picked))[1] - origin
        period = jnp.maximum(jnp.round(self.adapt_every * planned), 1).astype(jnp.int32)

        def adapt() -> tuple[Array, Array]:
            usable = jnp.all(span > 0) & jnp.any(feasible)
            adapted = _vectors(state.weights * jnp.where(usable, span, 1)[None])
            return choose(usable, adapted, (state.vectors, state.spacing))

        due = ((step.generation + 1) % period == 0) & whole & (not self.normalize)
        if self.normalize and self.directions is not None:
            first = ~whole & ~jnp.isfinite(state.ideal[0])
            due = first
            span = extent(f, feasible)[1] - origin
        vectors, spacing = lax.cond(due, adapt, lambda: (state.vectors, state.spacing))
        members = keep(take(pool, picked), found, size)
        return RVEAState(members, state.weights, vectors, spacing, ideal)
