"""Small array helpers. Indices and counts are int32 whether or not x64 is on."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.fusion import reduced

Tree = TypeVar("Tree")
_FEW_VALUES = 2**14  # up to here, the number of kernels matters more than their speed


def float_dtype() -> np.dtype[Any]:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def is_traced(tree: Any) -> bool:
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


def _reduction(plain: Any, operation: Any, identity: Any, values: Array, axis: int | None) -> Array:
    axes = tuple(range(values.ndim)) if axis is None else (axis % values.ndim,)
    if values.size <= _FEW_VALUES and max((values.shape[a] for a in axes), default=0) > 32:
        return reduced(operation, values, identity, axes)
    return plain(values, axes)


def total(values: Array, axis: int | None = 0) -> Array:
    return _reduction(lax.reduce_sum, lax.add, 0, values, axis)


def count(mask: Array, axis: int | None = None) -> Array:
    return total(lax.convert_element_type(mask, np.int32), axis)


def argmin(values: Array, axis: int = 0) -> Array:
    return lax.argmin(values, axis, np.dtype(np.int32))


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


def n_blocks(size: Any, block: int) -> Any:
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
    both = jnp.where(mask[:, None], lax.stop_gradient(jnp.concatenate([f, -f], axis=1)), jnp.inf)
    least = _reduction(lax.reduce_min, lax.min, np.inf, both, 0)
    low, high = least[: f.shape[1]], -least[f.shape[1] :]
    return jnp.where(low <= high, low, 0), jnp.where(low <= high, high, 0)


def rescale(f: Array, low: Array, high: Array) -> Array:
    """Maps each column's [low, high] to [0, 1]; a constant column is only shifted."""
    # Halves keep the span finite, and the clip keeps sums of squares finite.
    span = high / 2 - low / 2
    return jnp.clip((f / 2 - low[None] / 2) / jnp.where(span > 0, span, 0.5)[None], -1e15, 1e15)


def unit_range(f: Array, mask: Array) -> Array:
    return jnp.where(mask[:, None], rescale(f, *fixed_extent(f, mask)), 0)
