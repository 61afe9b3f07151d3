"""Gradient descent on many points at once, each along a scalarisation of its own.

A point minimises a soft maximum of its scaled objectives' excess over an anchor. The anchor is
either where the point began, so that it gains in every objective, or a place on a given direction.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.variation import newton
from jmoga._core.arrays import choose, extent
from jmoga._core.struct import Struct, static
from jmoga._engine.gradients import surface
from jmoga._engine.gradients.settings import Optimizer
from jmoga._problem.compiled import CompiledProblem, blank_rows, evaluate
from jmoga._problem.population import Population, least_violating

# Slopes are often infinite on a bound (a square root at 0), so a step covers only part of the way.
_SHARE_OF_ROOM = 0.5
_LEAST_ROOM = 1e-7
_NEWTON_STEPS = 2


class Pace(NamedTuple):
    """The first and last values of the default optimiser's rate and of the soft maximum's width."""

    rate: tuple[Any, Any]
    softness: tuple[Any, Any]


class Progress(NamedTuple):
    unit: Array  # the variables, scaled to their bounds
    sound: Array  # the last `unit` with a finite gradient
    optimizer_state: Any
    origin: Population  # the points as they began
    best: Population
    ideal: Array
    moved: Array  # which points have had a finite gradient


class _Aim(NamedTuple):
    anchor: Array
    scale: Array
    softness: Array

    def merit(self, f: Array) -> Array:
        excess = (f - self.anchor) / self.scale[None]
        return self.softness * jax.nn.logsumexp(excess / self.softness, axis=1)


def _has_equalities(problem: CompiledProblem) -> bool:
    return bool(problem.output_shapes().equalities.shape[1])


def evaluations_per_step(problem: CompiledProblem) -> int:
    """On a surface, a step also needs the slope there, and Newton steps back onto it."""
    return 2 + _NEWTON_STEPS if _has_equalities(problem) else 1


class Descent(Struct):
    """The settings of one descent from the rows `x`.

    While `steered`, points follow `directions`, and the last place that is no less feasible is the
    best. Otherwise a place must also be no worse than the beginning in any objective.
    """

    problem: CompiledProblem
    x: Array
    active: Array
    steps: Any
    pace: Pace
    span: Array
    directions: Array | None
    steered: Any
    optimizer: Optimizer | None = static()

    def run(self, optimizer_state: Any) -> Progress:
        unit = self.problem.domain.to_unit(self.x)
        blank = blank_rows(self.problem, self.problem.output_shapes(), len(self.x))
        unmoved = jnp.zeros(len(unit), bool)
        start = Progress(unit, unit, optimizer_state, blank, blank, self.span + jnp.inf, unmoved)
        end = lax.fori_loop(jnp.int32(0), jnp.asarray(self.steps, jnp.int32), self._step, start)
        return end._replace(origin=end.origin.only(self.active), best=end.best.only(self.active))

    def _measure(self, unit: Array, x: Array) -> tuple[tuple[Array, Array], Population]:
        domain = self.problem.domain
        points = evaluate(self.problem, surface.at(domain, unit, x, domain.to_unit(x)))
        return (points.objectives, points.violation), points

    def _aim(self, points: Population, origin: Population, ideal: Array, softness: Array) -> _Aim:
        if self.directions is None:
            return _Aim(origin.objectives, self.span, softness)
        f = points.objectives
        reach = extent(f, self.active & points.valid)[1] - ideal
        scale = jnp.where(self.steered & (reach > 0), reach, self.span)
        level = jnp.sum((f - ideal[None]) / scale[None], axis=1, keepdims=True)
        # Aiming a little past a zero weight makes the rim of the front press outwards.
        aim = jnp.where(self.directions > 0, level * self.directions, -3 * softness)
        anchor = jnp.where(self.steered, ideal[None] + aim * scale[None], origin.objectives)
        return _Aim(anchor, scale, softness)

    def _gradient(
        self, pull: Callable[..., Any], points: Population, aim: _Aim
    ) -> tuple[Array, Array]:
        """Of the merit plus a weight times the violation; and that weight."""
        f = points.objectives
        weight = jnp.zeros_like(points.violation)
        (gradient,) = pull((jax.grad(lambda f: aim.merit(f).sum())(f), weight))
        if self.problem.output_shapes().constrained:
            # Outweighing the objectives twofold brings a point back, in any units.
            back = pull((jnp.zeros_like(f), jnp.ones_like(weight)))[0]
            length = jnp.linalg.norm(back, axis=1)
            weight = 2 * jnp.linalg.norm(gradient, axis=1) / jnp.where(length > 0, length, jnp.inf)
            gradient += weight[:, None] * back
        return jnp.where(surface.movable(self.problem.domain), gradient, 0), weight

    def _update(
        self,
        aim: _Aim,
        gradient: Array,
        state: Any,
        unit: Array,
        x: Array,
        weight: Array,
        value: Array,
    ) -> Any:
        """The optimiser's change to one point."""

        def value_fn(unit: Array) -> Array:
            f, violation = self._measure(unit[None], x[None])[0]
            return (aim._replace(anchor=aim.anchor[None]).merit(f) + weight * violation)[0]

        return method_of(self.optimizer).update(gradient, state, unit, value, value_fn)

    def _ahead(self, unit: Array, change: Array) -> Array:
        low, high = limits = self.problem.domain.unit_limits()
        down, up = (
            _SHARE_OF_ROOM * jnp.maximum(side - _LEAST_ROOM, 0)
            for side in (unit - low, high - unit)
        )
        unit += jnp.clip(jnp.nan_to_num(change), -down, up)
        if not _has_equalities(self.problem):
            return unit
        free = surface.movable(self.problem.domain)
        residuals = surface.residuals_of(self.problem, self.x)
        return newton.project(residuals, unit, free, _NEWTON_STEPS, limits)

    def _better(
        self, points: Population, held: Population, origin: Population, scale: Array
    ) -> Array:
        def gain(points: Population) -> Array:
            change = (points.objectives - origin.objectives) / scale[None]
            return jnp.max(change, axis=1) + 0.01 * jnp.sum(change, axis=1)

        improves = jnp.all(points.objectives <= origin.objectives, 1) & (gain(points) < gain(held))
        tied = (points.violation == held.violation) & (self.steered | improves)
        return self.active & points.valid & ((points.violation < held.violation) | tied)

    def _step(self, index: Array, state: Progress) -> Progress:
        unit = state.unit
        dtype = self.x.dtype
        done = jnp.asarray(index, dtype) / jnp.asarray(jnp.maximum(self.steps - 1, 1), dtype)
        rate, softness = (start * (end / start) ** done**2 for start, end in self.pace)
        measure: Any = functools.partial(self._measure, x=self.x)
        (f, violation), pull, points = jax.vjp(measure, unit, has_aux=True)
        origin, held = (choose(index == 0, points, kept) for kept in (state.origin, state.best))
        counted = self.active & points.valid & (violation <= origin.violation)
        ideal = jnp.minimum(state.ideal, jnp.min(f, 0, where=counted[:, None], initial=jnp.inf))
        aim = self._aim(points, origin, ideal, softness)

        gradient, weight = self._gradient(pull, points, aim)
        finite = points.valid & jnp.all(jnp.isfinite(gradient), axis=1)
        gradient = jnp.where(finite[:, None], gradient, 0)
        if _has_equalities(self.problem):
            residuals = surface.residuals_of(self.problem, self.x)
            free = surface.movable(self.problem.domain)
            limits = self.problem.domain.unit_limits()
            gradient = newton.tangent(residuals, unit, gradient, free, limits)
        update = jax.vmap(self._update, (_Aim(0, None, None), *[0] * 6))  # type: ignore[arg-type]
        value = aim.merit(f) + weight * violation
        change, optimizer_state = update(
            aim, gradient, state.optimizer_state, unit, self.x, weight, value
        )
        ahead = self._ahead(unit, change * rate if self.optimizer is None else change)
        sound = choose(finite, unit, state.sound)
        return Progress(
            choose(finite, ahead, (unit + sound) / 2),
            sound,
            optimizer_state,
            origin,
            choose(self._better(points, held, origin, aim.scale), points, held),
            ideal,
            state.moved | finite,
        )


def method_of(optimizer: Optimizer | None) -> Optimizer:
    import optax

    # A short memory, because slopes shrink a hundredfold on the way to the front.
    return Optimizer(optax.adam(1.0, b1=0.8, b2=0.9)) if optimizer is None else optimizer


def first_state(problem: CompiledProblem, optimizer: Optimizer | None, x: Array) -> Any:
    return jax.vmap(method_of(optimizer).init)(problem.domain.to_unit(x))


def objective_span(population: Population) -> Array:
    low, high = extent(population.objectives, least_violating(population.violation))
    return jnp.where(high > low, high - low, jnp.where(high != 0, jnp.abs(high), 1))


def polish(
    problem: CompiledProblem,
    optimizer: Optimizer | None,
    steps: Array,
    x: Array,
    members: Population,
) -> Array:
    """The children after their gradient steps."""
    pace = Pace(rate=(0.03, 0.003), softness=(0.02, 0.005))
    active = jnp.ones(len(x), bool)
    span = objective_span(members)
    steered = jnp.asarray(False)
    descent = Descent(problem, x, active, steps, pace, span, None, steered, optimizer)
    best = descent.run(first_state(problem, optimizer, x)).best
    return choose(best.valid, best.x, x)
