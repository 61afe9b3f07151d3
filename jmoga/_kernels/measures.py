"""The mean distance between two sets of points, and the volume that one dominates."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import count, float_dtype, iota, rows
from jmoga._kernels.inputs import real_without_nan
from jmoga._kernels.pairs import Metric, least, measurable
from jmoga._kernels.sorting import order, positions

Points = tuple[Array, Array]


def usable(f: Array, mask: Array) -> Points:
    """One masked row is added, so that an empty set needs no path of its own."""
    return real_without_nan(jnp.pad(f, ((0, 1), (0, 0))), jnp.pad(mask, (0, 1)))


def root(squared: Array) -> Array:
    """The square root, with a slope of 0 at 0 and at infinity."""
    usual = (squared > 0) & (squared < jnp.inf)
    return jnp.where(usual, jnp.sqrt(jnp.where(usual, squared, 1)), lax.stop_gradient(squared))


def masked_mean(values: Array, mask: Array) -> Array:
    total = jnp.sum(jnp.where(mask, values, 0))
    return jnp.where(
        jnp.any(mask), total / jnp.maximum(count(mask), 1).astype(total.dtype), jnp.inf
    )


@functools.partial(jax.jit, static_argnums=0)
def mean_distance(metric: Metric, sources: Points, targets: Points) -> Array:
    source, source_mask = usable(*sources)
    target, target_mask = usable(*targets)
    pooled, scale = measurable(
        jnp.concatenate([source, target]), jnp.concatenate([source_mask, target_mask])
    )
    squared = least(pooled[: len(source)].T, source_mask, pooled[len(source) :].T, metric=metric)
    reached = jnp.all(jnp.isfinite(target), axis=1)
    return masked_mean(jnp.where(reached, root(squared) * scale, jnp.inf), target_mask)


def within_reference(f: Array, reference: Array, mask: Array) -> tuple[Array, Array, Array]:
    """Rows that add no volume move to the reference point; one such row is added."""
    f = f.astype(float_dtype())
    reference = reference.astype(float_dtype())
    mask = mask & jnp.all(f < reference[None], axis=1)
    f = jnp.concatenate([jnp.where(mask[:, None], f, reference[None]), reference[None]])
    return f, reference, jnp.pad(mask, (0, 1))


@jax.jit
def volume(f: Array, reference: Array, mask: Array) -> Array:
    """Exact for 2 objectives in O(n log n), and for 3 in O(n^2)."""
    f, reference, mask = within_reference(f, reference, mask)
    unbounded = jnp.any(jnp.isinf(f))
    f = rows(f, order(f[:, 0]))
    widths = jnp.diff(f[:, 0], append=reference[:1])
    if f.shape[1] == 2:
        total = jnp.sum(widths * (reference[1] - lax.cummin(f[:, 1])))
    else:
        by_depth = order(f[:, 1])
        depths = jnp.diff(rows(f[:, 1], by_depth), append=reference[1:2])
        column = iota(len(f))

        def add(heights: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            heights = jnp.where(column >= row[0], jnp.maximum(heights, row[1]), heights)
            return heights, jnp.sum(heights * depths)

        tops = reference[2] - f[:, 2]
        total = jnp.sum(
            widths * lax.scan(add, jnp.zeros_like(tops), (positions(by_depth), tops))[1]
        )
    return jnp.where(unbounded, jnp.inf, total)
