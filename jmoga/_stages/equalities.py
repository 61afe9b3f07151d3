"""Moves children onto the equalities: by the function's derivatives, or by a model of it.

The model is a quadratic, fitted to the points that the run evaluates anyway. It is exact for a
linear equality once a few more points than variables have been seen.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core.arrays import choose
from jmoga._core.struct import replace
from jmoga._gradients import surface
from jmoga._kernels.regression import refitted, times
from jmoga._plan.plan import Plan
from jmoga._plan.run import Run
from jmoga._plan.stage import Stage
from jmoga._problem.domain import Domain
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._variation.newton import Residuals, project

NEWTON_STEPS = 4
_PRODUCTS_UP_TO = 12  # variables; with more, the model has only their squares
_CURVATURE = 0.1  # where the points cannot tell, a plane is preferred


def _features(unit: Array) -> Array:
    centred, size = unit - 0.5, unit.shape[1]
    first, second = np.triu_indices(size) if size <= _PRODUCTS_UP_TO else (slice(None),) * 2
    curved = _CURVATURE * centred[:, first] * centred[:, second]
    return jnp.concatenate([jnp.ones_like(unit[:, :1]), centred, curved], axis=1)


def _has_surface(plan: Plan, shapes: Outputs | None) -> bool:
    equal = shapes is not None and shapes.equalities.shape[1] > 0
    return plan.relaxed and equal and plan.problem.domain.has("real", "log")


def _projected(domain: Domain, residuals: Residuals, x: Array) -> Array:
    first = domain.to_unit(x)
    unit = project(residuals, first, surface.movable(domain), NEWTON_STEPS)
    return choose(jnp.all(jnp.isfinite(unit), axis=1), surface.at(domain, unit, x, first), x)


class DerivedEqualities(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.differentiates

    def candidates(self, plan: Plan, run: Run, x: Array) -> Array:
        return _projected(plan.problem.domain, surface.residuals_of(plan.problem, x), x)

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        spent = NEWTON_STEPS * plan.size * (children.size == plan.size)
        return replace(run, gradient_evaluations=run.gradient_evaluations + spent)


class ModelledEqualities(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return _has_surface(plan, shapes) and not plan.differentiates

    def begin(self, plan: Plan, run: Run, template: Any) -> Run:
        shape = _features(template.x).shape[1], template.equalities.shape[1]
        return replace(run, model=jnp.zeros(shape, template.x.dtype))

    def candidates(self, plan: Plan, run: Any, x: Array) -> Array:
        return _projected(plan.problem.domain, lambda unit: times(_features(unit), run.model), x)

    def observe(self, plan: Plan, run: Any, points: Any) -> tuple[Run, Population]:
        ridge = 0.01 if plan.problem.stochastic else 1e-9 if points.x.dtype == jnp.float64 else 1e-4
        features = _features(plan.problem.domain.to_unit(points.x))
        model = refitted(run.model, features, points.equalities, points.valid, ridge)
        return replace(run, model=model), points
