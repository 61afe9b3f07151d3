"""Gradient polish of a finished result."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._algorithms.selection import mating
from jmoga._algorithms.selection.fronts import front_mask
from jmoga._core import checks
from jmoga._core.arrays import (
    argmin,
    choose,
    count,
    extent,
    held_fixed,
    iota,
    is_traced,
    join,
    unit_range,
)
from jmoga._core.contexts import anywhere, on_any_mesh
from jmoga._core.programs import compiled
from jmoga._core.struct import replace
from jmoga._core.types import Count
from jmoga._core.warning_kinds import ResultWarning
from jmoga._engine.gradients.descent import (
    Descent,
    Pace,
    evaluations_per_step,
    first_state,
    objective_span,
)
from jmoga._engine.gradients.envelope import with_slopes
from jmoga._engine.gradients.settings import (
    GradientTransformation,
    Optimizer,
    require_differentiable,
)
from jmoga._engine.results.result import Result
from jmoga._engine.results.reuse import as_result, rows_for
from jmoga._engine.results.solutions import Solutions
from jmoga._kernels import directions
from jmoga._kernels.geometry import lowest, polar
from jmoga._kernels.measures import mean_distance, volume
from jmoga._kernels.pairs import squared_distance, squared_shortfall
from jmoga._problem.compiled import CompiledProblem, compile_problem, differentiated
from jmoga._problem.population import Population
from jmoga._problem.problem import Problem


def _assign_directions(points: Population) -> Array:
    """One direction per row, handed out farthest first so that any number of rows is spread."""
    size = points.size
    f = points.objectives
    weights = jnp.asarray(directions.automatic(f.shape[1], size), f.dtype)
    axes = polar(weights)[0].T
    units = polar(unit_range(f, points.valid))[0].T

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
    best = front_mask(pool.objectives, pool.violation)
    is_new = iota(pool.size) < new.size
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


def _keeping_the_ends(new: Population, old: Population) -> Population:
    """The best old point in an objective stays, unless a new one is as good in it."""
    level = jnp.min(old.violation)
    far = jnp.asarray(jnp.inf, old.x.dtype)
    ends = argmin(jnp.where((old.violation == level)[:, None], old.objectives, jnp.inf))

    # An end that stays may take the place of the new best in another objective.
    def restore(_: Any, new: Population) -> Population:
        reached = lowest(far, new.objectives, new.violation <= level)
        lost = old.objectives[ends, iota(len(ends))] < reached
        return choose(jnp.any(lost[:, None] & (ends[:, None] == iota(old.size)[None]), 0), old, new)

    return lax.fori_loop(0, len(ends), restore, new)


def _refine(
    problem: CompiledProblem, points: Population, steps: Array, optimizer: Optimizer | None
) -> tuple[Population, Array, Array, Array]:
    """The points, the mask of their front, whether any had a finite gradient, and their number."""
    points = replace(points, x=problem.domain.legal(points.x))
    tried = count(points.valid)
    aims = _assign_directions(points)
    fresh = first_state(problem, optimizer, points.x)

    # Both stages run through one scan, so that the descent is compiled once.
    def stage(carry: tuple[Population, Any], steered: Array) -> tuple[Any, Array]:
        points, state = carry
        share = jnp.where(steered, steps * 2 // 3, steps - steps * 2 // 3)
        pace = Pace(
            rate=(jnp.where(steered, 0.04, 0.01), 1e-4),
            softness=(0.01, 1e-3),  # a softer maximum pushes a concave front to its rim
        )
        span = objective_span(points)
        end = Descent(
            problem, points.x, points.valid, share, pace, span, aims, steered, optimizer
        ).run(state)
        old = end.origin
        new = end.best
        worse = mating.beats(old.objectives.T, old.violation, new.objectives.T, new.violation)
        new = _keeping_the_ends(choose(worse, old, new), old)
        # The user's optimiser goes on, so that its schedule runs once.
        state = fresh if optimizer is None else end.optimizer_state
        return (choose(~steered | _is_better_front(new, old), new, old), state), end.moved

    (points, _), moved = lax.scan(stage, (points, fresh), jnp.array([True, False]))
    return (
        points,
        front_mask(points.objectives, points.violation),
        jnp.any(moved & points.valid[None]),
        tried,
    )


_compiled_refine = compiled(_refine, static_argnums=3)


def _starting_rows(problem: CompiledProblem, result: Result) -> Population:
    """The result's rows, with room for the outputs of the problem as it is now."""
    points = rows_for(problem.layout, result, "result")
    shapes = problem.output_shapes()
    aux = [[leaf.shape[1:] for leaf in jax.tree.leaves(each.aux)] for each in (points, shapes)]
    same = points.objectives.shape[1:] == shapes.objectives.shape[1:] and sorted(aux[0]) == sorted(
        aux[1]
    )
    if not same or np.any(np.not_equal(problem.maximize, result._maximize)):
        raise ValueError("result is from a problem with other objectives, signs or aux outputs")
    blank = jax.tree.map(
        lambda leaf: np.zeros((points.size, *leaf.shape[1:]), leaf.dtype), shapes.aux
    )
    return replace(points, aux=blank, samples=None)


