"""Evaluated candidates, as algorithms see them."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import choose, least
from jmoga._core.struct import Struct, replace
from jmoga._core.types import PyTree


class Population(Struct):
    """Rows of evaluated candidates. Index it like an array, to pick or reorder rows.

    Attributes:
        x: `(n, d)` flat rows of floats; a choice is its index.
        objectives: `(n, m)`, all minimised.
        violation: 0 when feasible. A failed or empty row has infinite violation.
    """

    x: Array
    objectives: Array
    violation: Array
    squared_violation: Array  # the sum in the exterior penalty
    aux: Any
    # Only runs that need them carry these.
    inequalities: Array | None = None  # at most 0 where they are met
    equalities: Array | None = None
    scaled_violation: Array | None = None  # the violation as `Relaxed` compares it
    shortfall: Array | None = None  # from the goals; 0 for a row that is near enough to them
    samples: Any = None
    failure: Any = None  # in a table of calls: why each was given up, if any was

    @property
    def size(self) -> int:
        """The number of rows, empty ones included."""
        return self.x.shape[0]

    @property
    def valid(self) -> Array:
        """Marks the rows that are neither empty nor failed."""
        return self.violation < jnp.inf

    @property
    def _outputs(self) -> Array:
        """The objectives, and any constraints' values that the rows keep, side by side."""
        parts = (self.objectives, self.inequalities, self.equalities)
        return jnp.concatenate([part for part in parts if part is not None], axis=1)

    def _bare(self) -> Self:
        """Without what only a run needs."""
        unset = ("inequalities", "equalities", "scaled_violation", "shortfall", "failure")
        return replace(self, **dict.fromkeys(unset))

    def __getitem__(self, index: Any) -> Self:
        return jax.tree.map(lambda leaf: leaf[index], self)

    def only(self, mask: Array) -> Self:
        """Empties some rows, which keeps the shapes fixed.

        Args:
            mask: True for each row to keep.

        Returns:
            A population of the same size, with empty rows where `mask` is false.
        """
        return replace(
            self,
            objectives=choose(mask, self.objectives, jnp.zeros_like(self.objectives)),
            violation=jnp.where(mask, self.violation, jnp.inf),
        )

    def blank(self, size: int) -> Self:
        """Makes empty rows with the same columns.

        Args:
            size: How many.

        Returns:
            A population that has no valid row.
        """
        zeros = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape[1:]), leaf.dtype), self)
        return replace(zeros, violation=jnp.full_like(zeros.violation, jnp.inf))


def least_violating(violation: Array) -> Array:
    """The feasible rows, or failing that the rows that come closest."""
    return (violation == least(violation)) & (violation < jnp.inf)


def _is_population(node: Any) -> bool:
    return isinstance(node, Population)


def populations_in(tree: PyTree) -> list[Population]:
    return list(filter(_is_population, jax.tree.leaves(tree, _is_population)))


def map_populations(change: Callable[[Population], Population], tree: PyTree) -> PyTree:
    def changed(node: Any) -> Any:
        return change(node) if _is_population(node) else node

    return jax.tree.map(changed, tree, is_leaf=_is_population)
