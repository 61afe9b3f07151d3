"""Angles and ideal points, for the algorithms that follow reference directions."""

import jax.numpy as jnp
from jax import Array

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
    leading = jnp.ones(size, bool)
    for value in (violation, score):
        value = jnp.where(leading, value, jnp.inf)
        leading &= value == jnp.full(n_groups, jnp.inf, value.dtype).at[group].min(value)[group]
    number = jnp.where(leading, jnp.arange(size, dtype=jnp.int32), size)
    return jnp.full(n_groups, size, jnp.int32).at[group].min(number)
