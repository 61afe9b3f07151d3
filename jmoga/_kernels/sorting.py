"""Stable orderings, without `argsort`, which XLA runs several times slower than any of these.

A short array is ordered by counting the keys below each. A long one is sorted a digit at a time: by
native loops on a CPU, and elsewhere by sorts of lone integers that hold a digit and a row number.
"""

import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import argmin, iota, n_blocks, rows, sortable
from jmoga._core.fusion import fused_reduce, materialize, without_inlining
from jmoga._core.random import mix
from jmoga._kernels import native_loops

Field = tuple[Array, int]  # uint32 values, and how many of their bits count
COUNTED = 640  # rows up to which comparing all pairs is faster than sorting
_PLAIN_ARGMIN = 1024  # values
_SWAPS = 8  # rounds of a shuffle; two rows keep their distance with a chance of 2**-8


def bisect(ordered: Array, values: Array, *, unroll: bool) -> Array:
    """Along the last axis. Under `vmap`, a GPU would give each level kernels of its own."""
    size = ordered.shape[-1]
    levels = size.bit_length()
    starts = size * iota(ordered.size // size).reshape(*ordered.shape[:-1], 1)

    def halve(level: Array, found: Array) -> Array:
        trial = found + (jnp.int32(1 << (levels - 1)) >> jnp.asarray(level, jnp.int32))
        below = rows(ordered.ravel(), starts + jnp.minimum(trial, size) - 1) < values
        return jnp.where(below & (trial <= size), trial, found)

    return lax.fori_loop(0, levels, halve, jnp.zeros(values.shape, jnp.int32), unroll=unroll)


def count_below(ordered: Array, values: Array) -> Array:
    """How many entries of a sorted array are less than each value."""
    # Unrolled, the search is one kernel on a GPU; on a CPU the loop compiles and runs faster.
    looped, unrolled = (functools.partial(bisect, unroll=flag) for flag in (False, True))
    return lax.platform_dependent(ordered, values, cpu=looped, default=unrolled)


def _count_less(low: Array, *higher: Array) -> Array:
    below = low[None] < low[:, None]
    for word in higher:
        below = word[None] < word[:, None] + below.astype(word.dtype)
    return fused_reduce(lax.add, below.astype(jnp.int32), 0, (1,))


def _counted(words: list[Array]) -> Array:
    """How many rows are less than each, given their words, the least significant first."""
    return without_inlining(_count_less, *words)


def run_starts(*columns: Array) -> Array:
    """For each row, where its run of equal rows begins."""
    same = functools.reduce(operator.and_, (each == jnp.roll(each, 1) for each in columns))
    opens = jnp.where(same, 0, iota(len(same)))
    if len(opens) <= COUNTED:
        return lax.cummax(opens)
    return lax.platform_dependent(opens, cpu=native_loops.running_max, default=lax.cummax)


def competition_ranks_in(permutation: Array, *columns: Array) -> Array:
    """`competition_ranks` of rows that are in order under this permutation."""
    return unsort(run_starts(*(rows(each, permutation) for each in columns)), permutation)


def competition_ranks(values: Array) -> Array:
    """How many values along the last axis are less than each: equal values share a rank."""

    def each_row(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return jax.vmap(function) if values.ndim > 1 else function

    keys = sortable(values)
    if keys.shape[-1] <= COUNTED:
        return each_row(lambda keys: _counted([keys]))(keys)
    return lax.platform_dependent(
        keys,
        cpu=each_row(lambda keys: competition_ranks_in(order(keys), keys)),
        default=lambda keys: bisect(lax.sort(keys), keys, unroll=True),
    )


def _fields(values: Array) -> list[Field]:
    keys = sortable(values)
    width = 8 * keys.dtype.itemsize
    unsigned = jnp.dtype(f"uint{width}")
    keys = lax.bitcast_convert_type(keys - jnp.iinfo(keys.dtype).min, unsigned)
    return [((keys >> low).astype(jnp.uint32), min(width, 32)) for low in range(0, width, 32)]


def _digits(fields: list[Field], room: int) -> list[Array]:
    """The fields' bits laid end to end, least significant first, and cut every `room` bits."""
    digits = [jnp.zeros_like(fields[0][0])]
    used = 0
    for values, width in fields:
        while width:
            if used == room:
                digits = [*digits, jnp.zeros_like(values)]
                used = 0
            taken = min(width, room - used)
            digits[-1] |= (values & np.uint32(2**taken - 1)) << used
            values = values >> taken
            width -= taken
            used += taken
    return digits


def _row_bits(size: int) -> int:
    return max(size - 1, 1).bit_length()


def by_sorts(fields: list[Field], start: Array | None) -> Array:
    number = iota(len(fields[0][0])).astype(jnp.uint32)
    shift = _row_bits(len(number))

    def by(done: Array | None, digit: Array) -> Array:
        keys = (digit if done is None else rows(digit, done)) << shift | number
        moves = (lax.sort(keys) & (2**shift - 1)).astype(jnp.int32)
        return moves if done is None else rows(done, moves)

    return functools.reduce(by, _digits(fields, 32 - shift), start)  # type: ignore[return-value]


def by_loops(fields: list[Field], start: Array | None) -> Array:
    size = len(fields[0][0])
    bits = max(sum(width for _, width in fields), 1)
    # More buckets than rows cost more than another pass, and so do more than the cache holds.
    width = n_blocks(bits, n_blocks(bits, min(_row_bits(size), 16)))
    if start is not None:
        fields = [(materialize(rows(values, start)), bits) for values, bits in fields]
    moves = native_loops.radix_order(jnp.stack(_digits(fields, width)).astype(jnp.int32), width)
    return moves if start is None else rows(start, moves)


def _order(fields: list[Field], start: Array | None = None) -> Array:
    """Ties keep the order of `start`, or of the rows."""
    size = len(fields[0][0])
    widths = [width for _, width in fields]
    if size <= COUNTED and start is None:
        return positions(_places(fields))

    def using(method: Callable[..., Array]) -> Callable[..., Array]:
        return lambda values, start: method(list(zip(values, widths, strict=True)), start)

    values = [each for each, _ in fields]
    return lax.platform_dependent(values, start, cpu=using(by_loops), default=using(by_sorts))


def _places(fields: list[Field]) -> Array:
    size = len(fields[0][0])
    if size > COUNTED:
        return positions(_order(fields))
    # Words of 30 bits leave room to add the lower word's verdict.
    words = _digits([_below(size, iota(size)), *fields], 30)
    return _counted([word.astype(jnp.int32) for word in words])


def _below(limit: int, keys: Array) -> Field:
    return keys.astype(jnp.uint32), (limit - 1).bit_length()


def order_of_integers(keys: Array, limit: int, start: Array | None = None) -> Array:
    """The stable order of integer keys from 0 to `limit - 1`; ties keep the order `start`."""
    return _order([_below(limit, keys)], start)


def order(values: Array, start: Array | None = None) -> Array:
    return _order(_fields(values), start)


def places(values: Array) -> Array:
    """Where each value comes in the stable order."""
    return _places(_fields(values))


def coarse_places(values: Array) -> Array:
    """`places` by the values' leading bits alone, which takes half the time."""
    ((keys, width),) = _fields(values.astype(jnp.float32))
    kept = max(30 - _row_bits(len(values)), 20)
    return _places([(keys >> (width - kept), kept)])


def order_and_places(values: Array) -> tuple[Array, Array]:
    if len(values) <= COUNTED:
        found = places(values)
        return positions(found), found
    found = order(values)
    return found, positions(found)


def places_of_integers(keys: Array, limit: int) -> Array:
    return _places([_below(limit, keys)])


def lexical_order(major: Array, minor: Array, limit: int | None = None) -> Array:
    """The stable order by integers from 0 to n, or to `limit - 1`, then by any values."""
    return _order([*_fields(minor), _below(limit or len(major) + 1, major)])


def lexical_orders(columns: Array) -> Array:
    """`(m, n)`: row k is the stable order by column k, then by each later column."""

    def step(done: Array, column: Array) -> tuple[Array, Array]:
        return (order(column, done),) * 2

    return lax.scan(step, iota(columns.shape[1]), columns, reverse=True)[1]


def _swapped(size: int, pivots: Array, salts: Array) -> Array:
    """Hoang, Morris and Rogaway's swap-or-not: each round pairs the rows off, and swaps half."""
    place = iota(size)
    for pivot, salt in zip(pivots, salts, strict=True):
        partner = pivot - place + jnp.where(pivot < place, size, 0)
        swaps = mix(jnp.maximum(place, partner).astype(jnp.uint32) + salt) >> 31
        place = jnp.where(swaps == 1, partner, place)
    return place


def shuffled(words: Array) -> Array:
    """A permutation from a random uint32 for each row."""
    size = len(words)
    if size > COUNTED:
        pivots = (words[:_SWAPS] % size).astype(jnp.int32)
        return without_inlining(functools.partial(_swapped, size), pivots, words[-_SWAPS:])
    bits = 30 - _row_bits(size)  # few rows tie
    return _places([(words >> (32 - bits), bits)])


def best_in_each_column(costs: Array) -> Array:
    """`argmin` along the rows of `(n, m)`. With many values, two minima of integers are faster."""
    if costs.size <= _PLAIN_ARGMIN:
        return argmin(costs)
    keys = materialize(sortable(costs.T), everywhere=True)
    top = int(jnp.iinfo(keys.dtype).max)
    is_least = keys == fused_reduce(lax.min, keys, top, (1,))[:, None]
    return fused_reduce(
        lax.min, jnp.where(is_least, iota(len(costs))[None], len(costs)), len(costs), (1,)
    )


def true_first(mask: Array) -> Array:
    return order_of_integers((~mask).astype(jnp.int32), 2)


def unsort(values: Array, permutation: Array) -> Array:
    """Undoes `values = original[permutation]`."""
    return (
        jnp.zeros_like(values)
        .at[permutation]
        .set(values, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False)
    )


def positions(permutation: Array) -> Array:
    return unsort(iota(len(permutation)), permutation)


def first_copies(x: Array, mask: Array) -> Array:
    """For each masked row, the first masked row that equals it; for the others, themselves.

    Rows are sorted by a 32-bit hash, so a rare collision leaves two copies unmatched.
    """
    number = iota(len(x))
    salt = mix(iota(x.shape[1]).astype(jnp.uint32) + np.uint32(1))[None]
    words = functools.reduce(lambda done, field: mix(done ^ field[0]), _fields(x), salt)
    code = jnp.where(mask, jnp.sum(words, axis=1, dtype=jnp.uint32), ~np.uint32(0))
    permutation = _order([(code, 32)])
    first = rows(permutation, competition_ranks_in(permutation, code))
    return jnp.where(mask & rows(mask, first) & jnp.all(x == rows(x, first), axis=1), first, number)
