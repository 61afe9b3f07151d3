"""Cuts a front down to size.

Dropping the least valuable point, one at a time, would take as many sequential steps as there are
points to drop. Instead each round drops all points that are due, except those whose value would
rise if another due point went first. A measure of worth says who those rivals are.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import count, iota, rows, sortable, unit_range
from jmoga._core.fusion import fused_reduce, materialize, while_in_bursts
from jmoga._core.types import Count
from jmoga._kernels.pairs import Metric, nearest, squared_distance, squared_shortfall
from jmoga._kernels.sorting import best_in_each_column, coarse_places, places

Worth = Callable[[Array], tuple[Array, list[Array]]]
Measure = Callable[[Array, Array], Worth]  # of points `(m, n)` and their mask
_TABLED = 1023  # points, whose table takes 4 MB


def extremes(f: Array, mask: Array) -> Array:
    """One row that is best in each objective."""
    best = best_in_each_column(jnp.where(mask[:, None], f, jnp.inf))
    return mask & jnp.any(iota(len(f))[None] == best[:, None], axis=0)


def drop_least(
    worth: Worth, mask: Array, size: Count, rounds: int | None = None, protected: Any = False
) -> tuple[Array, Array]:
    """Drops rows of least worth until `size` remain, many in each round. `protected` go last.

    `worth(alive)` gives each row's value, and its rivals: the rows whose loss would raise
    that value, or n for none. A row waits while a rival is due before it. Given all rivals,
    that is dropping one row at a time. In the last of so many `rounds`, none waits, and with
    `rounds`, values are compared to only three or four digits.

    Returns which rows remain, and the values in the last round that dropped any.
    """
    worth = jax.jit(worth)
    values = jnp.zeros(len(mask), jax.eval_shape(worth, mask)[0].dtype)
    # Coarse places are found in float32, where this must still come before infinity.
    most = float(jnp.finfo(jnp.float32).max / 2 if rounds else jnp.finfo(values.dtype).max)

    def drop(state: tuple[Array, ...]) -> tuple[Array, ...]:
        alive, earlier, number, excess = state
        value, rivals = worth(alive)
        guarded = jnp.where((value < most) & ~jnp.asarray(protected), value, most)
        key = (coarse_places if rounds else places)(materialize(jnp.where(alive, guarded, jnp.inf)))
        last_due = excess - 1
        patient = rounds is None or number < rounds
        waits = (
            jnp.where((r < len(key)) & patient, rows(key, jnp.minimum(r, len(key) - 1)), last_due)
            for r in rivals
        )
        alive &= key > functools.reduce(jnp.minimum, waits, last_due)
        return alive, jnp.where(last_due >= 0, value, earlier), number + 1, count(alive) - size

    start: tuple[Array, ...] = (mask, values, jnp.int32(1), count(mask) - size)
    bursts = (rounds, 0) if rounds else (2, 2)
    alive, last_values, _, _ = while_in_bursts(lambda state: state[3] > 0, drop, start, *bursts)
    return alive, last_values


def shortfall_worth(points: Array, mask: Array, metric: Metric = squared_shortfall) -> Worth:
    """How far the nearest other point `(m, n)` would have to move to replace each one."""

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        gap, neighbor = nearest(points, alive, points, iota(len(alive)), metric)
        return gap, [neighbor]

    return worth


def tabled_worth(points: Array, mask: Array, metric: Metric = squared_distance) -> Worth:
    """`shortfall_worth` by any metric. Few points are compared only once, to 4 digits."""
    size = points.shape[1]
    if size > _TABLED:
        return shortfall_worth(points, mask, metric)
    # Each entry holds a distance in its high bits and the rival's number in its low ones.
    number = iota(size)
    low_bits = (1 << size.bit_length()) - 1
    none = np.iinfo(np.int32).max
    gaps = metric(points[:, None], points[:, :, None]).astype(jnp.float32)
    keys = sortable(gaps) & ~low_bits | number[None]
    keys = materialize(jnp.where(number[None] == number[:, None], none, keys))

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        best = fused_reduce(lax.min, jnp.where(alive[None], keys, none), none, (1,))
        gap = lax.bitcast_convert_type(best & ~low_bits, jnp.float32).astype(points.dtype)
        return gap, [best & low_bits]

    return worth


def thin(f: Array, mask: Array, size: Any, measure: Measure = shortfall_worth) -> Array:
    """Keeps the extremes, and drops the rows of least worth, measured on each objective's range."""
    worth = measure(materialize(unit_range(f, mask).T), mask)
    return drop_least(worth, mask, size, protected=extremes(f, mask))[0]
