"""Moves children towards many constraints, which a sum of violations cannot tell apart.

The slopes are the function's derivatives, or those of a model as for equalities. The steps begin
once few children are feasible without them, and then get the share of the children that they earn.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.variation.halfspaces import approach
from jmoga._algorithms.variation.newton import Residuals
from jmoga._core import thresholds
from jmoga._core.arrays import choose, count, fixed_extent, iota
from jmoga._core.random import Stream
from jmoga._core.struct import replace
from jmoga._engine.gradients import surface
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Stage, Tell
from jmoga._engine.stages import correction_share, quadratics
from jmoga._engine.stages.relaxation import is_relaxed_turn
from jmoga._problem.domain import Domain
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population

# The length of a step downhill, on a variable's range.
_SHORTEST = 0.0002
_LONGEST = 0.03
_CAUTION = 5.0  # the last child's margin, in a model's mean errors
STEPS = 32
_MEMORY = 0.85  # of the share of infeasible children, per generation


class Corrections(NamedTuple):
    misses: Array  # the share of infeasible children, which stays once the steps have begun
    model: Array | None
    rates: Array  # of progress, without steps and with them


def has_many(shapes: Outputs) -> bool:
    many = thresholds.MANY_INEQUALITIES.reached_by(shapes.inequalities.shape[1])
    return many or thresholds.MANY_EQUALITIES.reached_by(shapes.equalities.shape[1])


def values_of(points: Any) -> Array:
    return jnp.concatenate([points.objectives, points.inequalities, points.equalities], axis=1)


def _downhill(
    stream: Stream, objectives: Residuals, members: Population, unit: Array, domain: Domain
) -> Array:
    """Half of the rows, moved down a random weighted sum of the objectives.

    Where many constraints meet, hardly any random move is still a gain after the steps back.
    """
    low, high = fixed_extent(members.objectives, members.valid)
    weights = (
        -jnp.log(stream.uniform("weights", (len(unit), len(low)))) / (high - low + 1e-30)[None]
    )
    slope = jax.vjp(objectives, unit)[1](weights / jnp.max(weights, axis=1, keepdims=True))[0]
    slope = jnp.where(surface.movable(domain) & jnp.isfinite(slope), slope, 0)
    chosen, length = stream.uniform("downhill", (2, len(unit), 1))
    length = jnp.where(chosen < 0.5, _LONGEST * (_SHORTEST / _LONGEST) ** length, 0)
    moved = unit - length * slope / (jnp.max(jnp.abs(slope), 1, keepdims=True) + 1e-30)
    return jnp.clip(moved, *domain.unit_limits())


def _cautious(plan: Plan, model: Array, members: Any, size: int) -> Residuals:
    """The model, with its inequalities tighter from row to row by a few times its errors."""
    errors = quadratics.errors(plan, model, members, values_of(members))
    column = iota(errors.shape[1]) - members.objectives.shape[1]
    one_sided = (column >= 0) & (column < members.inequalities.shape[1])
    caution = jnp.linspace(0, _CAUTION, size, dtype=errors.dtype)[:, None]
    margins = jnp.where(one_sided[None], caution * errors, 0)
    return lambda unit: quadratics.residuals_of(model)(unit) + margins


def _are_taken(run: Run) -> Array:
    """A relaxed state's children are meant to be infeasible, which the steps would undo."""
    return correction_share.have_begun(run) & ~is_relaxed_turn(run)


class ManyConstraints(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        reals = plan.problem.domain.has("real", "log")
        return plan.relaxed and reals and shapes is not None and has_many(shapes)

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        model = None if plan.differentiates else quadratics.blank(template.x, values_of(template))
        rates = jnp.array(correction_share.FIRST_RATES, template.x.dtype)
        return replace(run, corrections=Corrections(jnp.zeros_like(rates[0]), model, rates))

    def candidates(self, plan: Plan, run: Run, x: Array) -> Array:
        domain = plan.problem.domain
        members = run.state.population
        own = run.corrections

        def moved() -> Array:
            first = domain.to_unit(x)
            free = surface.movable(domain)
            stream = plan.step(run.generation).stream
            m = members.objectives.shape[1]
            noise = 2 * stream.uniform("probe", x.shape) - 1
            if own.model is None:
                residuals = surface.residuals_of(plan.problem, x, values_of)
            else:
                residuals = _cautious(plan, own.model, members, len(x))
            start = _downhill(stream, lambda unit: residuals(unit)[:, :m], members, first, domain)
            steps = jnp.where(_are_taken(run), STEPS - 1, 0)  # under vmap, both branches run
            n_inequalities = members.inequalities.shape[1]
            limits = domain.unit_limits()
            unit = approach(
                lambda u: residuals(u)[:, m:], n_inequalities, start, free, noise, steps, limits
            )
            chosen = correction_share.chosen(own.rates, run.generation, len(x))
            return choose(chosen, surface.at(domain, unit, x, first), x)

        return lax.cond(_are_taken(run), moved, lambda: x)

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        own = run.corrections
        if own.model is not None:
            near = correction_share.for_a_model(own.rates, _are_taken(run), run, points)
            own = own._replace(model=quadratics.learnt(plan, own.model, near, values_of(points)))
        return replace(run, corrections=own), points

    def tell(self, plan: Plan, tell: Tell) -> Tell:
        def with_rates(run: Run, children: Population) -> Run:
            """They change last, since they also say whose turn it was."""
            taken = _are_taken(run)
            rates = run.corrections.rates
            rates = jnp.where(taken, correction_share.updated(rates, plan, run, children), rates)
            spent = STEPS * plan.size * plan.differentiates * taken.astype(jnp.int32)
            told = tell(run, children)
            spent += told.gradient_evaluations
            return replace(
                told, corrections=told.corrections._replace(rates=rates), gradient_evaluations=spent
            )

        return with_rates

    def carried_over(self, old: Run, new: Run) -> Run:
        return replace(new, corrections=old.corrections._replace(model=new.corrections.model))

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        own = run.corrections
        begun = correction_share.have_begun(run)
        infeasible, evaluated = (
            count(mask).astype(own.misses.dtype)
            for mask in (children.valid & (children.violation > 0), children.valid)
        )
        misses = _MEMORY * own.misses + (1 - _MEMORY) * infeasible / jnp.maximum(evaluated, 1)
        relaxing = run.relaxation.started & (run.relaxation.epsilon > 0)
        relaxing &= jnp.any(run.state.population.violation == 0)
        own = own._replace(misses=jnp.where(begun | relaxing, own.misses, misses))
        return replace(run, corrections=own)
