"""Loops that visit one row at a time, for a CPU.

XLA turns a loop whose body touches under 1 KB into a single native kernel, at a few nanoseconds a
step. An array is updated in place only if each read either feeds its write or follows it.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jmoga._core.arrays import rows


def at(array: Array, index: Any) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Any, value: Any) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def each(size: int, visit: Callable[[Array, Any], Any], state: Any) -> Any:
    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        return carry[0] + 1, visit(*carry)

    return lax.while_loop(lambda carry: carry[0] < size, step, (np.int32(0), state))[1]


@sequential_vmap
def running_max(values: Array) -> Array:
    def visit(row: Array, found: Array) -> Array:
        return put(found, row, jnp.maximum(at(found, row), at(found, jnp.maximum(row - 1, 0))))

    return each(len(values), visit, values)  # type: ignore[no-any-return]


def _by_digit(digit: Array, permutation: Array, buckets: int) -> Array:
    """The permutation, reordered stably by its rows' digits."""
    digit = rows(digit, permutation)

    def tally(row: Array, sizes: Array) -> Array:
        after = at(digit, row) + 1
        return put(sizes, after, at(sizes, after) + 1)

    def accumulate(bucket: Array, starts: Array) -> Array:
        return put(starts, bucket + 1, at(starts, bucket) + at(starts, bucket + 1))

    def deal(row: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        bucket = at(digit, row)
        ends = put(state[0], bucket, at(state[0], bucket) + 1)
        return ends, put(state[1], at(ends, bucket) - 1, at(permutation, row))

    starts = each(buckets, accumulate, each(len(digit), tally, jnp.zeros(buckets + 1, jnp.int32)))
    return each(len(digit), deal, (starts, jnp.zeros_like(digit)))[1]


def radix_order(digits: Array, width: int, start: Array) -> Array:
    """`start` reordered stably by `(k, n)` digits of `width` bits, the least significant first."""

    @sequential_vmap
    def passes(digits: Array, start: Array) -> Array:
        return each(len(digits), lambda k, done: _by_digit(at(digits, k), done, 2**width), start)  # type: ignore[no-any-return]

    return passes(digits, start)  # type: ignore[no-any-return]
