"""Moves children towards many constraints, which a sum of violations cannot tell apart.

The slopes are the function's derivatives, or those of a model as for equalities. The steps begin
once few children are feasible without them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import count, fixed_extent, iota
from jmoga._core.random import Stream
from jmoga._core.struct import replace
from jmoga._gradients import surface
from jmoga._plan.plan import Plan
from jmoga._plan.run import Run
from jmoga._plan.stage import Stage
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._stages import quadratics
from jmoga._variation.halfspaces import approach
from jmoga._variation.newton import Residuals

_SHORTEST, _LONGEST = 0.0002, 0.03  # of a step downhill, on a variable's range
_CAUTION = 5.0  # the last child's margin, in a model's mean errors
STEPS = 32
LEAST_INEQUALITIES = 8  # selection copes with fewer
MOST_EQUALITIES = 32  # for Newton steps, whose time grows with the cube of their number
_NEEDED = 0.7  # the share of infeasible children at which the steps begin
_MEMORY = 0.85  # of that share, per generation


class Steps(NamedTuple):
    misses: Array  # the share of infeasible children, which stays once the steps have begun
    model: Array | None


def has_many(shapes: Outputs) -> bool:
    many = shapes.inequalities.shape[1] >= LEAST_INEQUALITIES
    return bool(many or shapes.equalities.shape[1] > MOST_EQUALITIES)


def values_of(points: Any) -> Array:
    return jnp.concatenate([points.objectives, points.inequalities, points.equalities], axis=1)


def _downhill(
    stream: Stream, objectives: Residuals, members: Population, unit: Array, free: Array
) -> Array:
    """Half of the rows, moved down a random weighted sum of the objectives.

    Where many constraints meet, hardly any random move is still a gain after the steps back.
    """
    low, high = fixed_extent(members.objectives, members.valid)
    weights = (
        -jnp.log(stream.uniform("weights", (len(unit), len(low)))) / (high - low + 1e-30)[None]
    )
    slope = jax.vjp(objectives, unit)[1](weights / jnp.max(weights, axis=1, keepdims=True))[0]
    slope = jnp.where(free & jnp.isfinite(slope), slope, 0)
    chosen, length = stream.uniform("downhill", (2, len(unit), 1))
    length = jnp.where(chosen < 0.5, _LONGEST * (_SHORTEST / _LONGEST) ** length, 0)
    return jnp.clip(
        unit - length * slope / (jnp.max(jnp.abs(slope), 1, keepdims=True) + 1e-30), 0, 1
    )


def _cautious(plan: Plan, model: Array, members: Any, size: int) -> Residuals:
    """The model, with its inequalities tighter from row to row by a few times its errors."""
    errors = quadratics.errors(plan, model, members, values_of(members))
    column = iota(errors.shape[1]) - members.objectives.shape[1]
    one_sided = (column >= 0) & (column < members.inequalities.shape[1])
    caution = jnp.linspace(0, _CAUTION, size, dtype=errors.dtype)[:, None]
    margins = jnp.where(one_sided[None], caution * errors, 0)
    return lambda unit: quadratics.residuals_of(model)(unit) + margins


class ManyConstraints(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        reals = plan.problem.domain.has("real", "log")
        return plan.relaxed and reals and shapes is not None and has_many(shapes)

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        model = None if plan.differentiates else quadratics.blank(template.x, values_of(template))
        return replace(run, steps=Steps(jnp.zeros_like(template.x[0, 0]), model))

    def candidates(self, plan: Plan, run: Run, x: Array) -> Array:
        domain, members, own = plan.problem.domain, run.state.population, run.steps

        def moved() -> Array:
            first, free = domain.to_unit(x), surface.movable(domain)
            stream, m = plan.step(run.generation).stream, members.objectives.shape[1]
            noise = 2 * stream.uniform("probe", x.shape) - 1
            if own.model is None:
                residuals = surface.residuals_of(plan.problem, x, values_of)
            else:
                residuals = _cautious(plan, own.model, members, len(x))
            start = _downhill(stream, lambda unit: residuals(unit)[:, :m], members, first, free)
            steps = jnp.where(own.misses > _NEEDED, STEPS - 1, 0)  # under vmap, both branches run
            n_inequalities = members.inequalities.shape[1]
            unit = approach(
                lambda u: residuals(u)[:, m:], n_inequalities, start, free, noise, steps
            )
            return surface.at(domain, unit, x, first)

        return lax.cond(own.misses > _NEEDED, moved, lambda: x)

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        own = run.steps
        if own.model is not None:
            own = own._replace(model=quadratics.learnt(plan, own.model, points, values_of(points)))
        return replace(run, steps=own), points

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        own, begun = run.steps, run.steps.misses > _NEEDED
        infeasible, evaluated = (
            count(mask).astype(own.misses.dtype)
            for mask in (children.valid & (children.violation > 0), children.valid)
        )
        misses = _MEMORY * own.misses + (1 - _MEMORY) * infeasible / jnp.maximum(evaluated, 1)
        # A scout's children are meant to be infeasible. The steps undo that, so it retires.
        scouting = run.relaxation.started & (run.relaxation.epsilon > 0)
        scouting &= jnp.any(run.state.population.violation == 0)
        relaxation = replace(run.relaxation, epsilon=jnp.where(begun, 0, run.relaxation.epsilon))
        own = own._replace(misses=jnp.where(begun | scouting, own.misses, misses))
        spent = STEPS * plan.size * plan.differentiates * begun.astype(jnp.int32)
        spent += run.gradient_evaluations
        return replace(run, steps=own, relaxation=relaxation, gradient_evaluations=spent)
