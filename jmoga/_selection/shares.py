"""The one rule by which sources of children earn their shares: progress for each evaluation.

Operators, strategies, the pioneer and the steps towards constraints all follow it. Survival alone
would be a poor measure, since the shortest steps survive most often.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count, fixed_extent, iota, n_blocks, rescale, total

_LEAST_SHARE = 0.03  # so that a source that has failed can still show that its time has come
_MEMORY = 0.85  # per generation
_NEW_PLACE = 0.1  # the worth of a lead that dominates no member
_POWER = 0.7  # at 1 a few lucky children decide the shares, and at 0.5 tiny gains do
_MOST_COMPARED = 128  # members; a sample of a larger population keeps the cost linear

Compared = tuple[Array, Array]  # objectives and violation, as the constraint handling gives them


def _advance(members: Array, feasible: Array, children: Array) -> Array:
    """On the members' range: how far each child gets beyond them all, and past one of them.

    The lead alone would reward outliers, and the depth alone copies of the best member.
    """
    extent = fixed_extent(members, feasible)
    pairs = zip(rescale(members, *extent).T, rescale(children, *extent).T, strict=True)
    gains = [member[:, None] - child[None] for member, child in pairs]
    most, least = (functools.reduce(end, gains) for end in (jnp.maximum, jnp.minimum))
    mean = functools.reduce(jnp.add, gains) / len(gains)
    lead = jnp.min(most, axis=0, where=feasible[:, None], initial=1)
    depth = jnp.max(mean, axis=0, where=feasible[:, None] & (least >= 0), initial=0)
    return jnp.minimum(lead, 2 * depth) + _NEW_PLACE * lead


def progress(members: Compared, children: Compared) -> Array:
    """Of each child, from 0 to 1. Until a member is feasible, it is the fall of the violation."""
    stride = n_blocks(len(members[1]), _MOST_COMPARED)
    f, violation = (each[::stride] for each in members)
    child_f, child_violation = children
    least = jnp.min(violation)
    advance = jnp.where(child_violation == 0, _advance(f, violation == 0, child_f), 0)
    found = jnp.where(least > 0, 1 - child_violation / least, advance)
    return jnp.where((least < jnp.inf) & (found > 0), jnp.clip(found, 0, 1) ** _POWER, 0)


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
