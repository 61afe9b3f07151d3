"""Cuts a front down to size."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import argmin, count, iota, rows, unit_range
from jmoga._core.fusion import apart, reduced, repeated, stored
from jmoga._kernels.pairs import Metric, nearest, squared_distance, squared_shortfall
from jmoga._kernels.ranks import front_numbers, last_front
from jmoga._kernels.sorting import COUNTED, places, sortable

Worth = Callable[[Array], tuple[Array, list[Array]]]
Measure = Callable[[Array, Array], Worth]  # of points `(m, n)` and their mask


def extremes(f: Array, mask: Array) -> Array:
    """One row that is best in each objective."""
    best = argmin(jnp.where(mask[:, None], f, jnp.inf))
    return mask & jnp.any(iota(len(f))[None] == best[:, None], axis=0)


def drop_least(worth: Worth, mask: Array, size: Any, rounds: int | None = None) -> Array:
    """Drops rows of least worth until `size` remain, many in each round.

    `worth(alive)` gives each row's value, and its rivals: the rows whose loss would raise
    that value, or n for none. A row waits while a rival is due before it. Given all rivals,
    that is dropping one row at a time. In the last of so many `rounds`, none waits.
    """

    def drop(state: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, number = state
        value, rivals = worth(alive)
        most = jnp.finfo(value.dtype).max
        key = places(stored(jnp.where(alive, jnp.where(value < most, value, most), jnp.inf)))
        last_due, patient = count(alive) - size - 1, rounds is None or number < rounds
        waits = (
            jnp.where((r < len(key)) & patient, rows(key, jnp.minimum(r, len(key) - 1)), last_due)
            for r in rivals
        )
        return alive & (key > functools.reduce(jnp.minimum, waits, last_due)), number + 1

    bursts = (rounds, 0) if rounds else (2, 2)
    return repeated(lambda state: count(state[0]) > size, drop, (mask, jnp.int32(1)), *bursts)[0]


def shortfall_worth(points: Array, mask: Array, metric: Metric = squared_shortfall) -> Worth:
    """How far the nearest other point `(m, n)` would have to move to replace each one."""

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        gap, neighbor = nearest(points, alive, points, iota(len(alive)), metric)
        return gap, [neighbor]

    return worth


def gap_worth(points: Array, mask: Array) -> Worth:
    """The distance to the nearest other point; among few points, from a table, to 4 digits."""
    size = points.shape[1]
    if size > COUNTED:
        return shortfall_worth(points, mask, squared_distance)
    number, low_bits, none = iota(size), (1 << size.bit_length()) - 1, np.iinfo(np.int32).max
    squared = squared_distance(points[:, None], points[:, :, None]).astype(jnp.float32)
    keys = sortable(squared) & ~low_bits | number[None]
    keys = stored(jnp.where(number[None] == number[:, None], none, keys))

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        best = reduced(lax.min, jnp.where(alive[None], keys, none), none, (1,))
        gap = lax.bitcast_convert_type(best & ~low_bits, jnp.float32).astype(points.dtype)
        return gap, [best & low_bits]

    return worth


def thin(
    f: Array, mask: Array, size: Any, measure: Measure = shortfall_worth, rounds: int | None = None
) -> Array:
    """Keeps the extremes, and drops the rows of least worth, measured on each objective's range."""
    worth, protected = measure(stored(unit_range(f, mask).T), mask), extremes(f, mask)

    def guarded(alive: Array) -> tuple[Array, list[Array]]:
        value, rivals = worth(alive)
        return jnp.where(protected, jnp.inf, value), rivals

    return drop_least(guarded, mask, size, rounds)


def best_fronts(
    f: Array, mask: Array, size: int, measure: Measure, rounds: int
) -> tuple[Array, Array]:
    """A mask of the fronts that fit in `size`, with the last thinned; and the ranks."""
    ranks = apart(functools.partial(front_numbers, enough=size, distinct=True), f, mask)
    last = last_front(ranks, size)
    inside, thinned = mask & (ranks < last), functools.partial(thin, measure=measure, rounds=rounds)
    return inside | apart(thinned, f, mask & (ranks == last), size - count(inside)), ranks
