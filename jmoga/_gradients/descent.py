"""Gradient descent on many points at once, each along a scalarisation of its own.

A point minimises a soft maximum of its scaled objectives' excess over an anchor. The anchor is
either where the point began, so that it gains in every objective, or a place on a given direction.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core import checks
from jmoga._core.arrays import choose, count, extent
from jmoga._core.struct import Struct, settle, static
from jmoga._problem.domain import Domain
from jmoga._problem.evaluate import evaluate, is_constrained, output_shapes
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population, least_violating
from jmoga._problem.problem import Problem

# Slopes are often infinite on a bound (a square root at 0), so a step covers only part of the way.
_SHARE_OF_ROOM = 0.5
_LEAST_ROOM = 1e-7


class GradientSteps(Struct):
    """For `minimize`: every `every` generations, each child takes `steps` gradient steps.

    `optimizer` is any optax optimiser, and by default Adam with a falling rate.
    """

    steps: Any = 10
    _: dataclasses.KW_ONLY
    every: Any = 5
    optimizer: Any = static(default=None)

    def __post_init__(self) -> None:
        settle(
            self,
            steps=checks.whole("steps", self.steps, 2),
            every=checks.whole("every", self.every),
        )
        check_optimizer(self.optimizer)


def check_optimizer(optimizer: Any) -> None:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be like optax.adam(0.01), got {optimizer!r}")


def require_differentiable(problem: Problem) -> None:
    if problem.host:
        raise ValueError(
            "gradients need a function written in JAX, but this problem has host=True; rewrite it "
            "with jax.numpy, or go without gradients"
        )
    if not any(slot.kind in ("real", "log") for slot in Layout.of(problem.space).slots):
        raise ValueError("gradients need a Real variable, but every variable here is discrete")


class Pace(NamedTuple):
    """The first and last values of the default optimiser's rate and of the soft maximum's width."""

    rate: tuple[Any, Any]
    softness: tuple[Any, Any]


class _Descent(NamedTuple):
    unit: Array  # the variables, scaled to their bounds
    sound: Array  # the last `unit` with a finite gradient
    optimizer_state: Any
    origin: Population
    best: Population
    ideal: Array


def descend(
    problem: Problem,
    x: Array,
    active: Array,
    steps: Any,
    optimizer: Any,
    pace: Pace,
    span: Array,
    directions: Array | None = None,
    steered: Any = False,
) -> tuple[Population, Population]:
    """The points as they began, and the best that each became.

    While `steered`, points follow `directions`, and the last place that is no less feasible is the
    best. Otherwise a place must also be no worse than the beginning in any objective.
    """
    import optax  # slow to import, and most runs need no gradients

    domain, steered = Domain.of(problem.space), jnp.asarray(steered)
    constrained = is_constrained(output_shapes(problem, 1))
    method = optax.with_extra_args_support(
        # A short memory, because slopes shrink a hundredfold on the way to the front.
        optax.adam(1.0, b1=0.8, b2=0.9) if optimizer is None else optimizer
    )
    low, high = domain.search_box()
    movable, first = domain.discrete(False, high > low), domain.to_unit(x)

    def measure(unit: Array, x: Array, first: Array) -> tuple[tuple[Array, Array], Population]:
        exact = jnp.where(movable & (unit != first), domain.from_unit(unit), x)
        # The value is the legal point; the slope ignores the clipping that made it legal.
        slope = jnp.where(movable, (high - low) * domain.where(("log",), exact, 1), 0)
        moved = lax.stop_gradient(exact) + lax.stop_gradient(slope) * (
            unit - lax.stop_gradient(unit)
        )
        points = evaluate(problem, moved)
        return (points.objectives, points.violation), points

    def step(index: Array, state: _Descent) -> _Descent:
        done = jnp.asarray(index, x.dtype) / jnp.asarray(jnp.maximum(steps - 1, 1), x.dtype)
        rate, softness = (start * (end / start) ** done**2 for start, end in pace)
        values, pull, points = jax.vjp(lambda u: measure(u, x, first), state.unit, has_aux=True)
        f, violation = values
        origin = choose(index == 0, points, state.origin)
        counted = active & points.valid & (violation <= origin.violation)
        ideal = jnp.minimum(state.ideal, jnp.min(f, 0, where=counted[:, None], initial=jnp.inf))
        scale, anchor = span, origin.objectives
        if directions is not None:
            reach = extent(f, active & points.valid)[1] - ideal
            scale = jnp.where(steered & (reach > 0), reach, span)
            level = jnp.sum((f - ideal[None]) / scale[None], axis=1, keepdims=True)
            # Aiming a little past a zero weight makes the rim of the front press outwards.
            aim = jnp.where(directions > 0, level * directions, -3 * softness)
            anchor = jnp.where(steered, ideal[None] + aim * scale[None], anchor)

        def merit(f: Array, anchor: Array) -> Array:
            return softness * jax.nn.logsumexp((f - anchor) / scale[None] / softness, axis=1)

        weight = jnp.zeros_like(violation)
        (gradient,) = pull((jax.grad(lambda f: merit(f, anchor).sum())(f), weight))
        if constrained:
            # Outweighing the objectives twofold brings a point back, in any units.
            back = pull((jnp.zeros_like(f), jnp.ones_like(violation)))[0]
            length = jnp.linalg.norm(back, axis=1)
            weight = 2 * jnp.linalg.norm(gradient, axis=1) / jnp.where(length > 0, length, jnp.inf)
            gradient += weight[:, None] * back
        gradient = jnp.where(movable, gradient, 0)
        finite = points.valid & jnp.all(jnp.isfinite(gradient), axis=1)
        gradient = jnp.where(finite[:, None], gradient, 0)

        def update(gradient: Array, own_state: Any, unit: Array, row: tuple[Array, ...]) -> Any:
            x, first, anchor, weight, value = row

            def value_fn(unit: Array) -> Array:
                f, violation = measure(unit[None], x[None], first[None])[0]
                return (merit(f, anchor[None]) + weight * violation)[0]

            extras = {"value": value, "grad": gradient, "value_fn": value_fn}
            with jax.numpy_dtype_promotion("standard"):  # optax mixes its int count with floats
                return method.update(gradient, own_state, unit, **extras)

        row = (x, first, anchor, weight, merit(f, anchor) + weight * violation)
        change, optimizer_state = jax.vmap(update)(gradient, state.optimizer_state, state.unit, row)
        change = jnp.nan_to_num(change * rate if optimizer is None else change)
        room = (jnp.maximum(side - _LEAST_ROOM, 0) for side in (state.unit, 1 - state.unit))
        down, up = (_SHARE_OF_ROOM * side for side in room)
        ahead = state.unit + jnp.clip(change, -down, up)
        sound = choose(finite, state.unit, state.sound)

        def gain(points: Population) -> Array:
            change = (points.objectives - origin.objectives) / scale[None]
            return jnp.max(change, axis=1) + 0.01 * jnp.sum(change, axis=1)

        held = choose(index == 0, points, state.best)
        improves = jnp.all(f <= origin.objectives, axis=1) & (gain(points) < gain(held))
        tied = (violation == held.violation) & (steered | improves)
        best = choose(active & points.valid & ((violation < held.violation) | tied), points, held)
        unit = choose(finite, ahead, (state.unit + sound) / 2)
        return _Descent(unit, sound, optimizer_state, origin, best, ideal)

    blank = jax.eval_shape(evaluate, problem, x).blank(len(x))
    state = _Descent(first, first, jax.vmap(method.init)(first), blank, blank, span + jnp.inf)
    state = lax.fori_loop(jnp.int32(0), jnp.asarray(steps, jnp.int32), step, state)
    return state.origin.only(active), state.best.only(active)


def objective_span(population: Population) -> Array:
    low, high = extent(population.objectives, least_violating(population.violation))
    return jnp.where(high > low, high - low, jnp.where(high != 0, jnp.abs(high), 1))


def polish(
    problem: Problem, settings: GradientSteps, generation: Array, x: Array, members: Population
) -> tuple[Array, Array]:
    """The children after their gradient steps, if any are due, and the evaluations spent."""
    due = (generation > 0) & (generation % settings.every == 0)
    steps, active = jnp.where(due, settings.steps, 0).astype(jnp.int32), jnp.ones(len(x), bool)
    pace = Pace(rate=(0.03, 0.003), softness=(0.02, 0.005))
    best = descend(problem, x, active, steps, settings.optimizer, pace, objective_span(members))[1]
    return choose(best.valid, best.x, x), steps * count(active)
