"""Non-dominated sorting. Rows that are masked, or not reached, get rank n.

Each row's dominators are kept as bits. A front is then the rows with no dominator among those that
still wait, which takes one "and" for 32 pairs. Many rows go in sorted blocks, in which a row's rank
is at least one more than that of any dominator in an earlier block. Two or three objectives use
`sweeps`, which need not compare all pairs.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import count, iota, n_blocks
from jmoga._core.fusion import fused_reduce, materialize, while_in_bursts
from jmoga._kernels import sweeps
from jmoga._kernels.dominance import (
    BLOCK,
    MATRIX_ROWS,
    dominator_bits,
    dominators_first,
    keys_dominate,
    narrow_dominator_bits,
)
from jmoga._kernels.pairs import either, grouped, pack, reduce_sources
from jmoga._kernels.sorting import (
    COUNTED,
    competition_ranks,
    competition_ranks_in,
    lexical_orders,
    order,
    unsort,
)

_GPU_MATRIX_ROWS = 2**15  # whose bits take 134 MB


def _peel(bits: Array, mask: Array, floor: Array | None, enough: int, unranked: int) -> Array:
    """Takes off one front per step until `enough` rows have a rank; none ranks below its floor."""
    spare = jnp.maximum(count(mask) - enough, 0)
    width = 8 * bits.dtype.itemsize

    def waiting(ranks: Array) -> Array:
        return mask & (ranks == unranked)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks, level = state
        ahead = bits & pack(grouped(waiting(ranks), False, width))
        ready = waiting(ranks) & (either(ahead, 0) == 0)
        if floor is not None:
            level = jnp.maximum(level, jnp.min(jnp.where(ready, floor, unranked)))
            ready &= floor <= level
        return jnp.where(ready, level, ranks), level + 1

    start = (jnp.full(len(mask), unranked, jnp.int32), jnp.int32(0))
    bursts = (4, 20) if len(mask) <= COUNTED else (2, 6)  # with few rows, a step costs little
    return while_in_bursts(lambda state: count(waiting(state[0])) > spare, step, start, *bursts)[0]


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
            sources, pushes = materialize((sources, pushes), everywhere=True)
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


def objective_orders(f: Array) -> Array:
    """`(m, n)`: an order by each objective, in the form that `front_numbers` can use again."""
    each_by_itself = jax.vmap(order)
    if f.shape[1] == 3:
        return lax.platform_dependent(f.T, cpu=lexical_orders, default=each_by_itself)
    return (lexical_orders if f.shape[1] == 2 else each_by_itself)(f.T)


def _by_pairs(f: Array, mask: Array, orders: Array | None, enough: int, distinct: bool) -> Array:
    def whole_matrix(f: Array, mask: Array) -> Array:
        return _peel(dominator_bits(f.T, distinct=distinct), mask, None, enough, len(f))

    if len(f) > MATRIX_ROWS:
        blocks = functools.partial(by_blocks, distinct=distinct)
        on_gpu = whole_matrix if len(f) <= _GPU_MATRIX_ROWS else blocks
        return lax.platform_dependent(f, mask, cpu=blocks, default=on_gpu)
    if orders is not None:
        value_ranks = jax.vmap(competition_ranks_in)(orders, f.T)
    elif len(f) <= COUNTED // 2:
        value_ranks = competition_ranks(f.T)
    else:
        return whole_matrix(f, mask)
    return front_numbers_given(value_ranks, mask, enough, distinct)


def front_numbers(
    f: Array,
    mask: Array,
    enough: int | None = None,
    *,
    distinct: bool = False,
    orders: Array | None = None,
) -> Array:
    """Ranks from 0. Fronts beyond the first `enough` rows may be left unranked.

    With `distinct`, each copy of a row ranks behind the one before it.
    """
    size, n_objectives = f.shape
    wanted = enough or len(f)
    pairs = functools.partial(_by_pairs, enough=wanted, distinct=distinct)
    if size <= COUNTED or n_objectives not in (2, 3):
        return pairs(f, mask, orders)

    def method(slots: Array, third: Array, active: Array) -> Array:
        if n_objectives == 3:
            return sweeps.three_stepwise(slots, third, active, wanted)
        by_fronts = functools.partial(sweeps.two_by_fronts, enough=wanted)
        return lax.platform_dependent(slots, active, cpu=sweeps.two_stepwise, default=by_fronts)

    def sweep(f: Array, mask: Array, orders: Array | None) -> Array:
        return jnp.where(mask, sweeps.swept(method, f, mask, distinct, orders), size)

    if n_objectives == 2:
        return sweep(f, mask, orders)
    return lax.platform_dependent(f, mask, orders, cpu=sweep, default=pairs)


def front_numbers_given(
    value_ranks: Array, mask: Array, enough: int, distinct: bool = False
) -> Array:
    """`front_numbers` of few enough rows for a matrix, given their ranks in each objective."""
    narrow = value_ranks.size < 2**15
    bits = (narrow_dominator_bits if narrow else dominator_bits)(value_ranks, distinct=distinct)
    return _peel(bits, mask, None, enough, len(mask))


def last_front(ranks: Array, size: int) -> Array:
    """The rank of the front that `size` survivors reach into; n if too few rows have a rank."""
    if len(ranks) <= COUNTED:
        reached = fused_reduce(lax.add, (ranks[None] <= ranks[:, None]).astype(jnp.int32), 0, (1,))
        return fused_reduce(
            lax.min, jnp.where(reached >= size, ranks, len(ranks)), len(ranks), (0,)
        )

    def by_sizes() -> Array:
        sizes = jnp.zeros(len(ranks) + 1, jnp.int32).at[ranks].add(1)
        return count(jnp.cumsum(sizes, dtype=jnp.int32) < size)

    return lax.platform_dependent(cpu=by_sizes, default=lambda: lax.sort(ranks)[size - 1])
