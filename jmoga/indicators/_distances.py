"""Indicators built on nearest neighbours. With no points, a distance is infinite."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count, extent, float_dtype, iota, rescale
from jmoga._core.types import AnyArray, ArrayLike, Flags, Number
from jmoga._kernels.dominance import first_front
from jmoga._kernels.inputs import in_own_precision, real_without_nan
from jmoga._kernels.measures import Points as Masked
from jmoga._kernels.measures import masked_mean, mean_distance, root, usable
from jmoga._kernels.pairs import Metric, least, measurable, squared_distance, squared_shortfall
from jmoga.indicators._arguments import Points, many_sets, one_set, signed, two_sets


def _distance(metric: Metric, sources: Masked, targets: Masked) -> Any:
    return in_own_precision(functools.partial(mean_distance, metric), sources, targets)


def gd(
    f: Points, front: Points, mask: ArrayLike | None = None, *, maximize: Flags | None = None
) -> Number:
    """Generational distance, which measures how close the rows are to a front. Less is better.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        front: The reference front, such as `problems.true_front` gives.
        mask: True for each row of `f` that counts; by default all.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        The mean distance from each row to the nearest point of `front`. With no row, it is
        infinite.
    """
    own, reference = two_sets(f, front, mask, maximize)
    return _distance(squared_distance, reference, own)


def igd(
    f: Points, front: Points, mask: ArrayLike | None = None, *, maximize: Flags | None = None
) -> Number:
    """Inverted generational distance, which measures closeness and coverage. Less is better.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        front: The reference front, such as `problems.true_front` gives.
        mask: True for each row of `f` that counts; by default all.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        The mean distance from each point of `front` to the nearest row. With no row, it is
        infinite.
    """
    return _distance(squared_distance, *two_sets(f, front, mask, maximize))


def igd_plus(
    f: Points, front: Points, mask: ArrayLike | None = None, *, maximize: Flags | None = None
) -> Number:
    """Ishibuchi et al.'s IGD+, which never prefers a dominated set. Less is better.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        front: The reference front, such as `problems.true_front` gives.
        mask: True for each row of `f` that counts; by default all.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        Like `igd`, but a distance counts only the objectives in which the row is worse. With no
        row, it is infinite.

    Example:
        >>> import jmoga
        >>> float(jmoga.indicators.igd_plus([[0, 2]], front=[[1, 1]]))
        1.0
    """
    return _distance(squared_shortfall, *two_sets(f, front, mask, maximize))


@jax.jit
def _epsilon(own: Masked, reference: Masked) -> Array:
    def worst_gap(source: Array, target: Array) -> Array:
        gaps = (jnp.where(a == b, 0, a - b) for a, b in zip(source, target, strict=True))
        return functools.reduce(jnp.maximum, gaps)

    f, mask = usable(*own)
    front, front_mask = usable(*reference)
    return jnp.max(least(f.T, mask, front.T, metric=worst_gap), where=front_mask, initial=-jnp.inf)


def additive_epsilon(
    f: Points, front: Points, mask: ArrayLike | None = None, *, maximize: Flags | None = None
) -> Number:
    """The additive epsilon indicator, which measures the worst gap to a front. Less is better.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        front: The reference front, such as `problems.true_front` gives.
        mask: True for each row of `f` that counts; by default all.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        The least amount to subtract from every objective, so that `f` weakly dominates `front`.
    """
    return in_own_precision(_epsilon, *two_sets(f, front, mask, maximize))


@jax.jit
def _convergence(own: Masked, reference: Masked, baseline: Array) -> Array:
    f, mask = usable(*own)
    front, front_mask = usable(*reference)
    low, high = extent(front, front_mask & jnp.all(jnp.isfinite(front), axis=1))
    sources = (rescale(front, low, high), front_mask)
    distance = mean_distance(squared_distance, sources, (rescale(f, low, high), mask))
    return distance / jnp.asarray(baseline, float_dtype())


def convergence(
    f: Points,
    front: Points,
    mask: ArrayLike | None = None,
    *,
    baseline: Number = 1.0,
    maximize: Flags | None = None,
) -> Number:
    """Zheng et al.'s measure of convergence, eqs. 1 to 3. Less is better.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        front: The reference front, such as `problems.true_front` gives.
        mask: True for each row of `f` that counts; by default all.
        baseline: Divides the result; by default 1. For eq. 3, pass the first generation's value.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        `gd` with each objective divided by its range in `front`, over the `baseline`.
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


def diversity(f: Points, mask: ArrayLike | None = None) -> Number:
    """Zheng et al.'s measure of evenness, eq. 4. Less is better.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        mask: True for each row of `f` that counts; by default all.

    Returns:
        The mean deviation of the distances to each row's nearest neighbour, over their mean. 0 is
        perfectly even, as are one point and copies of one point.
    """
    return in_own_precision(_diversity, *one_set(f, mask, None)[0])


def diversity_variance(f: Points | Sequence[Points], mask: ArrayLike | None = None) -> Number:
    """Zheng et al.'s eq. 5: how much `diversity` varies between runs.

    Args:
        f: Several sets: an array `(sets, n, m)`, a batch, or a list of arrays, solutions or
            results.
        mask: True for each row that counts, `(sets, n)`; by default all.

    Returns:
        The variance over the sets.
    """
    sets = many_sets(f, mask, None)[0]
    return in_own_precision(lambda *sets: jnp.var(jax.vmap(_diversity)(*sets)), *sets)


@jax.jit
def _pooled(f: Array, mask: Array) -> Array:
    f, mask = real_without_nan(f.reshape(-1, f.shape[2]), mask.ravel())
    return jnp.where(first_front(f, mask, distinct=True)[:, None], f, jnp.nan)


def pooled_front(
    f: Points | Sequence[Points], mask: ArrayLike | None = None, *, maximize: Flags | None = None
) -> AnyArray:
    """A reference front for when none is known: the best points of several sets.

    Args:
        f: Several sets: an array `(sets, n, m)`, a batch, or a list of arrays, solutions or
            results.
        mask: True for each row that counts, `(sets, n)`; by default all.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        An array of `sets * n` rows, where n is the size of the largest set. It has NaN in place of
        the dominated and repeated rows, which the indicators leave out.
    """
    sets, signs = many_sets(f, mask, maximize)
    return signed(in_own_precision(_pooled, *sets), signs)
