"""Stable orderings built on one-operand integer sorts.

On a CPU, XLA sorts a lone integer array 5 to 10 times faster than it runs `argsort`. So the row
number is packed into the key, and a key too long for that is sorted a digit at a time.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import iota, rows
from jmoga._core.random import mix

Field = tuple[Array, int]  # uint32 values, and how many of their bits count


def sortable(values: Array) -> Array:
    """Integers in the same order as the values, with -0.0 equal to 0.0."""
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values
    integer = jnp.dtype(f"int{8 * values.dtype.itemsize}")
    bits = lax.bitcast_convert_type(values, integer)
    return jnp.where(values == 0, 0, jnp.where(bits < 0, bits ^ jnp.iinfo(integer).max, bits))


def bisect(ordered: Array, values: Array, *, unroll: bool) -> Array:
    size = len(ordered)
    levels = size.bit_length()

    def halve(level: Array, found: Array) -> Array:
        trial = found + (jnp.int32(1 << (levels - 1)) >> jnp.asarray(level, jnp.int32))
        below = rows(ordered, jnp.minimum(trial, size) - 1) < values
        return jnp.where(below & (trial <= size), trial, found)

    return lax.fori_loop(0, levels, halve, jnp.zeros(values.shape, jnp.int32), unroll=unroll)


def count_below(ordered: Array, values: Array) -> Array:
    """How many entries of a sorted array are less than each value."""
    # Unrolled, the search is one kernel on a GPU; on a CPU the loop compiles and runs faster.
    looped, unrolled = (functools.partial(bisect, unroll=flag) for flag in (False, True))
    return lax.platform_dependent(ordered, values, cpu=looped, default=unrolled)


def standings(values: Array) -> Array:
    """How many values are less than each one: equal values share a standing."""
    keys = sortable(values)
    return count_below(lax.sort(keys), keys)


def _fields(values: Array) -> list[Field]:
    keys = sortable(values)
    width = 8 * keys.dtype.itemsize
    unsigned = jnp.dtype(f"uint{width}")
    keys = lax.bitcast_convert_type(keys - jnp.iinfo(keys.dtype).min, unsigned)
    return [((keys >> low).astype(jnp.uint32), min(width, 32)) for low in range(0, width, 32)]


def _digits(fields: list[Field], room: int) -> list[Array]:
    """The fields' bits laid end to end, least significant first, and cut every `room` bits."""
    digits, used = [jnp.zeros_like(fields[0][0])], 0
    for values, width in fields:
        while width:
            if used == room:
                digits, used = [*digits, jnp.zeros_like(values)], 0
            taken = min(width, room - used)
            digits[-1] |= (values & np.uint32(2**taken - 1)) << used
            values, width, used = values >> taken, width - taken, used + taken
    return digits


def _radix_order(fields: list[Field]) -> Array:
    number = iota(len(fields[0][0])).astype(jnp.uint32)
    shift = max(len(number) - 1, 1).bit_length()

    def by(digit: Array) -> Array:
        return (lax.sort(digit << shift | number) & (2**shift - 1)).astype(jnp.int32)

    first, *rest = _digits(fields, 32 - shift)
    return functools.reduce(lambda done, digit: rows(done, by(rows(digit, done))), rest, by(first))


def _below(limit: int, keys: Array) -> Field:
    return keys.astype(jnp.uint32), (limit - 1).bit_length()


def order_of_integers(keys: Array, limit: int) -> Array:
    """The stable order of integer keys from 0 to `limit - 1`."""
    return _radix_order([_below(limit, keys)])


def order_within(major: Array, standing: Array, limit: int) -> Array:
    """`lexical_order` of values whose standings are known, in fewer sorts."""
    return _radix_order([_below(len(major), standing), _below(limit, major)])


def order(values: Array) -> Array:
    return _radix_order(_fields(values))


def lexical_order(major: Array, minor: Array, limit: int | None = None) -> Array:
    """The stable order by integers from 0 to n, or to `limit - 1`, then by any values."""
    return _radix_order([*_fields(minor), _below(limit or len(major) + 1, major)])


def distinct_keys(values: Array) -> Array:
    """Distinct integers in the order of the values, but for values that agree to about 1e-4."""
    if len(values) > 2**10:
        return positions(order(values))
    low_bits = (1 << len(values).bit_length()) - 1
    keys = sortable(values)
    return (keys & ~low_bits) | iota(len(values)).astype(keys.dtype)


def rough_order(values: Array) -> Array:
    """The order of `distinct_keys`, in one sort."""
    if len(values) > 2**10:
        return order(values)
    low_bits = (1 << len(values).bit_length()) - 1
    return (lax.sort(distinct_keys(values)) & low_bits).astype(jnp.int32)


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
    permutation = _radix_order([(code, 32)])
    code = rows(code, permutation)
    opens = lax.cummax(jnp.where(code == jnp.roll(code, 1), 0, number))
    first = unsort(rows(permutation, opens), permutation)
    return jnp.where(mask & rows(mask, first) & jnp.all(x == rows(x, first), axis=1), first, number)
