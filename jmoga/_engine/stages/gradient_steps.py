"""Every few generations, the children take gradient steps before they are evaluated."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.struct import replace
from jmoga._engine.gradients.descent import polish
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Stage
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population


def _steps(settings: Any, generation: Array) -> Array:
    due = (generation > 0) & (generation % settings.every == 0)
    return jnp.where(due, settings.steps, 0).astype(jnp.int32)


class GradientSteps(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.gradients is not None

    def candidates(self, plan: Any, run: Run, x: Array) -> Array:
        steps = _steps(plan.gradients, run.generation)
        return polish(plan.problem, plan.gradients.optimizer, steps, x, run.state.population)

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        spent = plan.size * plan.gradient_cost * _steps(plan.gradients, run.generation)
        return replace(run, gradient_evaluations=run.gradient_evaluations + spent)
