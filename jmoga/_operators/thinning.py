"""Cuts a front down to size, and keeps an archive of the best points."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import argmin, count, iota, join, rows, take, unit_range
from jmoga._core.population import Population, least_violating
from jmoga.pareto._dominance import first_front
from jmoga.pareto._pairs import Metric, nearest, squared_shortfall
from jmoga.pareto._sorting import order, positions, true_first

Worth = Callable[[Array], tuple[Array, Array]]


def extremes(f: Array, mask: Array) -> Array:
    """One row that is best in each objective."""
    best = argmin(jnp.where(mask[:, None], f, jnp.inf))
    return mask & jnp.any(iota(len(f))[None] == best[:, None], axis=0)


def drop_least(worth: Worth, mask: Array, size: Any) -> Array:
    """Drops rows of least worth until `size` remain, many in each round.

    `worth(alive)` gives each row's value and the row whose loss would raise it most. A row waits
    for the next round while that neighbour is due to go before it.
    """

    def drop(alive: Array) -> Array:
        value, neighbor = worth(alive)
        value = jnp.where(alive, jnp.minimum(value, jnp.finfo(value.dtype).max), jnp.inf)
        place = positions(order(value))
        return alive & ~((place < count(alive) - size) & (rows(place, neighbor) >= place))

    return lax.while_loop(lambda alive: count(alive) > size, drop, mask)


def thin(f: Array, mask: Array, size: Any, metric: Metric = squared_shortfall) -> Array:
    """Keeps the extremes, and drops the rows that a neighbour comes closest to replacing."""
    points, protected = unit_range(f, mask).T, extremes(f, mask)

    def worth(alive: Array) -> tuple[Array, Array]:
        gap, neighbor = nearest(points, alive, points, iota(len(f)), metric)
        return jnp.where(protected, jnp.inf, gap), neighbor

    return drop_least(worth, mask, size)


def front_mask(f: Array, violation: Array) -> Array:
    """The distinct non-dominated rows among the least violating."""
    return first_front(f, least_violating(violation), distinct=True)


def keep(population: Population, mask: Array, size: int) -> Population:
    """The masked rows first, padded with empty ones."""
    return take(population.only(mask), true_first(mask)[:size])


def update_archive(archive: Population, newcomers: Population) -> Population:
    pool = join(archive, newcomers)
    best = front_mask(pool.objectives, pool.violation)
    return keep(pool, thin(pool.objectives, best, archive.size), archive.size)
