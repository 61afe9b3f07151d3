"""Indicators built on nearest neighbours. With no points, a distance is infinite."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count, extent, float_dtype, iota, rescale
from jmoga._kernels.dominance import first_front
from jmoga._kernels.inputs import as_array, points, real_without_nan
from jmoga._kernels.measures import Points, masked_mean, mean_distance, usable
from jmoga._kernels.pairs import least, measurable, squared_distance, squared_shortfall


def _both(f: Any, front: Any, mask: Any) -> tuple[Points, Points]:
    own, reference = points(f, mask), points(front, None, "front")
    if own[0].shape[1] != reference[0].shape[1]:
        raise ValueError(
            f"f has {own[0].shape[1]} objectives, but front has {reference[0].shape[1]}"
        )
    return own, reference


def gd(f: Any, front: Any, mask: Any = None) -> Array:
    """Generational distance: the mean distance from each row to the nearest point of `front`."""
    own, reference = _both(f, front, mask)
    return mean_distance(squared_distance, reference, own)


def igd(f: Any, front: Any, mask: Any = None) -> Array:
    """Inverted generational distance: the mean distance from each point of `front` to a row."""
    return mean_distance(squared_distance, *_both(f, front, mask))


def igd_plus(f: Any, front: Any, mask: Any = None) -> Array:
    """Ishibuchi et al.'s IGD+: like `igd`, but only objectives in which a row is worse count."""
    return mean_distance(squared_shortfall, *_both(f, front, mask))


@jax.jit
def _epsilon(own: Points, reference: Points) -> Array:
    def worst_gap(source: Array, target: Array) -> Array:
        gaps = (jnp.where(a == b, 0, a - b) for a, b in zip(source, target, strict=True))
        return functools.reduce(jnp.maximum, gaps)

    (f, mask), (front, front_mask) = usable(*own), usable(*reference)
    return jnp.max(least(f.T, mask, front.T, metric=worst_gap), where=front_mask, initial=-jnp.inf)


def additive_epsilon(f: Any, front: Any, mask: Any = None) -> Array:
    """The least amount to subtract from every objective so that `f` weakly dominates `front`."""
    return _epsilon(*_both(f, front, mask))


@jax.jit
def _convergence(own: Points, reference: Points) -> Array:
    (f, mask), (front, front_mask) = usable(*own), usable(*reference)
    low, high = extent(front, front_mask & jnp.all(jnp.isfinite(front), axis=1))
    sources = (rescale(front, low, high), front_mask)
    return mean_distance(squared_distance, sources, (rescale(f, low, high), mask))


def convergence(f: Any, front: Any, mask: Any = None, *, baseline: Any = 1.0) -> Array:
    """Zheng et al.'s eqs. 1 and 2: `gd` with each objective divided by its range in `front`.

    For eq. 3, pass the first generation's value as `baseline`, which divides the result.
    """
    return _convergence(*_both(f, front, mask)) / jnp.asarray(baseline, float_dtype())


@jax.jit
def _diversity(f: Array, mask: Array) -> Array:
    f, mask = usable(f, mask)
    scaled = measurable(f, mask)[0].T
    gaps = jnp.where(count(mask) > 1, jnp.sqrt(least(scaled, mask, scaled, iota(len(f)))), 0)
    mean = masked_mean(gaps, mask)
    deviation = masked_mean(jnp.abs(gaps - mean), mask) / jnp.where(mean > 0, mean, 1)
    return jnp.where(jnp.any(mask), deviation, jnp.inf)


def diversity(f: Any, mask: Any = None) -> Array:
    """Zheng et al.'s eq. 4: the mean deviation of nearest-neighbour distances, over their mean.

    0 is perfectly even, as are one point and copies of one point.
    """
    return _diversity(*points(f, mask))


def _sets(f: Any, mask: Any) -> Points:
    f = as_array(f)
    if f.ndim != 3:
        raise ValueError(f"f must have shape (sets, points, objectives), got {f.shape}")
    flat, mask = points(f.reshape(-1, f.shape[2]), None if mask is None else as_array(mask).ravel())
    return flat.reshape(f.shape), mask.reshape(f.shape[:2])


def diversity_variance(f: Any, mask: Any = None) -> Array:
    """Zheng et al.'s eq. 5: the variance of `diversity` over runs, given as `(runs, n, m)`."""
    return jnp.var(jax.vmap(_diversity)(*_sets(f, mask)))


@jax.jit
def _pooled(f: Array, mask: Array) -> Array:
    f, mask = real_without_nan(f.reshape(-1, f.shape[2]), mask.ravel())
    return jnp.where(first_front(f, mask, distinct=True)[:, None], f, jnp.nan)


def pooled_front(f: Any, mask: Any = None) -> Array:
    """A reference front for when none is known: the best of several sets, given as `(sets, n, m)`.

    It has `sets * n` rows, with NaN in place of the dominated and repeated ones.
    """
    return _pooled(*_sets(f, mask))
