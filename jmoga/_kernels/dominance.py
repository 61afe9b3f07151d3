"""The non-dominated set: by matrix, by the Dealer's Principle, and by dealing whole blocks.

For few rows, all pairs are compared, and the answers are packed into bits. The Dealer's Principle
lets one row at a time remove all that it dominates. For many rows, they are first sorted so that no
row follows one that it dominates. A block of rows then need only meet the rows kept before it.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import (
    count,
    iota,
    n_blocks,
    nonnegative_key,
    pad_last,
    round_up,
    rows,
    sortable,
)
from jmoga._core.fusion import fused_reduce, materialize, without_inlining
from jmoga._kernels import sweeps
from jmoga._kernels.pairs import (
    GROUP,
    across,
    any_source,
    dominates,
    either,
    grouped,
    no_worse,
    pack,
)
from jmoga._kernels.sorting import COUNTED, competition_ranks, order_of_integers, unsort

# Up to this size, comparing all pairs costs less than the sorting that dealing in blocks needs.
MATRIX_ROWS = 2048
BLOCK = 512


def _differ(columns: Array) -> Array:
    """For pairs in which the source is no worse: whether it is not equal.

    Exact sums of the rows' high and low bits settle that in two comparisons, rather than m.
    """
    if not (4 <= len(columns) < 256 and columns.dtype in (jnp.float32, jnp.float64)):
        return ~no_worse(across(columns), grouped(columns))
    keys = sortable(columns)
    high, low = (jnp.sum(part, axis=0, dtype=keys.dtype) for part in (keys >> 8, keys & 255))
    return (grouped(high) != across(high)) | (grouped(low) != across(low))


def dominator_bits(columns: Array, *, distinct: bool = False) -> Array:
    """Bit `b` of word `[w, i]` says that row `32 w + b` dominates row `i`.

    With `distinct`, an earlier equal row counts as dominating.
    """
    size = columns.shape[1]
    columns = materialize(pad_last(columns, round_up(size, GROUP)))
    number = iota(columns.shape[1])
    strictly = _differ(columns)
    if distinct:
        strictly |= grouped(number) < across(number)
    return materialize(pack(no_worse(grouped(columns), across(columns)) & strictly))[:, :size]


def narrow_dominator_bits(value_ranks: Array, *, distinct: bool = False) -> Array:
    """`dominator_bits` in 16-bit words, from competition ranks: twice as many pairs fit a vector.

    The sum of a row's competition ranks must be below 2**15 - 1. No row is masked.
    """
    size = value_ranks.shape[1]
    keys = jnp.concatenate([value_ranks, jnp.sum(value_ranks, axis=0, dtype=jnp.int32)[None]])

    def bits(keys: Array) -> Array:
        sources = grouped(keys, group=16)
        targets = across(keys)
        number = lax.iota(np.int16, keys.shape[1])
        ahead = (grouped(number, group=16) < across(number)).astype(jnp.int16) if distinct else 0
        return pack(no_worse(sources[:-1], targets[:-1]) & (sources[-1] < targets[-1] + ahead))

    return without_inlining(bits, pad_last(keys.astype(jnp.int16), round_up(size, 16)))[:, :size]


def by_matrix(f: Array, mask: Array, distinct: bool) -> Array:
    bits = dominator_bits(f.T, distinct=distinct) & pack(grouped(mask, False))
    return mask & (either(bits, 0) == 0)


def uncovered(columns: Array, mask: Array) -> Array:
    """`by_matrix` with `distinct`, for finite columns `(m, n)`, in one pass that stores no pair.

    The bits of a pair's differences are joined by "or". The sign is then set if the rival is worse
    anywhere, and no bit is set if the rows are equal. That is twice as fast as comparing.
    """
    values = materialize(jnp.where(mask[None], jnp.where(columns == 0, 0, columns), jnp.inf))
    differences = [nonnegative_key(own[:, None] - own[None]) for own in values]
    bits = functools.reduce(jnp.bitwise_or, differences)
    number = iota(len(mask))
    is_later_copy = (bits == 0) & (number[None] >= number[:, None])
    return mask & (fused_reduce(lax.max, jnp.where(is_later_copy, -1, bits), -1, (1,)) < 0)


def deal(f: Array, mask: Array) -> Array:
    """Algorithm 1 of Zheng et al.: the first waiting row deals, and removes what it dominates."""
    columns = f.T
    number = iota(len(f))

    def play(state: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting, kept = state
        dealer = jnp.min(jnp.where(waiting, number, len(f) - 1))
        hand = rows(f, dealer)
        beaten = jnp.any(waiting & dominates(columns, hand))
        others = waiting & (number != dealer)
        return others & ~dominates(hand, columns), kept | ((number == dealer) & ~beaten)

    return lax.while_loop(lambda state: jnp.any(state[0]), play, (mask, jnp.zeros_like(mask)))[1]


def dominators_first(f: Array, mask: Array, multiple: int) -> tuple[Array, Array]:
    """An order in which no row follows one that it dominates, and integer keys in that order.

    The keys, `(m + 1, padded n)`, are each objective's competition ranks and the rank of their sum.
    A row dominates another when no key is greater and the last is less. Masked rows come last.
    """
    size = len(f)
    columns = competition_ranks(f.T)
    total = competition_ranks(jnp.where(mask, jnp.sum(columns, axis=0, dtype=jnp.int32), 2**31 - 1))
    permutation = order_of_integers(total, size)
    keys = jnp.concatenate([columns, total[None]])[:, permutation]
    narrow = keys.astype(jnp.int16 if size < 2**15 else jnp.int32)
    return permutation, pad_last(narrow, round_up(size, multiple), size)


def keys_dominate(sources: Array, targets: Array) -> Array:
    sources = grouped(sources)
    targets = across(targets)
    return no_worse(sources[:-1], targets[:-1]) & (sources[-1] < targets[-1])


def by_dealing_blocks(f: Array, mask: Array, distinct: bool) -> Array:
    """Compares each block with itself and with the k rows kept so far: O(kn) comparisons."""
    size = len(f)
    block = BLOCK if size < 2**15 else 2 * BLOCK
    permutation, keys = dominators_first(f, mask, block)
    place = iota(block)
    present = count(mask)

    def beaten_by(sources: Array, targets: Array, own: bool) -> Array:
        if not distinct:
            beats = keys_dominate(sources, targets)
        else:
            beats = no_worse(grouped(sources[:-1]), across(targets[:-1]))
            beats = beats & (grouped(place) < across(place)) if own else beats
        return any_source(beats)

    def deal_block(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        dealers, n_dealers, kept = state
        start = index * block
        targets = lax.dynamic_slice_in_dim(keys, start, block, axis=1)

        def against(tile: Array, beaten: Array) -> Array:
            sources = lax.dynamic_slice_in_dim(dealers, tile * block, block, axis=1)
            # Padding makes XLA store the slice. Its rows dominate nothing.
            return beaten | beaten_by(pad_last(sources, block + GROUP, size), targets, own=False)

        n_tiles = n_blocks(n_dealers, block)
        beaten = lax.fori_loop(jnp.int32(0), n_tiles, against, beaten_by(targets, targets, True))
        keep = ~beaten & (start + place < present)
        winners = jnp.where(keep[None], targets, size)
        winners = winners[:, order_of_integers((~keep).astype(jnp.int32), 2)]
        return (
            lax.dynamic_update_slice_in_dim(dealers, winners, n_dealers, axis=1),
            n_dealers + count(keep),
            lax.dynamic_update_slice_in_dim(kept, keep, start, axis=0),
        )

    state = (jnp.full_like(keys, size), jnp.int32(0), jnp.zeros(keys.shape[1], bool))
    kept = lax.fori_loop(jnp.int32(0), n_blocks(present, block), deal_block, state)[2]
    return unsort(kept[:size], permutation)


def _by_sweep(f: Array, mask: Array, distinct: bool) -> Array:
    def method(slots: Array, third: Array, active: Array) -> Array:
        if f.shape[1] == 2:
            return sweeps.record_lows(slots, active)
        return sweeps.three_stepwise(slots, third, active, 1) == 0

    return mask & sweeps.swept(method, f, mask, distinct, None)


def first_front(f: Array, mask: Array, *, distinct: bool = False) -> Array:
    """The masked rows that no masked row dominates; with `distinct`, the first of equal rows."""
    size, n_objectives = f.shape
    if n_objectives == 2 and size > COUNTED:
        return _by_sweep(f, mask, distinct)
    if size <= MATRIX_ROWS:
        return by_matrix(f, mask, distinct)
    sweep, blocks = (
        functools.partial(way, distinct=distinct) for way in (_by_sweep, by_dealing_blocks)
    )
    if n_objectives == 3:
        return lax.platform_dependent(f, mask, cpu=sweep, default=blocks)
    return blocks(f, mask)
