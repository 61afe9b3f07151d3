"""Non-dominated sorting. Rows that are masked, or not reached, get rank n."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import count, iota, n_blocks
from jmoga._kernels.dominance import (
    BLOCK,
    MATRIX_ROWS,
    MATRIX_ROWS_IN_2D,
    dominator_bits,
    dominators_first,
    keys_dominate,
    narrow_dominator_bits,
    sweep_order,
)
from jmoga._kernels.pairs import either, grouped, pack, reduce_sources
from jmoga._kernels.sorting import bisect, unsort


def _peel(bits: Array, mask: Array, floor: Array | None, enough: int, unranked: int) -> Array:
    """Takes off one front per step until `enough` rows have a rank; none ranks below its floor."""
    spare, width = jnp.maximum(count(mask) - enough, 0), 8 * bits.dtype.itemsize

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ranks, waiting, level = state
        ready = waiting & (either(bits & pack(grouped(waiting, False, width)), 0) == 0)
        if floor is not None:
            level = jnp.maximum(level, jnp.min(jnp.where(ready, floor, unranked)))
            ready &= floor <= level
        return jnp.where(ready, level, ranks), waiting & ~ready, level + 1

    start = (jnp.full(len(mask), unranked, jnp.int32), mask, jnp.int32(0))
    return lax.while_loop(lambda state: count(state[1]) > spare, step, start)[0]


def by_blocks(f: Array, mask: Array, distinct: bool = False) -> Array:
    """Each block takes its floor from the blocks before it, so the number of fronts is no cost."""
    size = len(f)
    block = BLOCK if size < 2**15 else 2 * BLOCK
    tile = 4 * block if size < 2**15 else 8 * block
    permutation, keys = dominators_first(f, mask, tile)
    if distinct:
        keys = keys.at[-1, :size].set(iota(size).astype(keys.dtype))
    present = count(mask)

    def rank_block(index: Array, above: Array) -> Array:
        start = index * block
        targets = lax.dynamic_slice_in_dim(keys, start, block, axis=1)

        def raise_floor(part: Array, floor: Array) -> Array:
            sources = lax.dynamic_slice_in_dim(keys, part * tile, tile, axis=1)
            pushes = grouped(lax.dynamic_slice_in_dim(above, part * tile, tile))
            sources, pushes = lax.optimization_barrier((sources, pushes))
            pairs = jnp.where(keys_dominate(sources, targets), pushes, 0)
            return jnp.maximum(floor, reduce_sources(jnp.max, pairs))

        n_tiles = n_blocks(start, tile)
        floor = lax.fori_loop(jnp.int32(0), n_tiles, raise_floor, jnp.zeros(block, keys.dtype))
        bits = pack(keys_dominate(targets, targets))
        ranks = _peel(bits, start + iota(block) < present, floor.astype(jnp.int32), block, size)
        return lax.dynamic_update_slice_in_dim(above, (ranks + 1).astype(keys.dtype), start, 0)

    above = lax.fori_loop(
        jnp.int32(0), n_blocks(present, block), rank_block, jnp.zeros_like(keys[0])
    )
    return jnp.where(mask, unsort(above[:size].astype(jnp.int32) - 1, permutation), size)


def by_sweep(f: Array, mask: Array, distinct: bool = False) -> Array:
    """Two objectives in O(n log n): each row joins the first front whose last row is worse."""
    size = len(f)
    permutation, second, repeat = sweep_order(f, mask)
    repeat &= not distinct
    top = jnp.iinfo(second.dtype).max

    def place(
        state: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        lasts, previous = state
        value, repeated = row
        # Comparing with value + 1 counts ties; the cap stays below the mark of an unused front.
        bound = jnp.minimum(value, top - 1) + 1
        rank = jnp.where(repeated, previous, bisect(lasts, bound, unroll=False))
        return (lax.dynamic_update_index_in_dim(lasts, bound - 1, rank, 0), rank), rank

    ranks = lax.scan(place, (jnp.full(size, top, second.dtype), jnp.int32(0)), (second, repeat))[1]
    return jnp.where(mask, unsort(ranks, permutation), size)


def front_numbers(
    f: Array, mask: Array, enough: int | None = None, *, distinct: bool = False
) -> Array:
    """Ranks from 0. Fronts beyond the first `enough` rows may be left unranked.

    With `distinct`, each copy of a row ranks behind the one before it.
    """
    size = len(f)
    # Two objectives make many fronts, and without `enough` the matrix takes a pass for each.
    if size <= (MATRIX_ROWS_IN_2D if f.shape[1] == 2 and enough is None else MATRIX_ROWS):
        return _peel(dominator_bits(f.T, mask, distinct=distinct), mask, None, enough or size, size)
    sweep, blocks = (functools.partial(way, distinct=distinct) for way in (by_sweep, by_blocks))
    if f.shape[1] == 2:
        # The sweep takes n sequential steps, which only a CPU runs cheaply.
        return lax.platform_dependent(f, mask, cpu=sweep, default=blocks)
    return blocks(f, mask)


def front_numbers_given(standing: Array, f: Array, mask: Array, enough: int) -> Array:
    """`front_numbers` for a caller that has each objective's standings, `(m, n)`, anyway."""
    if len(f) > MATRIX_ROWS or f.size > 2**15:
        return front_numbers(f, mask, enough)
    return _peel(narrow_dominator_bits(standing), mask, None, enough, len(f))


def last_front(ranks: Array, size: int) -> Array:
    """The rank of the front that `size` survivors reach into; n if too few rows have a rank."""
    sizes = jnp.zeros(len(ranks) + 1, jnp.int32).at[ranks].add(1)
    return count(jnp.cumsum(sizes, dtype=jnp.int32) < size)
