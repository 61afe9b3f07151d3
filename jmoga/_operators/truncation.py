"""SPEA2's archive truncation."""

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import argmin, count, iota
from jmoga.pareto._pairs import least, squared_distance


def _more_crowded(pair: Array) -> Array:
    """Whether the first of two rows of distances is the lexically smaller once sorted."""

    def next_level(state: tuple[Array, Array]) -> tuple[Array, Array]:
        level = jnp.min(jnp.where(pair > state[0], pair, jnp.inf))
        tally = count(pair == level, axis=1)
        return level, jnp.where(level < jnp.inf, tally[0] - tally[1], -1)

    start = (jnp.array(-1, pair.dtype), jnp.int32(0))
    return lax.while_loop(lambda state: state[1] == 0, next_level, start)[1] > 0


def truncate(points: Array, mask: Array, size: int) -> Array:
    """Removes the row with the nearest neighbour until `size` remain.

    Ties go to the second nearest neighbour, then the third, and last to the lowest index. Gaps to
    neighbours are cached; they only grow, so a stale one is a lower bound, refreshed when due.
    """
    number = iota(len(mask))

    def gaps_from(chosen: Array, alive: Array) -> Array:
        squared = squared_distance(points[:, None, :], points[:, chosen, None])
        return jnp.where(alive[None] & (number[None] != chosen[:, None]), squared, jnp.inf)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, bound = state
        first = argmin(jnp.where(alive, bound, jnp.inf))
        gaps = gaps_from(first[None], alive)[0]
        gap = jnp.min(gaps)
        bound = jnp.where(number == first, gap, bound)
        # The margin covers rounding that differs between kernels; the duels are exact.
        margin = 1 + 64 * jnp.finfo(gap.dtype).eps
        due = gap <= jnp.min(jnp.where(alive, bound, jnp.inf)) * margin

        def duel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            worst, rivals = carry
            rival = jnp.min(jnp.where(rivals, number, len(number) - 1))
            ordered = jnp.stack([jnp.maximum(worst, rival), jnp.minimum(worst, rival)])
            pair = gaps_from(ordered, alive)
            # Copies of either row would only repeat this duel.
            rivals &= (number != rival) & jnp.all(pair > 0, axis=0)
            return jnp.where(_more_crowded(pair), ordered[0], ordered[1]), rivals

        rivals = due & alive & (bound <= gap * margin) & (number != first) & (gaps > 0)
        worst = lax.while_loop(lambda carry: jnp.any(carry[1]), duel, (first, rivals))[0]
        return alive & ~(due & (number == worst)), bound

    start = (mask, least(points, mask, points, number))
    return lax.while_loop(lambda state: count(state[0]) > size, step, start)[0]
