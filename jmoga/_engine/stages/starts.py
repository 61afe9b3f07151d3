"""Start points: evaluated as given in the first generation, and returned unless dominated."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.selection.fronts import front_mask
from jmoga._core.arrays import choose, iota, join, take
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Stage
from jmoga._kernels.sorting import order_of_integers
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population


def _with_starts(plan: Any, x: Array, due: Any) -> Array:
    given = plan.problem.domain.legal(plan.starts.x.astype(x.dtype))
    return choose(jnp.asarray(plan.starts.given) & due, given, x)


class Starts(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.starts is not None

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        # One lucky draw must not bring a start point back.
        return (
            run if plan.problem.stochastic else replace(run, starts=template.blank(plan.first_size))
        )

    def first(self, plan: Plan, x: Array) -> Array:
        return _with_starts(plan, x, True)

    def candidates(self, plan: Plan, run: Run, x: Array) -> Array:
        return x if len(x) < plan.first_size else _with_starts(plan, x, run.generation == 0)

    def close(self, plan: Any, run: Run, children: Population) -> Run:
        if run.starts is None or children.size < plan.first_size:
            return run
        given = children.only(jnp.asarray(plan.starts.given))
        return replace(run, starts=choose(run.generation == 0, given, run.starts))

    def report(self, run: Any, points: Population) -> Population:
        """Those that nothing dominates take the places of rows that are not on the front."""
        if run.starts is None:
            return points
        pool = join(points, run.starts._bare())
        best = front_mask(pool.objectives, pool.violation)
        own = iota(pool.size) < points.size
        priority = jnp.where(best, 0, jnp.where(own & pool.valid, 1, 2))
        return take(pool.only(best | own), order_of_integers(priority, 3)[: points.size])
