"""Hypervolume by sampling, for any number of objectives."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks
from jmoga._core.arrays import count, extent, float_dtype, iota, is_traced, rows
from jmoga._core.contexts import float64
from jmoga._core.random import Stream
from jmoga._core.types import ArrayLike, Flags, KeyLike
from jmoga._kernels.inputs import in_own_precision
from jmoga._kernels.measures import within_reference
from jmoga._kernels.pairs import GROUP, across, grouped, in_tiles, no_worse
from jmoga.indicators._arguments import Points
from jmoga.indicators._hypervolume import checked


class Estimate(NamedTuple):
    value: Array
    standard_error: Array


def _n_covering(reach: Array, probes: Array) -> Array:
    """How many of the boxes from 0 to each row of `reach` hold each probe."""
    holds = no_worse(grouped(-reach.T), across(-probes.T))
    return jnp.sum(holds, axis=(0, 1), dtype=jnp.int32)


def _from_whole_box(reach: Array, stream: Stream, samples: int) -> Estimate:
    """The share of random points that are covered. It is best where most of them are."""

    def covered(sample: Array) -> Array:
        return _n_covering(reach, stream.uniform_rows("probes", sample, reach.shape[1])) > 0

    width = len(reach) // GROUP + reach.shape[1]
    hits = count(in_tiles(covered, width, iota(samples))).astype(reach.dtype)
    # One imagined hit and miss keep the error above 0 when every sample agrees.
    share = (hits + 1) / (samples + 2)
    return Estimate(hits / samples, jnp.sqrt(share * (1 - share) / samples))


def _from_own_boxes(reach: Array, volumes: Array, stream: Stream, samples: int) -> Estimate:
    """Karp and Luby's way, whose relative error does not grow as the volume shrinks.

    Each sample lies in one row's box, chosen by its volume, and counts for one over the number of
    boxes that hold it.
    """
    edges = jnp.cumsum(volumes)

    def weight(sample: Array) -> Array:
        place = edges[-1] * stream.uniform_rows("box", sample, 1)[:, 0]
        box = jnp.minimum(jnp.searchsorted(edges, place), len(edges) - 1)
        probes = rows(reach, box) * stream.uniform_rows("inside", sample, reach.shape[1])
        return 1 / jnp.maximum(_n_covering(reach, probes), 1).astype(reach.dtype)

    weights = in_tiles(weight, len(reach) // GROUP + reach.shape[1], iota(samples))
    error = jnp.sqrt((jnp.var(weights) + jnp.mean(weights) ** 2 / samples) / samples)
    return Estimate(edges[-1] * jnp.mean(weights), edges[-1] * error)


@functools.partial(jax.jit, static_argnums=4)
def _logarithms(f: Array, reference: Array, mask: Array, stream: Stream, samples: int) -> Estimate:
    """Of the estimate and its error, since a product of many sides soon leaves float32's range."""
    f, reference, mask = within_reference(f, reference, mask)
    unbounded = jnp.any(jnp.isinf(f))
    sides = reference - extent(f, mask)[0]
    reach = jnp.where(mask[:, None] & ~unbounded, (reference[None] - f) / sides[None], 0)
    log_volumes = jnp.sum(jnp.log(reach), axis=1)
    largest = jnp.max(log_volumes)
    whole = jax.tree.map(jnp.log, _from_whole_box(reach, stream, samples))
    own = _from_own_boxes(reach, jnp.exp(log_volumes - largest), stream, samples)
    own = jax.tree.map(lambda part: jnp.log(part) + largest, own)

    def better(own_part: Array, whole_part: Array) -> Array:
        part = jnp.where(own.standard_error < whole.standard_error, own_part, whole_part)
        part = jnp.where(unbounded, jnp.inf, part + jnp.sum(jnp.log(sides)))
        return jnp.where(jnp.any(mask), part, -jnp.inf)

    return Estimate(*map(better, own, whole))


@jax.custom_jvp
def _without_slope(arguments: Any) -> Any:
    return arguments


@_without_slope.defjvp
def _refuse_slope(primals: Any, tangents: Any) -> Any:
    raise TypeError(
        "hypervolume_estimate counts samples, so it has no gradient; differentiate hypervolume (2 "
        "or 3 objectives) or igd_plus, or pass it jax.lax.stop_gradient(f)"
    )


def log_estimate(f: Any, reference: Any, mask: Any, key: Any, samples: int) -> Estimate:
    def estimate(f: Array, reference: Array, mask: Array, stream: Stream) -> Estimate:
        f, reference = _without_slope((f, reference))
        return _logarithms(f, reference, mask, stream.fold_in(0), samples)

    found: Estimate = in_own_precision(estimate, f, reference, mask, Stream.from_key(key))
    return found


def _beyond_float32(reference: Any) -> bool:
    if is_traced(reference) or float_dtype() == np.float64:
        return False
    sides = np.maximum(np.abs(np.asarray(reference, float)), 1e-300)
    return bool(np.sum(np.log(sides)) > np.log(np.finfo(np.float32).max))


def hypervolume_estimate(
    f: Points,
    reference: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    key: KeyLike = 0,
    samples: int = 100_000,
    maximize: Flags | None = None,
) -> Estimate:
    """A Monte Carlo estimate of the hypervolume, for any number of objectives.

    It samples the whole box, and each point's own box, and keeps the way with the smaller error. So
    the relative error stays small where the volume is tiny.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        reference: A point that is worse than the front in every objective. Rows beyond it add
            nothing.
        mask: True for each row of `f` that counts; by default all.
        key: An int or a JAX key for the samples; by default 0.
        samples: How many, in each of the two ways; by default 100,000.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        The named tuple `(value, standard_error)`. It is in float64 where the product of a
        `reference` that is not traced exceeds float32.

    Raises:
        TypeError: If it is differentiated, since a count of samples has no useful gradient.
    """
    size = checks.whole("samples", samples, 1, 2**26)
    f, reference, mask = checked(f, reference, mask, maximize)
    found = log_estimate(f, reference, mask, key, size)
    if not isinstance(found.value, Array):
        return Estimate(*map(np.exp, found))
    wide = _beyond_float32(reference)
    with float64(wide):
        return Estimate(*(jnp.exp(part.astype(np.float64) if wide else part) for part in found))
