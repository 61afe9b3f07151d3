"""Gradient polish of a finished result."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core import checks
from jmoga._core.arrays import argmin, choose, count, extent, iota, is_traced, join, unit_range
from jmoga._core.struct import replace
from jmoga._gradients.descent import (
    Pace,
    check_optimizer,
    descend,
    objective_span,
    require_differentiable,
)
from jmoga._kernels import directions
from jmoga._kernels.geometry import polar
from jmoga._kernels.measures import mean_distance, volume
from jmoga._kernels.pairs import squared_distance, squared_shortfall
from jmoga._problem.evaluate import evaluate
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population
from jmoga._problem.problem import Problem
from jmoga._results.result import Result, rows_for
from jmoga._selection import mating
from jmoga._survival.thinning import front_mask


def _assign_directions(points: Population) -> Array:
    """One direction per row, handed out farthest first so that any number of rows is spread."""
    size, f = points.size, points.objectives
    weights = jnp.asarray(directions.automatic(f.shape[1], size), f.dtype)
    axes, units = polar(weights)[0].T, polar(unit_range(f, points.valid))[0].T

    def hand_out(
        state: tuple[Array, Array], _: None
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        gaps, free = state
        pick = argmin(-gaps)
        cost = jnp.where(points.valid, squared_distance(units, axes[:, pick]), 8)
        row = argmin(jnp.where(free, cost, jnp.inf))
        gaps = jnp.minimum(gaps, squared_distance(axes, axes[:, pick]))
        return (gaps, free & (iota(size) != row)), (row, pick)

    row, pick = lax.scan(hand_out, (4 + weights.max(axis=1), jnp.ones(size, bool)), length=size)[1]
    return jnp.zeros_like(weights).at[row].set(weights[pick])


def _is_better_front(new: Population, old: Population) -> Array:
    """By hypervolume up to three objectives, and beyond by IGD+ against both fronts together."""
    pool = join(new, old)
    best, is_new = front_mask(pool.objectives, pool.violation), iota(pool.size) < new.size
    low, high = extent(pool.objectives, best)
    f = (pool.objectives - low[None]) / jnp.where(high > low, high - low, 1)[None]
    sides = jnp.stack([is_new, ~is_new]) & (pool.violation == jnp.min(pool.violation))[None]
    if f.shape[1] <= 3:
        score = jax.vmap(lambda side: volume(f, jnp.full(f.shape[1], 1.1), side))(sides)
    else:
        score = -jax.vmap(lambda side: mean_distance(squared_shortfall, (f, side), (f, best)))(
            sides
        )
    return score[0] > score[1]


@functools.partial(jax.jit, static_argnums=3)
def _refine(problem: Problem, result: Result, steps: Array, optimizer: Any) -> Result:
    aims = _assign_directions(result._points)

    # Both stages run through one scan, so that the descent is compiled once.
    def stage(points: Population, steered: Array) -> tuple[Population, None]:
        share = jnp.where(steered, steps * 2 // 3, steps - steps * 2 // 3)
        pace = Pace(
            rate=(jnp.where(steered, 0.04, 0.01), 1e-4),
            softness=(0.01, 1e-3),  # a softer maximum pushes a concave front to its rim
        )
        old, new = descend(
            problem,
            points.x,
            points.valid,
            share,
            optimizer,
            pace,
            objective_span(points),
            aims,
            steered,
        )
        worse = mating.beats(old.objectives.T, old.violation, new.objectives.T, new.violation)
        new = choose(worse, old, new)
        return choose(~steered | _is_better_front(new, old), new, old), None

    points = lax.scan(stage, result._points, jnp.array([True, False]))[0]
    return replace(
        result,
        _points=points,
        mask=front_mask(points.objectives, points.violation),
        gradient_evaluations=result.gradient_evaluations + steps * count(result._points.valid),
    )


def refine(problem: Problem, result: Result, *, steps: int, optimizer: Any = None) -> Result:
    """Moves every point of a result downhill, and returns a new result.

    For two thirds of the `steps` the points follow evenly spread directions; that is kept only if
    it gives a better front. Then each point descends in all objectives at once. No point ends up
    dominated by the one it began as, out of bounds, or less feasible. Discrete variables stay as
    they are, and so does a point whose gradient is NaN.

    `optimizer` is any optax optimiser, run for each point on variables scaled to [0, 1]. The
    default is Adam with a falling rate.
    """
    checks.instance("problem", problem, Problem, "jmoga.Problem(fn, space)")
    checks.instance("result", result, Result, "the return value of jmoga.minimize")
    require_differentiable(problem)
    check_optimizer(optimizer)
    points = rows_for(Layout.of(problem.space), result, "result")
    made = jax.eval_shape(evaluate, problem, points.x)
    same_outputs = jax.tree.map(jnp.shape, vars(made)) == jax.tree.map(jnp.shape, vars(points))
    if not same_outputs or np.any(np.not_equal(problem.maximize, result._maximize)):
        raise ValueError("result is from a problem with other objectives, signs or aux outputs")
    steps = steps if is_traced(steps) else checks.whole("steps", steps, 2)
    return _refine(problem, result, jnp.asarray(steps, jnp.int32), optimizer)
