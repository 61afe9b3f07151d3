"""Small array helpers. Indices and counts are int32 whether or not x64 is on."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jmoga._core.fusion import fused_reduce
from jmoga._core.types import Count, Number, PyTree

Tree = TypeVar("Tree")
_FEW_VALUES = 2**14  # up to here, the number of kernels matters more than their speed


def float_dtype() -> np.dtype[Any]:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_key(value: Any) -> bool:
    return isinstance(value, Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def raw(value: Any) -> Any:
    """A JAX key as its words, which NumPy can hold; anything else as it is."""
    return jax.random.key_data(value) if is_key(value) else value


def held_fixed(tree: Tree) -> Tree:
    """`stop_gradient` that leaves concrete arrays alone."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


def would_round(array: Any) -> bool:
    """Whether JAX, as it is set now, would lose any of this array's digits."""
    narrow = jax.dtypes.canonicalize_dtype(array.dtype)
    if narrow == array.dtype or is_traced(array):
        return False
    with np.errstate(all="ignore"):
        wide = np.asarray(array)
        return not np.array_equal(wide.astype(narrow), wide, equal_nan=True)


def bytes_of(shapes: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))


def iota(size: int) -> Array:
    return lax.iota(np.int32, size)


def total(values: Array, axis: int | None = 0) -> Array:
    axes = tuple(range(values.ndim)) if axis is None else (axis % values.ndim,)
    if values.size <= _FEW_VALUES and max((values.shape[a] for a in axes), default=0) > 32:
        return fused_reduce(lax.add, values, 0, axes)
    return lax.reduce_sum(values, axes)


def count(mask: Array, axis: int | None = None) -> Array:
    return total(lax.convert_element_type(mask, np.int32), axis)


def sortable(values: Array) -> Array:
    """Integers in the same order as the values, with -0.0 equal to 0.0.

    A CPU finds the least of integers several times faster, since it need not look out for NaN.
    """
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values
    bits = nonnegative_key(values)
    return jnp.where(values == 0, 0, jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits))


def nonnegative_key(values: Array) -> Array:
    """`sortable` at no cost, for floats that are known to be at least +0.0."""
    return lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))


def from_sortable(keys: Array, dtype: DTypeLike) -> Array:
    bits = jnp.where(keys < 0, keys ^ jnp.iinfo(keys.dtype).max, keys)
    return lax.bitcast_convert_type(bits, dtype)


def greater(a: Array, b: Number) -> Array:
    """`maximum` in one instruction rather than three, for values that are never NaN."""
    return jnp.where(a > b, a, b)


def lesser(a: Array, b: Number) -> Array:
    return jnp.where(a < b, a, b)


def minima(*keys: Array) -> Any:
    """The least of each of two or more integer arrays along its last axis, all in one kernel.

    The kernel includes whatever computes the arrays, so they are never stored.
    """
    tops = tuple(np.array(jnp.iinfo(each.dtype).max, each.dtype) for each in keys)
    return lax.reduce(keys, tops, lambda a, b: tuple(map(lax.min, a, b)), (keys[0].ndim - 1,))


def least(values: Array) -> Array:
    """Of a vector without NaN, in one kernel."""
    keys = sortable(lax.stop_gradient(values))
    return from_sortable(
        fused_reduce(lax.min, keys, int(jnp.iinfo(keys.dtype).max), (0,)), values.dtype
    )


def argmin(values: Array, axis: int = 0) -> Array:
    """The first of the least values, none of which may be NaN."""
    return lax.argmin(sortable(lax.stop_gradient(values)), axis, np.dtype(np.int32))


def rows(array: Array, index: Array) -> Array:
    """`array[index]` for indices known to be in range, which compiles to less."""
    index = jnp.asarray(index)
    layout = lax.GatherDimensionNumbers(
        tuple(range(index.ndim, index.ndim + array.ndim - 1)), (0,), (0,)
    )
    return lax.gather(
        array,
        lax.expand_dims(index, (-1,)),
        layout,
        (1, *array.shape[1:]),
        mode="promise_in_bounds",
    )


def take(tree: Tree, index: Array) -> Tree:
    return jax.tree.map(lambda leaf: rows(leaf, index), tree)


def join(*trees: Tree) -> Tree:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees)


def choose(condition: Array, yes: Tree, no: Tree) -> Tree:
    """`where` over a tree, with the condition on each leaf's leading axes."""

    def select(a: Array, b: Array) -> Array:
        spare_axes = tuple(range(condition.ndim, jnp.ndim(a)))
        return jnp.where(jnp.expand_dims(condition, spare_axes), a, b)

    return jax.tree.map(select, yes, no)


def n_blocks(size: Count, block: int) -> Any:
    """How many blocks hold `size` rows."""
    return (size + block - 1) // block


def round_up(size: int, multiple: int) -> int:
    return int(n_blocks(size, multiple)) * multiple


def pad_last(array: Array, size: int, value: Any = 0) -> Array:
    widths = [(0, 0, 0)] * (array.ndim - 1) + [(0, size - array.shape[-1], 0)]
    return lax.pad(array, jnp.asarray(value, array.dtype), widths)


def extent(f: Array, mask: Array) -> tuple[Array, Array]:
    """The least and greatest value of each column over the masked rows; 0 if there are none."""
    low = jnp.min(f, axis=0, where=mask[:, None], initial=jnp.inf)
    high = jnp.max(f, axis=0, where=mask[:, None], initial=-jnp.inf)
    return jnp.where(low <= high, low, 0), jnp.where(low <= high, high, 0)


def fixed_extent(f: Array, mask: Array) -> tuple[Array, Array]:
    """`extent` in fewer kernels, and with no derivative."""
    keys = sortable(lax.stop_gradient(f.T))
    top = jnp.iinfo(keys.dtype).max
    lowest, inverted = minima(jnp.where(mask[None], keys, top), jnp.where(mask[None], ~keys, top))
    low = from_sortable(lowest, f.dtype)
    high = from_sortable(~inverted, f.dtype)
    return jnp.where(lowest < top, low, 0), jnp.where(lowest < top, high, 0)


def rescale(f: Array, low: Array, high: Array) -> Array:
    """Maps each column's [low, high] to [0, 1]; a constant column is only shifted."""
    # Halves keep the span finite, and the clip keeps sums of squares finite.
    span = high / 2 - low / 2
    return jnp.clip((f / 2 - low[None] / 2) / jnp.where(span > 0, span, 0.5)[None], -1e15, 1e15)


def unit_range(f: Array, mask: Array) -> Array:
    return jnp.where(mask[:, None], rescale(f, *fixed_extent(f, mask)), 0)
