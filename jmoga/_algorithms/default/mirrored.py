"""What the evolution strategies share: pairs of children on opposite sides of a point."""

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count
from jmoga._problem.step import Step


def deviations(step: Step, n_pairs: int) -> Array:
    """A random row for each pair, with mean 0 and variance 1; the same in `ask` and `tell`."""
    return 12**0.5 * (step.stream.uniform("mirrored", (n_pairs, step.domain.size)) - 0.5)


def both_sides(offsets: Array) -> Array:
    """Each row, followed by its opposite."""
    return jnp.stack([offsets, -offsets], axis=1).reshape(-1, offsets.shape[1])


def over_typical(gaps: Array, mask: Array, most: float = 3) -> Array:
    """Differences within pairs, free of units, and cut off at `most` times a typical one."""
    gaps = jnp.where(mask & ~jnp.isnan(gaps), jnp.clip(gaps, -1e30, 1e30), 0)
    typical = jnp.sum(jnp.sqrt(jnp.abs(gaps))) / jnp.maximum(count(gaps != 0), 1).astype(gaps.dtype)
    return jnp.clip(gaps / (typical**2 + 1e-30), -most, most)
