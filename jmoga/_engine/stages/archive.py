"""The best points of the whole run, beside a population that may lose them."""

from typing import Any

from jmoga._algorithms.selection.constraints import Penalty, with_shortfall
from jmoga._algorithms.selection.fronts import front_mask, keep
from jmoga._core.arrays import join
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Stage
from jmoga._kernels.thinning import thin
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population


class Archive(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        if plan.archive is not None or shapes is None:
            return bool(plan.archive)
        if not plan.algorithm._traits.elitist:
            return shapes.constrained or plan.problem.stochastic
        return shapes.constrained and isinstance(plan.algorithm.constraints, Penalty)

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        return replace(run, archive=template.blank(plan.archive or run.state.population.size))

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        pool: Any = join(run.archive, points)
        best = front_mask(pool.objectives, with_shortfall(pool.violation, pool.shortfall))
        size = pool.size - points.size
        return replace(run, archive=keep(pool, thin(pool.objectives, best, size), size)), points

    def report(self, run: Any, points: Population) -> Population:
        return points if run.archive is None else join(points, run.archive._bare())
