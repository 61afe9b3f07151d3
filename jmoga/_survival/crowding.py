"""NSGA-II's survival order: front, then crowding distance."""

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota, rows
from jmoga._kernels.ranks import front_numbers_given
from jmoga._kernels.sorting import lexical_order, order_within, standings, unsort


def crowding_distance(f: Array, standing: Array, ranks: Array, limit: int) -> Array:
    """The sides of the box between each row's neighbours in its front, over that front's range.

    `standing` holds each objective's standings, `(m, n)`. The ranks are below `limit`.
    """
    size, place = len(f), iota(len(f))
    orders = jax.vmap(lambda column: order_within(ranks, column, limit))(standing)
    # Every objective's order has the fronts in the same places.
    front = rows(ranks, orders[0])
    first = rows(jnp.full(limit, size, jnp.int32).at[front].min(place), front)
    last = rows(jnp.zeros(limit, jnp.int32).at[front].max(place), front)

    def along(values: Array, permutation: Array) -> Array:
        values = rows(values, permutation) / 2
        span = rows(values, last) - rows(values, first)
        before, after = (rows(values, jnp.clip(place + step, first, last)) for step in (-1, 1))
        side = (after - before) / jnp.where(span > 0, span, 1)
        # A constant objective has no extremes worth protecting.
        extreme = jnp.where((span > 0) | (first == last), jnp.inf, 0)
        return unsort(jnp.where((place == first) | (place == last), extreme, side), permutation)

    return jnp.sum(jax.vmap(along)(f.T, orders), axis=0)


def best_first(f: Array, violation: Array, enough: int) -> Array:
    """An order whose first `enough` rows survive: feasible fronts, then rising violation."""
    feasible, standing, limit = violation == 0, jax.vmap(standings)(f.T), enough + 1
    ranks = jnp.minimum(front_numbers_given(standing, f, feasible, enough), enough)
    spread = crowding_distance(f, standing, ranks, limit)
    return lexical_order(ranks, jnp.where(feasible, -spread, violation), limit)
