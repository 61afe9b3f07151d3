"""`goals`: marks each row with how far it misses them, which survival compares after feasibility.

While no point meets the goals, each one that the closest point misses is moved to just beyond that
point. So there is always a part of the front to spread over, and it closes in on the goals.
"""

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import argmin, count, join, rows
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Stage
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population, least_violating, map_populations

_ROOM = 0.15  # beyond the closest point, as a share of its own miss


def _units(goals: Array, points: Population) -> Array:
    """Half of what counts as a whole miss of each goal; 0 if the points show nothing.

    That is the goal's own size, as in goal programming. It means little for a goal near 0 or with
    an offset, so it is kept within reach of the points' median distance from the goal.
    """
    gaps = jnp.abs(points.objectives / 2 - goals[None] / 2)  # halves cannot overflow
    counted = points.valid[:, None] & (gaps > 0)
    ordered = lax.sort(jnp.where(counted, gaps, jnp.inf), dimension=0)
    median = jnp.take_along_axis(ordered, count(counted, axis=0)[None] // 2, axis=0)[0]
    return jnp.where(median < jnp.inf, jnp.clip(jnp.abs(goals) / 2, median / 5, median), 0)


def _misses(f: Array, goals: Array, scale: Array) -> Array:
    """By how much each objective is worse than its goal, free of units."""
    beyond = jnp.maximum(f / 2 - goals[None] / 2, 0)
    return jnp.minimum(beyond / jnp.where(scale > 0, scale, 1)[None], 1e15)


def _within_reach(goals: Array, scale: Array, points: Population) -> Array:
    """The goals, moved so that the closest of the points meets them."""
    misses = _misses(points.objectives, goals, scale)
    # The worst miss decides, since a sum would be least at the ends of a concave front.
    distance = jnp.max(misses, axis=1) + 0.05 * jnp.sum(misses, axis=1)
    closest = rows(
        points.objectives, argmin(jnp.where(least_violating(points.violation), distance, jnp.inf))
    )
    return jnp.where(closest > goals, closest + _ROOM * (closest - goals), goals)


class Goals(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.goals is not None

    def rows(self, points: Population) -> Population:
        return replace(points, shortfall=jnp.zeros_like(points.violation))

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        return replace(run, goal_scale=jnp.zeros_like(template.objectives[0]))

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        """The scale comes from the first points, and stays, so that the closest point is stable."""
        goals = jnp.asarray(plan.goals)
        scale = jnp.asarray(run.goal_scale)
        unset = (scale == 0) & (goals < jnp.inf)
        scale = lax.cond(
            jnp.any(unset), lambda: jnp.where(unset, _units(goals, points), scale), lambda: scale
        )
        reachable = _within_reach(goals, scale, join(run.state.population._bare(), points._bare()))

        def marked(points: Population) -> Population:
            misses = _misses(points.objectives, reachable, scale)
            return replace(points, shortfall=jnp.sum(misses, axis=1))

        return map_populations(marked, replace(run, goal_scale=scale)), marked(points)