def refine(
    problem: Problem,
    result: Result | Solutions,
    *,
    steps: Count,
    optimizer: GradientTransformation | None = None,
) -> Result:
    """Polishes a front by gradient descent, if the function is differentiable.

    For two thirds of the steps the points follow evenly spread directions, which is kept only if it
    gives a better front. Then each point descends in all objectives at once. No point ends up
    dominated by the one it began as, out of bounds, or less feasible, and no end of the front is
    lost. Points move along equalities. Discrete variables stay as they are, and so does a point
    whose gradient is NaN.

    Args:
        problem: A `Problem` that is written in JAX, and is not stochastic.
        result: A result of `minimize` on that problem, or some solutions from one.
        steps: The number of gradient steps for each point; at least 2.
        optimizer: An optax optimiser. It runs for each point, on variables scaled to [0, 1]. By
            default it is Adam with a falling rate.

    Returns:
        A new `Result`. The steps count as its `gradient_evaluations`.

    Raises:
        ValueError: For a host or stochastic problem, or a result from another problem.

    Warns:
        ResultWarning: If every gradient is NaN or infinite.

    Example:
        >>> import jmoga
        >>> problem = jmoga.problems.zdt1(5)
        >>> rough = jmoga.minimize(problem, jmoga.NSGA2(20), key=0, generations=2)
        >>> polished = jmoga.refine(problem, rough, steps=200)
        >>> jmoga.indicators.scores(polished, problem)["igd_plus"] < 0.05
        True
    """
    checks.instance("problem", problem, Problem, "jmoga.Problem(fn, space)")
    result = as_result(result) if isinstance(result, Solutions) else result
    checks.instance("result", result, Result, "the return value of jmoga.minimize, or its front")
    require_differentiable(problem)
    method = Optimizer.of(optimizer)
    size = np.shape(result.mask)[-1]
    posed = differentiated(compile_problem(problem, [size] if method is None else [size, 1]))
    steps = (
        jnp.asarray(steps, jnp.int32)
        if is_traced(steps)
        else np.int32(checks.whole("steps", steps, 2))
    )
    arguments = held_fixed((posed, _starting_rows(posed, result), steps))
    call = on_any_mesh if is_traced(arguments) else anywhere
    points, mask, moved, tried = call(lambda *a: _compiled_refine(*a, method), *arguments)
    spent = result.gradient_evaluations + steps * evaluations_per_step(posed) * tried
    if not is_traced(moved) and tried and not moved:
        checks.warn(
            "refine changed nothing: every gradient is NaN or infinite; look for a sqrt, a norm or "
            "a `where` at 0 in the function",
            ResultWarning,
        )
    return replace(
        result,
        _points=with_slopes(posed, points),
        mask=mask,
        gradient_evaluations=spent,
        _layout=posed.layout,
        _host=False,
    )
