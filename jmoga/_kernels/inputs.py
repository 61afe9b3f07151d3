"""Checks the `(n, m)` arrays and masks that users pass to kernels and indicators."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core.arrays import float_dtype, is_traced, would_round
from jmoga._core.contexts import anywhere, float64


def as_array(value: Any) -> Any:
    """Host data stays on the host, in its own precision."""
    return jnp.asarray(value) if is_traced(value) or isinstance(value, Array) else np.asarray(value)


def points(f: Any, mask: Any, name: str = "f") -> tuple[Any, Any]:
    f = as_array(f)
    if f.ndim != 2 or f.shape[1] == 0:
        raise ValueError(
            f"{name} must have shape (points, objectives), got {f.shape}; use vmap for a batch"
        )
    if not any(jnp.issubdtype(f.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise TypeError(f"{name} must hold real numbers, got {f.dtype}")
    mask = np.ones(len(f), bool) if mask is None else as_array(mask)
    if mask.shape != f.shape[:1] or mask.dtype != bool:
        raise ValueError(
            f"mask must hold one boolean for each of the {len(f)} rows of {name}, "
            f"got {mask.dtype} of shape {mask.shape}"
        )
    return f, mask


def comparable(f: Any, mask: Any) -> tuple[Any, Any]:
    """`points`, with values that JAX would round replaced by their order within each column."""
    f, mask = points(f, mask)
    if not would_round(f):
        return f, mask
    f = np.asarray(f)
    competition_ranks = [np.unique(column, return_inverse=True)[1] for column in f.T]
    return np.stack(competition_ranks, axis=1).astype(np.int32), mask & ~np.any(f != f, axis=1)


def in_own_precision(function: Callable[..., Any], *arguments: Any) -> Any:
    """Where JAX would round a concrete argument: in float64, with results as NumPy values."""
    arguments = jax.tree.map(_unwrapped, arguments)
    wide = any(getattr(leaf, "dtype", None) == np.float64 for leaf in jax.tree.leaves(arguments))
    if not wide or float_dtype() == np.float64 or is_traced(arguments):
        return anywhere(function, *arguments)
    with jax.core.eval_context(), float64():
        return jax.tree.map(lambda leaf: np.asarray(leaf)[()], anywhere(function, *arguments))


def _unwrapped(leaf: Any) -> Any:
    """JAX would wrap large integers around, or round them to float32."""
    integers = isinstance(leaf, np.ndarray) and leaf.ndim and leaf.dtype.kind in "iu"
    return leaf.astype(float) if integers else leaf


def without_nan(f: Array, mask: Array) -> tuple[Array, Array]:
    mask = mask & ~jnp.any(jnp.isnan(f), axis=1)
    return jnp.where(mask[:, None], f, 0), mask


def real_without_nan(f: Array, mask: Array) -> tuple[Array, Array]:
    return without_nan(f.astype(float_dtype()), mask)
