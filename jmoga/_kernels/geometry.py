"""Angles and ideal points, for the algorithms that follow reference directions."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota, rows, sortable
from jmoga._core.fusion import materialize
from jmoga._kernels.pairs import nearest


def lowest(ideal: Array, f: Array, mask: Array) -> Array:
    return jnp.minimum(ideal, jnp.min(f, axis=0, where=mask[:, None], initial=jnp.inf))


def finite(values: Array) -> Array:
    """An ideal point that has seen nothing yet counts as the origin."""
    return jnp.where(jnp.isfinite(values), values, 0)


def polar(vectors: Array) -> tuple[Array, Array]:
    """Unit rows and their lengths, without overflow or underflow; a zero row stays zero."""
    vectors = jnp.nan_to_num(vectors)
    largest = jnp.max(jnp.abs(vectors), axis=1, keepdims=True)
    scaled = vectors / jnp.where(largest > 0, largest, 1)
    length = jnp.sqrt(jnp.sum(scaled**2, axis=1, keepdims=True))
    return scaled / jnp.maximum(length, 0.5), jnp.nan_to_num(length * largest)[:, 0]


def closest_direction(
    directions: Array, units: Array, skip: Array | None = None
) -> tuple[Array, Array]:
    """The angle to the nearest direction and its index, from chords: cosines blur small angles."""
    squared, index = nearest(directions.T, jnp.ones(len(directions), bool), units.T, skip)
    return 2 * jnp.arcsin(jnp.minimum(jnp.sqrt(squared) / 2, 1)), index


def group_winners(group: Array, violation: Array, score: Array, n_groups: int) -> Array:
    """The first row with the least violation and then the least score in each group.

    A group with no rows gets the number of rows.
    """
    size = len(group)

    def lowest_of(values: Array, none: Any) -> Array:
        places = jnp.full(n_groups, none, values.dtype).at[group]
        return places.min(values, mode="promise_in_bounds", wrap_negative_indices=False)

    def least(keys: Array) -> Array:
        return materialize(rows(lowest_of(keys, jnp.iinfo(keys.dtype).max), group))

    # Stored, each is computed once, so that its least equals one of them.
    violation, score = map(sortable, materialize((violation, score), everywhere=True))
    ahead = violation == least(violation)
    score = jnp.where(ahead, score, jnp.iinfo(score.dtype).max)
    return lowest_of(jnp.where(ahead & (score == least(score)), iota(size), size), size)


def reach(origin: Array, members: tuple[Array, Array], newcomers: tuple[Array, Array]) -> Array:
    """Each objective's range from the origin over the masked members, to divide it by.

    Where they have no range to speak of, the newcomers' stands in.
    """
    held, wide = (
        jnp.max(f - origin[None], 0, where=mask[:, None], initial=0)
        for f, mask in (members, newcomers)
    )
    return jnp.nan_to_num(jnp.where(held > 1e-4 * wide, held, jnp.where(wide > 0, wide, 1)))
