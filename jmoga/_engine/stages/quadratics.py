"""A model of constraints that have no derivatives, fitted to the points that are evaluated anyway.

It is exact for a linear constraint once a few more points than variables have been seen.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._algorithms.variation.newton import Residuals
from jmoga._core import thresholds
from jmoga._engine.plan.plan import Plan
from jmoga._kernels.regression import refitted, times
from jmoga._problem.population import Population

_CURVATURE = 0.1  # where the points cannot tell, a plane is preferred


def _features(unit: Array) -> Array:
    centred = unit - 0.5
    size = unit.shape[1]
    only_squares = thresholds.MODEL_WITHOUT_PRODUCTS.reached_by(size)
    first, second = (slice(None),) * 2 if only_squares else np.triu_indices(size)
    curved = _CURVATURE * centred[:, first] * centred[:, second]
    return jnp.concatenate([jnp.ones_like(unit[:, :1]), centred, curved], axis=1)


def blank(x: Array, values: Array) -> Array:
    return jnp.zeros((_features(x).shape[1], values.shape[1]), x.dtype)


def residuals_of(model: Array) -> Residuals:
    return lambda unit: times(_features(unit), model)


def _finite(values: Array) -> Array:
    return jnp.all(jnp.abs(values) < jnp.finfo(values.dtype).max, axis=1)


def errors(plan: Plan, model: Array, points: Population, values: Array) -> Array:
    """The model's mean error in each column, as one row."""
    missed = values - residuals_of(model)(plan.problem.domain.to_unit(points.x))
    counted = (points.valid & _finite(missed))[:, None]
    return jnp.nan_to_num(jnp.mean(jnp.abs(missed), axis=0, keepdims=True, where=counted))


def learnt(plan: Plan, model: Array, points: Population, values: Array) -> Array:
    ridge = 0.01 if plan.problem.stochastic else 1e-9 if points.x.dtype == jnp.float64 else 1e-4
    features = _features(plan.problem.domain.to_unit(points.x))
    return refitted(model, features, values, points.valid & _finite(values), ridge)
