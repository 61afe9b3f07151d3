"""Fronts of two and three objectives in O(n log n), by visiting the rows in lexical order.

No row can dominate an earlier one, and a row that one front dominates is dominated by all fronts
before it. So each row finds its front by bisection. The rows come in that order, `active` marks
those that take part, and an equal earlier row counts as dominating. Rows without a front get n.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jmoga._core.arrays import count, iota, n_blocks, round_up, rows, sortable
from jmoga._core.fusion import materialize, while_in_bursts
from jmoga._kernels.native_loops import at, each, put
from jmoga._kernels.sorting import competition_ranks_in, lexical_orders, run_starts, unsort

_MOST_KEYS = 2**30  # a bit for each, for all staircases together
_WIDE = 16  # fronts that a row is compared with at once


def _first_free(dominated: Callable[[Array], Array], used: Array, most: int) -> Array:
    """The first of `used` fronts that does not dominate the row, or `used`."""

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        # Once every front is in use, most rows lie behind the last.
        middle = jnp.where(high == most, most - 1, (low + high) >> 1)
        behind = dominated(middle)
        return jnp.where(behind, middle + 1, low), jnp.where(behind, high, middle)

    return lax.while_loop(lambda ends: ends[0] < ends[1], halve, (jnp.int32(0), used))[0]


@sequential_vmap
def two_stepwise(second: Array, active: Array) -> Array:
    """A front dominates a row if its latest member is no worse in the second objective.

    The bisection is among the groups of fronts that are full, and `used` counts those.
    """
    size = len(second)

    def visit(row: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ranks, latest, used = state
        value = at(second, row)
        counts = at(active, row)
        first = _WIDE * _first_free(
            lambda group: at(latest, _WIDE * group + (_WIDE - 1)) <= value, used, size
        )
        group = lax.dynamic_slice_in_dim(latest, first, _WIDE, allow_negative_indices=False)
        front = jnp.where(counts, first + count(group <= value), size + _WIDE)
        used = jnp.where(counts, jnp.maximum(used, lax.div(front + 1, np.int32(_WIDE))), used)
        return put(ranks, row, front), put(latest, front, value), used

    empty = jnp.full(size + _WIDE + 1, jnp.iinfo(second.dtype).max, second.dtype)
    ranks = each(size, visit, (jnp.zeros(size, jnp.int32), empty, jnp.int32(0)))[0]
    return jnp.minimum(ranks, size)


def record_lows(second: Array, active: Array) -> Array:
    """The first front of two objectives, from integer keys of the second."""
    top = jnp.iinfo(second.dtype).max
    values = jnp.where(active, second, top)
    return values < jnp.where(iota(len(values)) > 0, jnp.roll(lax.cummin(values), 1), top)


def two_by_fronts(second: Array, active: Array, enough: int) -> Array:
    """A front at a time, for a GPU: O(kn) for the k fronts that hold `enough` rows."""
    size = len(second)
    spare = jnp.maximum(count(active) - enough, 0)

    def peel(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ranks, waiting, level = state
        ready = record_lows(second, waiting)
        return jnp.where(ready, level, ranks), waiting & ~ready, level + 1

    start = jnp.full(size, size, jnp.int32), active, jnp.int32(0)
    return while_in_bursts(lambda state: count(state[1]) > spare, peel, start, 2, 16)[0]


class _Tree(NamedTuple):
    """A set of integers: a bit for each, under levels that have a bit for each word below."""

    starts: tuple[int, ...]  # of each level's words, and last their number

    @classmethod
    def of(cls, size: int, reach: int) -> "_Tree":
        """For integers below `size`, with neighbours sought in aligned runs of `2**reach`."""
        depth = n_blocks(reach, 5)
        size = round_up(size, 32**depth)
        return cls((0, *itertools.accumulate(size >> 5 * (level + 1) for level in range(depth))))

    def neighbour(self, bits: Array, key: Array, later: bool) -> Array:
        """The first member after the key, or the last up to it; negative if none is in reach."""

        def nearest(word: Array) -> Array:
            return 31 - lax.clz(word & -word if later else word)

        found = whole = None
        for level, start in reversed(list(enumerate(self.starts[:-1]))):
            own = key >> 5 * level
            side = -2 << (own & 31) if later else ~((-1 if level else -2) << (own & 31))
            # Most words of the last level are empty, and reading one would miss the cache.
            held = -1 if level or whole is None else whole << (~(own >> 5) & 31) >> 31
            whole = at(bits, start + (own >> 5 & held)) & held
            word = whole & side
            below = -1 if found is None else 32 * found + (nearest(at(bits, start + found)) & 31)
            found = lax.select(word != 0, (own & ~31) | nearest(word), jnp.int32(below))
        return found  # type: ignore[return-value]

    def toggled(self, bits: Array, key: Array) -> Array:
        """The key added to the set, or taken out of it."""

        def flip(state: tuple[Array, Array]) -> tuple[Array, Array]:
            bits, place = state
            word = place >> 5
            bit = 1 << (place & 31)
            bits = put(bits, word, at(bits, word) ^ bit)
            # The level above changes if this word has gained its first bit, or lost its last.
            return bits, jnp.where(at(bits, word) & ~bit == 0, 32 * self.starts[1] + word, end)

        end = 32 * self.starts[-1]
        return lax.while_loop(lambda state: state[1] < end, flip, (bits, key))[0]


def _some_fronts(slots: Array, third: Array, most: int) -> Array:
    """The first `most` fronts; later rows, and those with a negative slot, get `most`.

    Each front keeps its staircase: the members that no other covers in the last two objectives.
    One set holds all the steps, as keys of a front and a slot.
    """
    reach = len(slots).bit_length()
    tree = _Tree.of(most << reach, reach)

    def visit(row: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        slots, bits, used = state
        slot = at(slots, row)

        def value(key: Array) -> Array:
            return at(third, key & (2**reach - 1))

        def dominated(front: Array) -> Array:
            key = front << reach | slot
            step = tree.neighbour(bits, key, later=False)
            return (step >> reach == front) & (value(step) <= value(key))

        def change(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """Adds the row, then takes out each later step that it covers."""
            bits, key, own = state
            bits = tree.toggled(bits, key)
            step = tree.neighbour(bits, key, later=True)
            covered = (step >> reach == key >> reach) & (value(step) >= value(own))
            return bits, jnp.where(covered, step, -1), own

        front = _first_free(dominated, jnp.where(slot < 0, 0, used), most)
        key = jnp.where(front < most, front << reach | slot, -1)
        bits = lax.while_loop(lambda state: state[1] >= 0, change, (bits, key, key))[0]
        return put(slots, row, key), bits, lax.max(used, (key >> reach) + 1)

    keys = each(len(slots), visit, (slots, jnp.zeros(tree.starts[-1], jnp.int32), jnp.int32(0)))[0]
    return jnp.where(keys < 0, most, keys >> reach)


def three_stepwise(slots: Array, third: Array, active: Array, enough: int) -> Array:
    """`slots` are competition ranks by the last two objectives, and `third` holds each slot's last.

    A pass finds several times as many fronts as a random cloud has; more take further passes.
    """
    size = len(slots)
    room = _MOST_KEYS >> size.bit_length()
    most = max(1, min(enough, int(8 * size ** (1 / 3)), room))

    @sequential_vmap
    def passes(slots: Array, third: Array, active: Array) -> Array:
        spare = jnp.maximum(count(active) - enough, 0)

        def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            ranks, waiting, done = state
            found = _some_fronts(jnp.where(waiting, slots, -1), third, most)
            return (
                jnp.where(found < most, done + found, ranks),
                waiting & (found == most),
                done + most,
            )

        start = jnp.full(size, size, jnp.int32), active, jnp.int32(0)
        return lax.while_loop(lambda state: count(state[1]) > spare, sweep, start)[0]

    return passes(slots, third, active)


def swept(
    method: Callable[..., Array], f: Array, mask: Array, distinct: bool, orders: Array | None
) -> Array:
    """`method(slots, third, active)` on rows in any order. `orders` are their `lexical_orders`.

    With two objectives, the slots are the keys of the second.
    """
    keys = materialize(sortable(f.T))
    orders = lexical_orders(keys) if orders is None else orders
    slots = rows(
        keys[1] if len(keys) == 2 else competition_ranks_in(orders[1], *keys[1:]), orders[0]
    )
    third = rows(keys[-1], orders[1])
    active = rows(mask, orders[0])
    if distinct:
        return unsort(method(slots, third, active), orders[0])
    # The first of equal rows stands for all of them.
    first = run_starts(rows(keys[0], orders[0]), slots)
    active = jnp.zeros_like(active).at[first].max(active)
    return unsort(rows(method(slots, third, active), first), orders[0])
