"""The default's mating: a parent for each child, and two partners."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core import thresholds
from jmoga._core.arrays import argmin, count, rows, unit_range
from jmoga._core.random import scaled_to
from jmoga._kernels.breeding import nearest_drawn
from jmoga._problem.population import least_violating
from jmoga._problem.step import Step
from jmoga._selection import mating

NEAR_DRAWS = 8  # a neighbour is the nearest of so many members, which spares comparing all pairs
_ENDS_SHARE, _DISCRETE_ENDS_SHARE = 0.2, 0.1


def winners(step: Step, grade: Array, valid: Array) -> Array:
    return mating.tournament(
        step.stream, len(grade), valid, lambda a, b: rows(grade, a) < rows(grade, b)
    )


def widening(grade: Array, n_objectives: int) -> Any:
    """Whether all members are on one front of two objectives.

    Before, children that widen it would take over, and cost the variety that avoids local fronts.
    """
    return not thresholds.NO_WIDENING.reached_by(n_objectives) and count(grade > 0) == 0


def parents(step: Step, grade: Array, f: Array, violation: Array) -> Array:
    """A front widens only by small steps from its ends, so they get extra children."""
    own = winners(step, grade, violation < jnp.inf)[: len(f)]
    if step.domain.is_combinatorial:
        share: Any = _DISCRETE_ENDS_SHARE
    elif thresholds.NO_WIDENING.reached_by(f.shape[1]):
        return own
    else:
        share = _ENDS_SHARE * widening(grade, f.shape[1]).astype(f.dtype)
    ends = argmin(jnp.where(least_violating(violation)[:, None], f, jnp.inf))
    end = rows(ends, step.stream.integers("end", own.shape, len(ends)))
    return jnp.where(step.stream.uniform("at an end", own.shape) < share, end, own)


def family(
    step: Step, grade: Array, f: Array, violation: Array, near: Array, draws: Array
) -> Array:
    """The parents and their partners, `(3, n)`: any members, or where `near`, neighbours."""
    own, valid = parents(step, grade, f, violation), violation < jnp.inf
    drawn = scaled_to(draws, count(valid)).reshape(2, NEAR_DRAWS, len(own))
    head, tail = nearest_drawn(unit_range(f, valid), own, drawn, near)
    if step.domain.is_combinatorial:
        head = jnp.where(
            near, head, jnp.roll(winners(step, grade, valid), len(own) // 2)[: len(own)]
        )
    return jnp.stack([own, head, tail])
