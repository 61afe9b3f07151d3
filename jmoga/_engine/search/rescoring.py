"""Gives a run's points new outputs, when the function that scored them has changed.

The points are told to an empty run, so nothing that came from the old outputs can stay by accident.
What is worth keeping is then carried over by name.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import argmin, choose, iota, join, n_blocks, rows, take
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.search import generation, jumps
from jmoga._engine.search.generation import CHILDREN
from jmoga._kernels.sorting import first_copies, true_first
from jmoga._problem.compiled import shapes_of
from jmoga._problem.outputs import Outputs, to_population
from jmoga._problem.population import Population, populations_in


def _held(run: Run) -> tuple[Array, Array]:
    """The rows of each population, the members first and start points last; and which are valid."""
    members = run.state.population
    others = [each for each in populations_in(replace(run, starts=None)) if each is not members]
    populations = [members, *others, *populations_in(run.starts)]
    return join(*((each.x, each.valid) for each in populations))


def held_points(plan: Plan, run: Run) -> Array:
    """Every point that the run holds. An empty row repeats a point, so that it can be evaluated."""
    x, valid = _held(run)
    stand_in = rows(x, argmin(jnp.where(valid, 0, 1)))
    return plan.problem.domain.legal(jnp.where(valid[:, None], x, stand_in[None]))


def _as_generations(plan: Plan, points: Population) -> Population:
    """The rows in rounds along a new first axis. The places of retests stay empty."""
    n_rounds = n_blocks(points.size, plan.size)
    place = iota(plan.size + plan.retests)[None]
    index = plan.size * iota(n_rounds)[:, None] + place
    filled = (place < plan.size) & (index < points.size)
    return jax.vmap(Population.only)(take(points, jnp.where(filled, index, 0)), filled)


def rescored(
    plan: Plan, run: Run, changes: jumps.Changes, outputs: Outputs
) -> tuple[Run, jumps.Changes, Population]:
    """The run and its `changes` with these outputs for its `held_points`; and those as rows."""
    x = held_points(plan, run)
    valid = _held(run)[1]
    n_members = run.state.population.size
    points = to_population(plan.problem, x, outputs).only(valid)
    changes = jumps.noted(changes, run.state.population, points[:n_members], run.generation)
    jumped = changes.jumped == run.generation
    row = iota(points.size)
    distinct = points.only((row < n_members) | (first_copies(x, points.valid) == row))

    def absorb(new: Run, children: Population) -> tuple[Run, None]:
        return CHILDREN.absorb(plan, replace(new, generation=run.generation), children), None

    empty: Any = jax.tree.map(jnp.asarray, generation.empty_run(plan, shapes_of(outputs)))
    rounds = _as_generations(plan, take(distinct, true_first(distinct.valid)))
    # The first round stands alone, since a field of a user's state may change its type in it.
    new = absorb(empty, jax.tree.map(lambda leaf: leaf[0], rounds))[0]
    if len(rounds.x) > 1:
        new = lax.scan(absorb, new, rounds[1:])[0]
    if run.starts is not None:
        new = replace(new, starts=generation.with_columns(plan, points[-run.starts.size :]))
    new = replace(
        new.after(empty, run),
        state=plan.algorithm._carried_over(run.state, new.state, plan.problem.domain, jumped),
        gradient_evaluations=run.gradient_evaluations,
    )
    for stage in plan.stages:
        new = stage.carried_over(run, new)
    return choose(run.generation > 0, new, run), changes, points
