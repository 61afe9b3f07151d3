"""Moves children onto the equalities: by the function's derivatives, or by a model of it."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import choose
from jmoga._core.struct import replace
from jmoga._gradients import surface
from jmoga._plan.plan import Plan
from jmoga._plan.run import Run
from jmoga._plan.stage import Stage
from jmoga._problem.domain import Domain
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._stages import quadratics
from jmoga._stages.many_constraints import MOST_EQUALITIES
from jmoga._variation.newton import Residuals, project

NEWTON_STEPS = 4


def _has_surface(plan: Plan, shapes: Outputs | None) -> bool:
    equal = shapes is not None and 0 < shapes.equalities.shape[1] <= MOST_EQUALITIES
    return plan.relaxed and equal and plan.problem.domain.has("real", "log")


def _projected(domain: Domain, residuals: Residuals, x: Array) -> Array:
    first = domain.to_unit(x)
    unit = project(residuals, first, surface.movable(domain), NEWTON_STEPS)
    return choose(jnp.all(jnp.isfinite(unit), axis=1), surface.at(domain, unit, x, first), x)


class DerivedEqualities(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return _has_surface(plan, shapes) and plan.differentiates

    def candidates(self, plan: Plan, run: Run, x: Array) -> Array:
        return _projected(plan.problem.domain, surface.residuals_of(plan.problem, x), x)

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        spent = NEWTON_STEPS * plan.size * (children.size == plan.size)
        return replace(run, gradient_evaluations=run.gradient_evaluations + spent)


class ModelledEqualities(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return _has_surface(plan, shapes) and not plan.differentiates

    def begin(self, plan: Plan, run: Run, template: Any) -> Run:
        return replace(run, model=quadratics.blank(template.x, template.equalities))

    def candidates(self, plan: Plan, run: Any, x: Array) -> Array:
        return _projected(plan.problem.domain, quadratics.residuals_of(run.model), x)

    def observe(self, plan: Plan, run: Any, points: Any) -> tuple[Run, Population]:
        model = quadratics.learnt(plan, run.model, points, points.equalities)
        return replace(run, model=model), points
