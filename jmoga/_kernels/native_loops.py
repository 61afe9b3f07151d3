"""Loops that visit one row at a time, for a CPU.

XLA turns a loop whose body touches under 1 KB into a single native kernel, at a few nanoseconds a
step. An array is updated in place only if each read either feeds its write or follows it.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jmoga._core.arrays import iota
from jmoga._core.types import Count


def at(array: Array, index: Count) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Count, value: Any) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def each(size: int, visit: Callable[[Array, Any], Any], state: Any) -> Any:
    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        return carry[0] + 1, visit(*carry)

    return lax.while_loop(lambda carry: carry[0] < size, step, (jnp.int32(0), state))[1]


@sequential_vmap
def running_max(values: Array) -> Array:
    def visit(row: Array, found: Array) -> Array:
        return put(found, row, jnp.maximum(at(found, row), at(found, jnp.maximum(row - 1, 0))))

    return each(len(values), visit, values)


def radix_order(digits: Array, width: int) -> Array:
    """The stable order by `(k, n)` digits of `width` bits, the least significant first.

    The k passes lie end to end: each has its own buckets, and writes the next pass's rows.
    """
    passes, size = digits.shape

    @sequential_vmap
    def ordered(buckets: Array) -> Array:
        def accumulate(bucket: Array, ends: Array) -> Array:
            return put(ends, bucket + 1, at(ends, bucket) + at(ends, bucket + 1))

        def deal(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            ends, line = state
            row = at(line, turn)
            bucket = at(buckets, row)
            ends = put(ends, bucket, at(ends, bucket) + 1)
            return ends, put(line, at(ends, bucket) + (size - 1), row + size)

        sizes = jnp.zeros((passes << width) + 1, jnp.int32).at[buckets + 1]
        counted = sizes.add(1, mode="promise_in_bounds", wrap_negative_indices=False)
        ends = each(passes << width, accumulate, counted)
        line = iota(len(buckets) + size)
        return each(len(buckets), deal, (ends, line))[1][-size:] - len(buckets)

    return ordered((digits + (iota(passes) << width)[:, None]).ravel())
