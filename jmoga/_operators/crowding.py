"""NSGA-II's survival order: front, then crowding distance."""

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota, rows
from jmoga.pareto._ranks import front_numbers
from jmoga.pareto._sorting import lexical_order, unsort


def crowding_distance(f: Array, ranks: Array) -> Array:
    """The sides of the box between each row's neighbours in its front, over that front's range."""
    size = len(f)

    def along(values: Array) -> Array:
        permutation = lexical_order(ranks, values)
        front, values, place = rows(ranks, permutation), rows(values, permutation) / 2, iota(size)
        before, after = jnp.maximum(place - 1, 0), jnp.minimum(place + 1, size - 1)
        first = (rows(front, before) != front) | (place == 0)
        last = (rows(front, after) != front) | (place == size - 1)
        # Each front's ends write to its slot; the other rows write past the end.
        ends = jnp.zeros(2 * size + 2, f.dtype)
        slot = jnp.where(first, 2 * front, jnp.where(last, 2 * front + 1, 2 * size + 2))
        ends = ends.at[slot].set(values, mode="drop")
        span = rows(ends, 2 * front + 1) - rows(ends, 2 * front)
        side = (rows(values, after) - rows(values, before)) / jnp.where(span > 0, span, 1)
        # A constant objective has no extremes worth protecting.
        side = jnp.where(first | last, jnp.where((span > 0) | (first & last), jnp.inf, 0), side)
        return unsort(side, permutation)

    return jnp.sum(jax.vmap(along)(f.T), axis=0)


def best_first(f: Array, violation: Array, enough: int) -> Array:
    """An order whose first `enough` rows survive: feasible fronts, then rising violation."""
    feasible = violation == 0
    ranks = front_numbers(f, feasible, enough)
    return lexical_order(ranks, jnp.where(feasible, -crowding_distance(f, ranks), violation))
