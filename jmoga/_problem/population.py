"""Evaluated candidates, as algorithms see them."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import choose
from jmoga._core.struct import Struct, replace


class Population(Struct):
    """Rows of candidates. A failed or empty row has infinite violation and objectives of 0."""

    x: Array
    objectives: Array  # all minimised
    violation: Array  # 0 when feasible
    squared_violation: Array  # the sum in the exterior penalty
    aux: Any

    @property
    def size(self) -> int:
        return self.x.shape[0]

    @property
    def valid(self) -> Array:
        return self.violation < jnp.inf

    def only(self, mask: Array) -> "Population":
        return replace(
            self,
            objectives=choose(mask, self.objectives, jnp.zeros_like(self.objectives)),
            violation=jnp.where(mask, self.violation, jnp.inf),
        )

    def blank(self, size: int) -> "Population":
        """Empty rows shaped like these, which may be only shapes."""
        zeros = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape[1:]), leaf.dtype), self)
        return replace(zeros, violation=jnp.full_like(zeros.violation, jnp.inf))


def least_violating(violation: Array) -> Array:
    """The feasible rows, or failing that the rows that come closest."""
    return (violation == jnp.min(violation)) & (violation < jnp.inf)
