"""Moves children onto the equalities: by the function's derivatives, or by a model of it."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.variation.newton import Residuals, project
from jmoga._core import thresholds
from jmoga._core.arrays import choose
from jmoga._core.struct import replace
from jmoga._engine.gradients import surface
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Stage
from jmoga._engine.stages import correction_share, quadratics
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population

NEWTON_STEPS = 4


def _has_surface(plan: Plan, shapes: Outputs | None) -> bool:
    number = 0 if shapes is None else shapes.equalities.shape[1]
    few = number > 0 and not thresholds.MANY_EQUALITIES.reached_by(number)
    return plan.relaxed and few and plan.problem.domain.has("real", "log")


class _NewtonSteps(Stage):
    def _residuals(self, plan: Plan, run: Any, x: Array) -> Residuals:
        raise NotImplementedError

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        return replace(run, newton_rates=jnp.array(correction_share.FIRST_RATES, template.x.dtype))

    def candidates(self, plan: Plan, run: Any, x: Array) -> Array:
        domain = plan.problem.domain
        first = domain.to_unit(x)
        residuals = self._residuals(plan, run, x)
        free = surface.movable(domain)
        unit = project(residuals, first, free, NEWTON_STEPS, domain.unit_limits())
        chosen = correction_share.chosen(run.newton_rates, run.generation, len(x))
        chosen &= jnp.all(jnp.isfinite(unit), axis=1)
        return choose(chosen, surface.at(domain, unit, x, first), x)

    def observe(self, plan: Plan, run: Any, points: Population) -> tuple[Run, Population]:
        rates = correction_share.updated(run.newton_rates, plan, run, points)
        points = correction_share.without_strays(run.newton_rates, run, points)
        return replace(run, newton_rates=rates), points

    def carried_over(self, old: Run, new: Run) -> Run:
        return replace(new, newton_rates=old.newton_rates)


class DerivedEqualities(_NewtonSteps):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return _has_surface(plan, shapes) and plan.differentiates

    def _residuals(self, plan: Plan, run: Run, x: Array) -> Residuals:
        return surface.residuals_of(plan.problem, x)

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        spent = NEWTON_STEPS * plan.size * (children.size == plan.size)
        return replace(run, gradient_evaluations=run.gradient_evaluations + spent)


class ModelledEqualities(_NewtonSteps):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return _has_surface(plan, shapes) and not plan.differentiates

    def _residuals(self, plan: Plan, run: Any, x: Array) -> Residuals:
        return quadratics.residuals_of(run.model)

    def begin(self, plan: Plan, run: Run, template: Any) -> Run:
        model = quadratics.blank(template.x, template.equalities)
        return replace(super().begin(plan, run, template), model=model)

    def observe(self, plan: Plan, run: Any, points: Any) -> tuple[Run, Population]:
        near = correction_share.for_a_model(run.newton_rates, run.generation > 0, run, points)
        model = quadratics.learnt(plan, run.model, near, points.equalities)
        return super().observe(plan, replace(run, model=model), points)
