"""The default's mating: a parent for each child, and two partners."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.selection import mating
from jmoga._core import thresholds
from jmoga._core.arrays import count, rows, take, unit_range
from jmoga._core.random import scaled_to
from jmoga._kernels.breeding import nearest_drawn
from jmoga._kernels.sorting import best_in_each_column
from jmoga._problem.population import least_violating
from jmoga._problem.step import Step

_NEAR_DRAWS = 8  # a neighbour is the nearest of so many members, which spares comparing all pairs
_ENDS_SHARE = 0.2
_DISCRETE_ENDS_SHARE = 0.1


class Merit(NamedTuple):
    """What survival has found out about each member."""

    rank_key: Array  # the front, or else the order of violation
    worth: Array | None  # with many objectives, within its front; negative for an outlier


def winners(step: Step, merit: Merit, valid: Array) -> Array:
    def wins(a: Array, b: Array) -> Array:
        own = take(merit, a)
        other = take(merit, b)
        if own.worth is None or other.worth is None:
            return own.rank_key < other.rank_key
        return (own.rank_key < other.rank_key) | (
            (own.rank_key == other.rank_key) & (own.worth > other.worth)
        )

    return mating.tournament(step.stream, len(valid), valid, wins)


def widening(rank_key: Array, n_objectives: int) -> Any:
    """Whether all members are on one front of two objectives.

    Before, children that widen it would take over, and cost the variety that avoids local fronts.
    """
    return not thresholds.NO_WIDENING.reached_by(n_objectives) and count(rank_key > 0) == 0


def parents(step: Step, merit: Merit, f: Array, violation: Array) -> Array:
    """A front widens only by small steps from its ends, so they get extra children."""
    own = winners(step, merit, violation < jnp.inf)[: len(f)]
    costs = jnp.where(least_violating(violation)[:, None], f, jnp.inf)
    if step.domain.is_combinatorial:
        share: Any = _DISCRETE_ENDS_SHARE
    elif merit.worth is not None:
        # Many members are as good as the best in an objective. Its range grows at the worst.
        share = _ENDS_SHARE
        costs = jnp.where(((merit.rank_key == 0) & (merit.worth >= 0))[:, None], -f, jnp.inf)
    elif thresholds.NO_WIDENING.reached_by(f.shape[1]):
        return own
    else:
        share = _ENDS_SHARE * widening(merit.rank_key, f.shape[1]).astype(f.dtype)
    ends = best_in_each_column(costs)
    end = rows(ends, step.stream.integers("end", own.shape, len(ends)))
    return jnp.where(step.stream.uniform("at an end", own.shape) < share, end, own)


def family(step: Step, merit: Merit, f: Array, violation: Array, own: Array, near: Array) -> Array:
    """The parents `own` and their partners, `(3, n)`: any members, or where `near`, neighbours."""
    valid = violation < jnp.inf
    drawn = scaled_to(step.stream.table("partners", (2, _NEAR_DRAWS, len(own))), count(valid))
    mate, second_mate = nearest_drawn(unit_range(f, valid), own, drawn, near)
    if step.domain.is_combinatorial:
        mate = jnp.where(
            near, mate, jnp.roll(winners(step, merit, valid), len(own) // 2)[: len(own)]
        )
    return jnp.stack([own, mate, second_mate])
