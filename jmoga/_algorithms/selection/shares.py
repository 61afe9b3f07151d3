"""The one rule by which sources of children earn their shares: progress for each evaluation.

Operators, strategies, the gap search and the steps towards constraints all follow it. Survival
alone would be a poor measure, since the shortest steps survive most often.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count, fixed_extent, iota, least, n_blocks, rescale, total
from jmoga._kernels.progress import flattened, lead_and_depth

_LEAST_SHARE = 0.03  # so that a source that has failed can still show that its time has come
_MEMORY = 0.85  # per generation
_NEW_PLACE = 0.1  # the worth of a lead that dominates no member
_POWER = 0.7  # at 1 a few lucky children decide the shares, and at 0.5 tiny gains do
_MOST_COMPARED = 128  # members; a sample of a larger population keeps the cost linear

Compared = tuple[Array, Array]  # objectives and violation, as the constraint handling gives them


def _advance(members: Array, violation: Array, children: Array) -> Array:
    """On the members' range: how far each child gets beyond them all, and past one of them.

    The lead alone would reward outliers, and the depth alone copies of the best member.
    """
    feasible = violation == 0
    valid = violation < jnp.inf
    low, high = fixed_extent(members, feasible)
    # A lone feasible member has no range, and the objectives' own units must not decide.
    around_low, around_high = fixed_extent(members, valid)
    high = jnp.where(high > low, high, low + (around_high - around_low))
    lead, depth = lead_and_depth(
        rescale(members, low, high), feasible, rescale(children, low, high)
    )
    return jnp.minimum(lead, 2 * depth) + _NEW_PLACE * lead


def progress(members: Compared, children: Compared) -> Array:
    """Of each child, from 0 to 1. Until a member is feasible, it is the fall of the violation."""
    stride = n_blocks(len(members[1]), _MOST_COMPARED)
    f, violation = (each[::stride] for each in members)
    child_f, child_violation = children
    best = least(violation)
    advance = jnp.where(child_violation == 0, _advance(f, violation, child_f), 0)
    found = jnp.where(best > 0, 1 - child_violation / best, advance)
    return flattened(jnp.where(best < jnp.inf, found, 0), _POWER)


def updated(rates: Array, source: Array, gains: Array) -> Array:
    """Each source's running mean of progress. `source` numbers that of each child."""
    made = source[None] == iota(len(rates))[:, None]
    tried = count(made, axis=1).astype(rates.dtype)
    mean = total(jnp.where(made, gains[None], 0), axis=1) / jnp.maximum(tried, 1)
    return _MEMORY * rates + (1 - _MEMORY) * mean


def shares(merits: Array, serves: Any = True) -> Array:
    """Of the children, in proportion to the `merits` of the sources that serve. None gets all."""
    merits = jnp.where(serves, merits + 1e-30, 0)
    parts = jnp.where(serves, merits / jnp.sum(merits) + _LEAST_SHARE, 0)
    return parts / jnp.sum(parts)
