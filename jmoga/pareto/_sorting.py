"""Stable orderings built on one-operand integer sorts.

On a CPU, JAX 0.10 sorts a lone integer array 5 to 10 times faster than it runs `argsort`, so the
row number is packed into the key wherever both fit in 32 bits.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import iota, rows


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
    return count_below(lax.sort(keys, is_stable=False), keys)


def order_of_integers(keys: Array, limit: int) -> Array:
    """The stable order of integer keys from 0 to `limit - 1`."""
    shift = (len(keys) - 1).bit_length()
    if limit << shift > 2**32:
        return order(keys)
    packed = (keys.astype(jnp.uint32) << shift) | iota(len(keys)).astype(jnp.uint32)
    return (lax.sort(packed, is_stable=False) & ((1 << shift) - 1)).astype(jnp.int32)


def order(values: Array) -> Array:
    if len(values) > 2**16:
        return lax.sort((sortable(values), iota(len(values))), num_keys=1)[1]
    return order_of_integers(standings(values), len(values))


def lexical_order(major: Array, minor: Array) -> Array:
    """The stable order by integers from 0 to n, then by any values."""
    size = len(major)
    if size >= 2**16:
        return lax.sort((major, sortable(minor), iota(size)), num_keys=2)[2]
    if (size + 1) * size << (size - 1).bit_length() <= 2**32:
        return order_of_integers(major * size + standings(minor), (size + 1) * size)
    by_minor = order(minor)
    return rows(by_minor, order_of_integers(rows(major, by_minor), size + 1))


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
    return (lax.sort(distinct_keys(values), is_stable=False) & low_bits).astype(jnp.int32)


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
