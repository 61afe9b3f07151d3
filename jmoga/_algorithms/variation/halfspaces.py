"""Steps towards hundreds of constraints, at the cost of one gradient each, however many they are.

The violated constraints, weighted by their violations, add up to one half-space that holds the
feasible set. A step projects onto it and onto the last one. For linear equalities, that is Craig's
method of conjugate gradients.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.variation.newton import Limits, Residuals

_PROBE = 0.003  # of each variable's range
_MARGIN = 0.06  # it aims inside by this share of the worst violation
_ROUNDING = 1e-5  # and by this share of a variable's range, so that rounding cannot stall it
_LONGEST = 0.5  # change of a variable in one step, on its range


def _dot(a: Array, b: Array) -> Array:
    return jnp.sum(a * b, axis=1, keepdims=True)


def _inverse_slopes(residuals: Residuals, unit: Array, noise: Array, limits: Limits) -> Array:
    """Of each constraint, from its changes along a random line through each row."""
    change = jnp.abs(residuals(jnp.clip(unit + _PROBE * noise, *limits)) - residuals(unit))
    slopes = jnp.mean(change, axis=0, keepdims=True, where=jnp.isfinite(change)) / _PROBE
    return jnp.where(slopes > 1e-30, 1 / slopes, 0)


def approach(
    residuals: Residuals,
    n_inequalities: int,
    unit: Array,
    free: Array,
    noise: Array,
    steps: Array,
    limits: Limits = (0, 1),
) -> Array:
    """Rows within the `limits`, as near to feasible as `steps` bring them. Feasible rows stay.

    `residuals` gives the inequalities, and then any equalities. `noise` is like `unit`.
    """
    weights = _inverse_slopes(residuals, unit, jnp.where(free, noise, 0), limits)
    low, high = limits
    one_sided = (jnp.arange(weights.shape[1]) < n_inequalities)[None]

    def step(_: Any, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        unit, last, best, least = carry
        values, pull = jax.vjp(residuals, unit)
        values = jnp.where(jnp.isinf(values), 0, values * weights)
        worst = jnp.max(jnp.where(one_sided, values, jnp.abs(values)), 1, keepdims=True, initial=0)
        margin = jnp.where(worst > 0, _MARGIN * worst + _ROUNDING, 0)
        missed = jnp.where(one_sided, jnp.maximum(values + margin, 0), values)
        missed = jnp.where(weights > 0, missed, 0)
        slope = pull(missed * weights)[0]
        held = ~free | ((unit <= low) & (slope > 0)) | ((unit >= high) & (slope < 0))
        slope = jnp.where(held | ~jnp.isfinite(slope), 0, slope)
        slope -= 0.999 * jnp.minimum(_dot(slope, last), 0) / (_dot(last, last) + 1e-30) * last
        move = jnp.nan_to_num(_dot(missed, missed) / (_dot(slope, slope) + 1e-30) * slope)
        move /= jnp.maximum(jnp.max(jnp.abs(move), axis=1, keepdims=True) / _LONGEST, 1)
        moved = jnp.clip(unit - move, low, high)
        closer = worst < least
        return moved, unit - moved, jnp.where(closer, unit, best), jnp.where(closer, worst, least)

    start = unit, jnp.zeros_like(unit), unit, jnp.full_like(unit[:, :1], jnp.inf)
    return lax.fori_loop(0, steps, step, start)[2]
