"""The user's indicators of each generation's feasible front."""

import jax.numpy as jnp
from jax import lax

from jmoga._core import checks
from jmoga._core.arrays import bytes_of
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run, reported
from jmoga._engine.plan.stage import Stage
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population


class History(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return bool(plan.history)

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        shapes = {name: indicator.program.outputs for name, indicator in plan.history.items()}
        checks.fits(
            f"a history of {plan.history_length:,} generations",
            3 * plan.history_length * bytes_of(shapes),
            "record less, or run fewer generations",
        )
        blank = {k: jnp.zeros((plan.history_length, *v.shape), v.dtype) for k, v in shapes.items()}
        return replace(run, history=blank)

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        points, mask = reported(plan.stages, replace(run, starts=None))
        feasible = mask & (points.violation == 0)
        history = {
            name: lax.dynamic_update_index_in_dim(
                run.history[name], indicator(points.objectives, feasible), run.generation, 0
            )
            for name, indicator in plan.history.items()
        }
        return replace(run, history=history)
