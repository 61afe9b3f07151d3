"""Moves children onto the equalities: by the function's derivatives, or by a model of it.

The model is a quadratic, fitted to the points that the run evaluates anyway. It is exact for a
linear equality once a few more points than variables have been seen.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core.arrays import choose
from jmoga._gradients import surface
from jmoga._kernels.regression import refitted, times
from jmoga._problem.compiled import CompiledProblem
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population
from jmoga._variation.newton import project

NEWTON_STEPS = 4
_PRODUCTS_UP_TO = 12  # variables; with more, the model has only their squares
_CURVATURE = 0.1  # where the points cannot tell, a plane is preferred


def _features(unit: Array) -> Array:
    centred, size = unit - 0.5, unit.shape[1]
    first, second = np.triu_indices(size) if size <= _PRODUCTS_UP_TO else (slice(None),) * 2
    curved = _CURVATURE * centred[:, first] * centred[:, second]
    return jnp.concatenate([jnp.ones_like(unit[:, :1]), centred, curved], axis=1)


def empty_model(template: Population) -> Array:
    assert template.equalities is not None
    return jnp.zeros(
        (_features(template.x).shape[1], template.equalities.shape[1]), template.x.dtype
    )


def fitted(model: Array, domain: Domain, points: Population, noisy: bool) -> Array:
    assert points.equalities is not None
    ridge = 0.01 if noisy else 1e-9 if model.dtype == jnp.float64 else 1e-4
    return refitted(
        model, _features(domain.to_unit(points.x)), points.equalities, points.valid, ridge
    )


def projected(problem: CompiledProblem, model: Array | None, x: Array) -> Array:
    domain, first = problem.domain, problem.domain.to_unit(x)
    residuals = (
        surface.residuals_of(problem, x) if model is None else lambda u: times(_features(u), model)
    )
    unit = project(residuals, first, surface.movable(domain), NEWTON_STEPS)
    return choose(jnp.all(jnp.isfinite(unit), axis=1), surface.at(domain, unit, x, first), x)
