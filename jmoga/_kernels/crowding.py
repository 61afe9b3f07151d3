"""NSGA-II's survival order: front, then crowding distance.

The rows are ordered once for each objective, by front and then by that objective. A row's two
neighbours in its front are then the rows beside it, so all fronts are measured at once.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import rows
from jmoga._core.fusion import materialize, without_inlining
from jmoga._kernels import sorting
from jmoga._kernels.ranks import front_numbers, front_numbers_given, objective_orders


def crowding_distance(f: Array, places: Array, ranks: Array, limit: int) -> Array:
    """The sides of the box between each row's neighbours in its front, over that front's range.

    `places`, `(m, n)`, are by rank and then by each objective. The ranks are below `limit`.
    Two objectives need only the first's, as along a front the second falls.
    """
    # Every objective's order has the fronts in the same places.
    slots = jnp.full(2 * limit, len(f), jnp.int32).at[jnp.concatenate([ranks, limit + ranks])]
    ends = slots.min(
        jnp.concatenate([places[0], -places[0]]),
        mode="promise_in_bounds",
        wrap_negative_indices=False,
    )
    first, last = materialize((rows(ends, ranks), -rows(ends, limit + ranks)))

    def along(values: Array, place: Array) -> Array:
        line = sorting.unsort(values / 2, place)
        span = rows(line, last) - rows(line, first)
        before = jnp.maximum(place - 1, first)
        after = jnp.minimum(place + 1, last)
        side = (rows(line, after) - rows(line, before)) / jnp.where(span > 0, span, 1)
        # A constant objective has no extremes worth protecting.
        extreme = jnp.where((span > 0) | (first == last), jnp.inf, 0)
        return jnp.where((place == first) | (place == last), extreme, side)

    if f.shape[1] == 2:
        return along(f[:, 0], places[0]) + along(-f[:, 1], places[0])
    return functools.reduce(jnp.add, materialize(jax.vmap(along)(f.T, places)))


def _ranks_and_places(f: Array, feasible: Array, enough: int) -> tuple[Array, Array]:
    size = len(f)
    limit = enough + 1
    axes = 1 if f.shape[1] == 2 else f.shape[1]
    if size <= sorting.COUNTED:
        value_ranks = sorting.competition_ranks(f.T)
        ranks = jnp.minimum(front_numbers_given(value_ranks, feasible, enough), enough)
        keys = ranks[None] * size + value_ranks[:axes]
        return ranks, jax.vmap(lambda each: sorting.places_of_integers(each, limit * size))(keys)
    orders = objective_orders(f)
    ranks = jnp.minimum(front_numbers(f, feasible, enough, orders=orders), enough)
    orders = jax.vmap(lambda start: sorting.order_of_integers(ranks, limit, start))(orders[:axes])
    return ranks, jax.vmap(sorting.positions)(orders)


def best_first(f: Array, violation: Array, enough: int) -> Array:
    """An order whose first `enough` rows survive: feasible fronts, then rising violation."""
    feasible = violation == 0
    limit = enough + 1
    ranks, places = without_inlining(lambda f: _ranks_and_places(f, feasible, enough), f)
    spread = without_inlining(functools.partial(crowding_distance, limit=limit), f, places, ranks)
    return sorting.lexical_order(ranks, jnp.where(feasible, -spread, violation), limit)
