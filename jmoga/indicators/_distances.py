"""Indicators built on nearest neighbours. With no points, a distance is infinite."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count, extent, float_dtype, iota, rescale
from jmoga._kernels.dominance import first_front
from jmoga._kernels.inputs import in_own_precision, real_without_nan
from jmoga._kernels.measures import Points, masked_mean, mean_distance, root, usable
from jmoga._kernels.pairs import Metric, least, measurable, squared_distance, squared_shortfall
from jmoga.indicators._arguments import many_sets, one_set, signed, two_sets


def _distance(metric: Metric, sources: Points, targets: Points) -> Any:
    return in_own_precision(functools.partial(mean_distance, metric), sources, targets)


def gd(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """Generational distance: the mean distance from each row to the nearest point of `front`."""
    own, reference = two_sets(f, front, mask, maximize)
    return _distance(squared_distance, reference, own)


def igd(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """Inverted generational distance: the mean distance from each point of `front` to a row."""
    return _distance(squared_distance, *two_sets(f, front, mask, maximize))


def igd_plus(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """Ishibuchi et al.'s IGD+: like `igd`, but only objectives in which a row is worse count."""
    return _distance(squared_shortfall, *two_sets(f, front, mask, maximize))


@jax.jit
def _epsilon(own: Points, reference: Points) -> Array:
    def worst_gap(source: Array, target: Array) -> Array:
        gaps = (jnp.where(a == b, 0, a - b) for a, b in zip(source, target, strict=True))
        return functools.reduce(jnp.maximum, gaps)

    f, mask = usable(*own)
    front, front_mask = usable(*reference)
    return jnp.max(least(f.T, mask, front.T, metric=worst_gap), where=front_mask, initial=-jnp.inf)


def additive_epsilon(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The least amount to subtract from every objective so that `f` weakly dominates `front`."""
    return in_own_precision(_epsilon, *two_sets(f, front, mask, maximize))


@jax.jit
def _convergence(own: Points, reference: Points, baseline: Array) -> Array:
    f, mask = usable(*own)
    front, front_mask = usable(*reference)
    low, high = extent(front, front_mask & jnp.all(jnp.isfinite(front), axis=1))
    sources = (rescale(front, low, high), front_mask)
    distance = mean_distance(squared_distance, sources, (rescale(f, low, high), mask))
    return distance / jnp.asarray(baseline, float_dtype())


def convergence(
    f: Any, front: Any, mask: Any = None, *, baseline: Any = 1.0, maximize: Any = None
) -> Any:
    """Zheng et al.'s eqs. 1 and 2: `gd` with each objective divided by its range in `front`.

    For eq. 3, pass the first generation's value as `baseline`, which divides the result.
    """
    return in_own_precision(_convergence, *two_sets(f, front, mask, maximize), baseline)


@jax.jit
def _diversity(f: Array, mask: Array) -> Array:
    f, mask = usable(f, mask)
    scaled = measurable(f, mask)[0].T
    gaps = jnp.where(count(mask) > 1, root(least(scaled, mask, scaled, iota(len(f)))), 0)
    mean = masked_mean(gaps, mask)
    deviation = masked_mean(jnp.abs(gaps - mean), mask) / jnp.where(mean > 0, mean, 1)
    return jnp.where(jnp.any(mask), deviation, jnp.inf)


def diversity(f: Any, mask: Any = None) -> Any:
    """Zheng et al.'s eq. 4: the mean deviation of nearest-neighbour distances, over their mean.

    0 is perfectly even, as are one point and copies of one point.
    """
    return in_own_precision(_diversity, *one_set(f, mask, None)[0])


def diversity_variance(f: Any, mask: Any = None) -> Any:
    """Zheng et al.'s eq. 5: the variance of `diversity` over runs, given as `(runs, n, m)`."""
    sets = many_sets(f, mask, None)[0]
    return in_own_precision(lambda *sets: jnp.var(jax.vmap(_diversity)(*sets)), *sets)


@jax.jit
def _pooled(f: Array, mask: Array) -> Array:
    f, mask = real_without_nan(f.reshape(-1, f.shape[2]), mask.ravel())
    return jnp.where(first_front(f, mask, distinct=True)[:, None], f, jnp.nan)


def pooled_front(f: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """A reference front for when none is known: the best of several sets, given as `(sets, n, m)`.

    `f` may also be a batch, or a list of arrays or fronts whose longest has n rows.
    The result has `sets * n` rows, with NaN in place of the dominated and repeated ones.
    """
    sets, signs = many_sets(f, mask, maximize)
    return signed(in_own_precision(_pooled, *sets), signs)
