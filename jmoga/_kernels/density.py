"""SPEA2's density: the distance to the k-th nearest neighbour.

Sorting each row of distances would be slow. For few points the k-th is found bit by bit, by
counting the distances below a trial value. For many, the least few of each group of 32 bound it
first.
"""

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import iota, n_blocks, sortable
from jmoga._core.fusion import materialize
from jmoga._kernels.pairs import (
    GROUP,
    across,
    grouped,
    in_tiles,
    reduce_sources,
    squared_distance,
    sum_sources,
)

# Above this many rows, a search among a few candidates beats a search among all.
SHORTLIST_ABOVE = 1024


def _count_below(keys: Array, bound: Array) -> Array:
    return sum_sources((keys < across(bound)).astype(jnp.int32))


def _kth_by_bits(keys: Array, k: int) -> Array:
    """Finding the k-th key bit by bit vectorises, where top_k sorts each row."""
    width = 8 * keys.dtype.itemsize - 1

    def settle_bit(index: Array, found: Array) -> Array:
        trial = found | (jnp.ones_like(found) << jnp.asarray(width - 1 - index, found.dtype))
        return jnp.where(_count_below(keys, trial) < k, trial, found)

    return lax.fori_loop(0, width, settle_bit, jnp.zeros(keys.shape[-1], keys.dtype))


def _kth_by_shortlist(keys: Array, k: int) -> Array:
    """Bounds the k-th key with each group's few least, then steps down past any that they miss."""
    top = jnp.iinfo(keys.dtype).max
    levels = [jnp.min(keys, axis=1)]
    for _ in range(1 + n_blocks(2 * k, len(keys))):
        levels.append(jnp.min(jnp.where(keys > levels[-1][:, None], keys, top), axis=1))
    few = jnp.concatenate(levels)
    few = jnp.pad(few, ((0, -len(few) % GROUP), (0, 0)), constant_values=top)
    bound = _kth_by_bits(few.reshape(-1, GROUP, keys.shape[-1]), k)

    def step_down(state: tuple[Array, Array]) -> tuple[Array, Array]:
        bound, too_high = state
        lower = reduce_sources(jnp.max, jnp.where(keys < across(bound), keys, 0))
        bound = jnp.where(too_high, lower, bound)
        return bound, _count_below(keys, bound) >= k

    start = (bound, _count_below(keys, bound) >= k)
    return lax.while_loop(lambda state: jnp.any(state[1]), step_down, start)[0]


def _dealt(array: Array) -> Array:
    """`grouped`, with adjacent rows in different groups, since they are often neighbours."""
    return grouped(array).reshape(*array.shape[:-1], GROUP, -1, 1).swapaxes(-2, -3)


def kth_neighbor(points: Array, mask: Array, k: int) -> Array:
    """Integers that order the rows by the distance to their k-th nearest neighbour."""
    number = iota(len(mask))
    sources, present, numbers = materialize(
        tuple(map(_dealt, (points, mask, number))), everywhere=True
    )
    kth = _kth_by_shortlist if len(mask) > SHORTLIST_ABOVE else _kth_by_bits

    def tile(targets: Array, own: Array) -> Array:
        gaps = squared_distance(sources, across(targets))
        return kth(sortable(jnp.where(present & (numbers != across(own)), gaps, jnp.inf)), k)

    return in_tiles(tile, 2 * len(mask), points, number)
