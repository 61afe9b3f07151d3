"""Hypervolume: exact, or estimated by sampling."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks
from jmoga._core.arrays import count, extent, iota, is_traced
from jmoga._core.random import Stream
from jmoga._kernels.inputs import as_array, in_own_precision
from jmoga._kernels.measures import volume, within_reference
from jmoga._kernels.pairs import GROUP, across, any_source, grouped, in_tiles, no_worse
from jmoga.indicators._arguments import one_set, signed

# The most non-dominated points, by number of objectives, that moocore measures in reasonable time.
EXACT_LIMITS = {4: 100_000, 5: 20_000, 6: 2_000, 7: 500, 8: 200, 9: 120, 10: 100, 11: 50, 12: 40}
EXACT_LIMIT_BEYOND = 16
MOOCORE_OBJECTIVES = range(2, 32)


def _checked(f: Any, reference: Any, mask: Any, maximize: Any) -> tuple[Any, Any, Any]:
    ((f, mask), signs), reference = one_set(f, mask, maximize), as_array(reference)
    if reference.shape != f.shape[1:]:
        raise ValueError(
            f"reference must be one point with {f.shape[1]} objectives, got the shape "
            f"{reference.shape}"
        )
    if not is_traced(reference) and not np.all(np.isfinite(reference)):
        raise ValueError(f"reference must be finite, got {reference}")
    return f, signed(reference, signs), mask


def _by_inclusion_and_exclusion(f: Any, reference: Any) -> Any:
    """2**n terms, which is few for the points that so many objectives allow."""
    sides, signs = (reference - f)[:1], np.ones(1)
    for row in (reference - f)[1:]:
        sides, signs = np.vstack([sides, row, np.minimum(sides, row)]), np.r_[signs, 1, -signs]
    return math.fsum(signs * np.prod(sides, axis=1))


def hypervolume(f: Any, reference: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The exact volume that the rows dominate, up to the `reference` point.

    Inside jit and vmap it takes 2 or 3 objectives. Outside, moocore computes it in float64 for any
    number, up to a size that falls as they rise. Use `hypervolume_estimate` beyond.
    """
    f, reference, mask = _checked(f, reference, mask, maximize)
    m = f.shape[1]
    if is_traced((f, reference, mask)):
        if m not in (2, 3):
            raise ValueError(
                f"inside jit or vmap, hypervolume takes 2 or 3 objectives, not {m}; call it "
                "outside, or use hypervolume_estimate"
            )
        return in_own_precision(volume, f, reference, mask)

    import moocore  # slow to import, and few programs need it

    f, reference = np.asarray(f, float), np.asarray(reference, float)
    f = f[np.asarray(mask) & np.all(f < reference, axis=1)]
    if len(f) == 0 or np.isinf(f).any():
        return np.float64(np.inf if len(f) else 0)
    if m == 1:
        return reference[0] - f.min()
    if m > 3:
        f, limit = f[moocore.is_nondominated(f)], EXACT_LIMITS.get(m, EXACT_LIMIT_BEYOND)
        if len(f) > limit:
            raise ValueError(
                f"the exact hypervolume of {len(f):,} points with {m} objectives is beyond the "
                f"limit of {limit:,} points; use hypervolume_estimate"
            )
    if m not in MOOCORE_OBJECTIVES:
        return np.float64(_by_inclusion_and_exclusion(f, reference))
    return np.float64(moocore.hypervolume(f, ref=reference))


class Estimate(NamedTuple):
    value: Array
    standard_error: Array


@functools.partial(jax.jit, static_argnums=4)
def _estimate(f: Array, reference: Array, mask: Array, stream: Stream, samples: int) -> Estimate:
    f, reference, mask = within_reference(f, reference, mask)
    unbounded, low = jnp.any(jnp.isinf(f)), extent(f, mask)[0]
    sides = jnp.where(jnp.any(mask), reference - low, 0)

    def covered(sample: Array) -> Array:
        probes = low[None] + sides[None] * stream.uniform_rows("probes", sample, f.shape[1])
        return any_source(no_worse(grouped(f.T), across(probes.T)) & grouped(mask, False))

    hits = count(in_tiles(covered, len(f) // GROUP + f.shape[1], iota(samples))).astype(f.dtype)
    # One imagined hit and miss keep the error above 0 when every sample agrees.
    share, box = (hits + 1) / (samples + 2), jnp.prod(sides)
    value = jnp.where(unbounded, jnp.inf, box * hits / samples)
    return Estimate(value, box * jnp.sqrt(share * (1 - share) / samples))


@jax.custom_jvp
def _without_slope(arguments: Any) -> Any:
    return arguments


@_without_slope.defjvp
def _refuse_slope(primals: Any, tangents: Any) -> Any:
    raise TypeError(
        "hypervolume_estimate counts samples, so it has no gradient; differentiate hypervolume (2 "
        "or 3 objectives) or igd_plus, or pass it jax.lax.stop_gradient(f)"
    )


def hypervolume_estimate(
    f: Any,
    reference: Any,
    mask: Any = None,
    *,
    key: Any = 0,
    samples: int = 100_000,
    maximize: Any = None,
) -> Estimate:
    """A Monte Carlo estimate for any number of objectives, as `(value, standard_error)`.

    A count of samples has no useful gradient, so differentiating it is refused.
    """
    size = checks.whole("samples", samples, 1, 2**26)

    def estimate(f: Array, reference: Array, mask: Array, stream: Stream) -> Estimate:
        f, reference = _without_slope((f, reference))
        return _estimate(f, reference, mask, stream.fold_in(0), size)

    return in_own_precision(estimate, *_checked(f, reference, mask, maximize), Stream.from_key(key))
