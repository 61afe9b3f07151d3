"""Newton steps onto the surface where equalities hold, for many points at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import iota

Residuals = Callable[[Array], Array]  # of rows scaled to their bounds, (n, d) to (n, k)
Limits = tuple[Any, Any]  # the bounds, on that scale
_PASSES = 4  # of holding the variables that reach a bound, within one step
_HELD = 1e-4  # a variable on a bound moves only where the others cannot do the work


def linearised(residuals: Residuals, unit: Array) -> tuple[Array, Array]:
    """Residuals `(n, k)` and their gradients `(n, k, d)`, both over the gradient's length."""
    h, pull = jax.vjp(residuals, unit)
    picks = jnp.broadcast_to(jnp.eye(h.shape[1], dtype=h.dtype)[:, None], (h.shape[1], *h.shape))
    slopes = jnp.moveaxis(jax.vmap(pull)(picks)[0], 0, 1)
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
    largest = jnp.max(jnp.abs(slopes), axis=2)
    usable = jnp.isfinite(h) & (largest > 0)
    slopes /= jnp.where(usable, largest, jnp.inf)[..., None]
    length = jnp.maximum(jnp.linalg.norm(slopes, axis=2), 1)
    return jnp.where(usable, h / (largest * length), 0), slopes / length[..., None]


def _eliminated(gram: Array, wanted: Array) -> Array:
    """Solves each point's positive definite system, by Gauss and Jordan's steps on all at once.

    LAPACK is slower below 30 equalities, and see `programs.must_run_alone`.
    """
    numbers = iota(wanted.shape[1])[:, None, None]

    def step(i: Array, table: Array) -> Array:
        row = lax.dynamic_index_in_dim(table, i, 0)
        row /= lax.dynamic_index_in_dim(row, i, 1)
        return jnp.where(numbers == i, row, table - lax.dynamic_index_in_dim(table, i, 1) * row)

    table = jnp.moveaxis(jnp.concatenate([gram, wanted[..., None]], axis=2), 0, 2)
    return lax.fori_loop(np.int32(0), np.int32(len(table)), step, table)[:, -1].T


def _multipliers(slopes: Array, freedom: Array, wanted: Array) -> Array:
    """Of the least move, weighted by `freedom`, that changes the residuals by `wanted`."""
    gram = jnp.einsum("nad,nbd->nab", slopes * freedom[:, None], slopes, precision="highest")
    if wanted.shape[1] == 1:
        return wanted / (gram[:, 0] + 1e-9)
    # The ridge lets equalities repeat each other.
    ridge = 1e-6 * jnp.diagonal(gram, axis1=1, axis2=2) + 1e-9
    gram += ridge[..., None] * jnp.eye(wanted.shape[1], dtype=gram.dtype)[None]
    return jnp.nan_to_num(_eliminated(gram, wanted), posinf=0, neginf=0)


def _along(slopes: Array, vectors: Array) -> Array:
    return jnp.sum(slopes * vectors[:, None], axis=2)


def project(
    residuals: Residuals, unit: Array, free: Array, steps: int, limits: Limits = (0, 1)
) -> Array:
    """Rows within the `limits` after `steps` Newton steps. Only the `free` columns move."""
    low, high = limits

    def step(_: Any, start: Array) -> Array:
        h, slopes = linearised(residuals, start)

        def settle(_: Any, unit: Array) -> Array:
            inside = (unit > low) & (unit < high)
            freedom = jnp.where(free, jnp.where(inside, 1, _HELD), 0).astype(h.dtype)
            weights = _multipliers(slopes, freedom, h + _along(slopes, unit - start))
            return jnp.clip(
                unit - freedom * jnp.sum(slopes * weights[..., None], axis=1), low, high
            )

        return lax.fori_loop(0, _PASSES, settle, start)

    return lax.fori_loop(0, steps, step, unit)


def tangent(
    residuals: Residuals, unit: Array, gradient: Array, free: Array, limits: Limits = (0, 1)
) -> Array:
    """The part of the gradient along the surface, and along the bounds that it presses on."""
    slopes = linearised(residuals, unit)[1]
    low, high = limits

    def pressing(found: Array) -> Array:
        return ((unit < low + 1e-4) & (found > 0)) | ((unit > high - 1e-4) & (found < 0))

    def settle(_: Any, found: Array) -> Array:
        freedom = jnp.where(free, jnp.where(pressing(found), _HELD, 1), 0).astype(unit.dtype)
        weights = _multipliers(slopes, freedom, _along(slopes, freedom * gradient))
        return gradient - jnp.sum(slopes * weights[..., None], axis=1)

    found = lax.fori_loop(0, _PASSES, settle, gradient)
    return jnp.where(free & ~pressing(found), found, 0)
