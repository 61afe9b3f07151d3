"""SPEA2's archive truncation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import argmin, count, iota, rows
from jmoga._kernels.pairs import least, nearest, squared_distance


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

    Ties go to the second nearest neighbour, then the third, and last to the lowest index. The first
    two gaps are cached; they only grow, so stale ones are lower bounds, refreshed when due.
    """
    number = iota(len(mask))
    # The margin covers rounding that differs between kernels; the duels are exact.
    margin = 1 + 64 * jnp.finfo(points.dtype).eps

    def gaps_from(row: Array, alive: Array) -> Array:
        return jnp.where(alive & (number != row), squared_distance(points, points[:, row]), jnp.inf)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        alive, firsts, seconds = state
        closest = alive & (firsts == jnp.min(jnp.where(alive, firsts, jnp.inf)))
        row = argmin(jnp.where(closest, seconds, jnp.inf))
        gaps = gaps_from(row, alive)
        first = jnp.min(gaps)
        beyond = jnp.min(jnp.where(gaps > first, gaps, jnp.inf))
        second = jnp.where(count(gaps == first) > 1, first, beyond)
        due = (first <= rows(firsts, row)) & (second <= rows(seconds, row))

        def duel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            worst, rivals = carry
            rival = jnp.min(jnp.where(rivals, number, len(number) - 1))
            ordered = jnp.stack([jnp.maximum(worst, rival), jnp.minimum(worst, rival)])
            pair = jax.vmap(gaps_from, (0, None))(ordered, alive)
            # Copies of either row would only repeat this duel.
            rivals &= (number != rival) & jnp.all(pair > 0, axis=0)
            return jnp.where(_more_crowded(pair), ordered[0], ordered[1]), rivals

        tied = (firsts <= first * margin) & (seconds <= second * margin)
        rivals = due & alive & tied & (number != row) & (gaps > 0)
        worst = lax.while_loop(lambda carry: jnp.any(carry[1]), duel, (row, rivals))[0]
        firsts, seconds = firsts.at[row].set(first), seconds.at[row].set(second)
        return alive & ~(due & (number == worst)), firsts, seconds

    def remove_excess() -> Array:
        firsts, neighbor = nearest(points, mask, points, number)
        start = (mask, firsts, least(points, mask, points, number, neighbor))
        return lax.while_loop(lambda state: count(state[0]) > size, step, start)[0]

    return lax.cond(count(mask) > size, remove_excess, lambda: mask)
