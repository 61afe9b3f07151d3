"""How far each child has got beyond the members of a population.

Each child is compared with each member in one kernel, which stores none of the pairs.
"""

import functools

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import from_sortable, greater, lesser, minima, nonnegative_key
from jmoga._core.fusion import materialize
from jmoga._kernels.powers import power


def lead_and_depth(members: Array, counted: Array, children: Array) -> tuple[Array, Array]:
    """Two measures for each child, against the `counted` members. Rows are scaled objectives.

    The lead is how much worse the child could get in every objective before some member would
    cover it, at most 1. The depth is its largest mean gain on a member that it dominates. Either is
    0 if there is none. One kernel takes both from the same differences.
    """
    members, children, counted = materialize((members.T, children.T, counted))
    gains = [member[None] - child[:, None] for member, child in zip(members, children, strict=True)]
    most = functools.reduce(greater, gains)
    least = functools.reduce(lesser, gains)
    total = functools.reduce(jnp.add, gains)
    lead, depth = minima(
        nonnegative_key(jnp.where(counted[None], greater(most, 0), 1)),
        -nonnegative_key(jnp.where(counted[None] & (least >= 0), total, 0)),
    )
    lead = from_sortable(lead, members.dtype)
    depth = from_sortable(-depth, members.dtype)
    return lesser(lead, 1), depth / len(gains)


def flattened(gains: Array, exponent: float) -> Array:
    """Gains above 0 to a power, and 0 for the others. It is stored, as many sums read it."""
    return materialize(jnp.where(gains > 0, power(jnp.clip(gains, 1e-30, 1), exponent), 0))
