"""Checks the `(n, m)` arrays and masks that users pass to kernels and indicators."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core.arrays import float_dtype, is_traced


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
    if isinstance(f, np.ndarray) and f.dtype.kind in "iu" and np.any(np.abs(f) >= 2**31):
        f = f.astype(np.float64)  # JAX would wrap these around
    mask = np.ones(len(f), bool) if mask is None else as_array(mask)
    if mask.shape != f.shape[:1] or mask.dtype != bool:
        raise ValueError(
            f"mask must hold one boolean for each of the {len(f)} rows of {name}, "
            f"got {mask.dtype} of shape {mask.shape}"
        )
    return f, mask


def without_nan(f: Array, mask: Array) -> tuple[Array, Array]:
    mask = mask & ~jnp.any(jnp.isnan(f), axis=1)
    return jnp.where(mask[:, None], f, 0), mask


def real_without_nan(f: Array, mask: Array) -> tuple[Array, Array]:
    return without_nan(f.astype(float_dtype()), mask)
