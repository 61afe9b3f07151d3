"""Finds the points of a front that must not set its scale.

With many objectives, a point can be far from the rest and still not be dominated, thanks to a tiny
gain in one objective. On a range that such points set, the rest shrink to a dot, and are thinned
out as if they were copies of each other.
"""

import functools

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import (
    fixed_extent,
    greater,
    iota,
    lesser,
    minima,
    nonnegative_key,
    rescale,
    rows,
)
from jmoga._core.fusion import materialize

_MINOR_WEIGHT = 0.001  # of the objectives that a corner does not aim at, against the others
_BEYOND = 3.0  # times the corners' range; the tails of a convex front end sooner
_POOR_TRADE = 0.05  # an outlier's largest gain on a corner, over its largest loss
_LAST = 2**30 + 2**29  # a key above any cost, which names row 0


def half_ranges(f: Array, mask: Array) -> Array:
    """Of each objective over the masked rows. A whole range could overflow."""
    low, high = fixed_extent(f, mask)
    return high / 2 - low / 2


def _corners(on_range: Array, on_widest: Array, mask: Array) -> Array:
    """The numbers of the rows that are best in one objective, or best in all but one.

    The first half are sought on the widest ranges. A cost's lowest bits hold its row's number.
    """
    size = len(mask)
    number_bits = (1 << size.bit_length()) - 1
    costs = []
    scales = on_widest, on_range
    totals = materialize(jnp.stack([functools.reduce(jnp.add, list(own)) for own in scales]))
    for own, total in zip(scales, totals, strict=True):
        others = total[None] - own
        costs.append(own + _MINOR_WEIGHT * others)
        if len(own) > 2:
            costs.append(others + _MINOR_WEIGHT * own)
    keys = [nonnegative_key(jnp.abs(cost).astype(jnp.float32)) & ~number_bits for cost in costs]
    least = minima(*(jnp.where(mask[None], key | iota(size)[None], _LAST) for key in keys))
    return jnp.concatenate(least) & number_bits


def remoteness(f: Array, mask: Array, widest_ranges: Array) -> Array:
    """For each outlier, how many times the corners' range it is away; 0 for the other rows.

    An outlier lies far beyond the front's corners, and one of them nearly dominates it. Either
    alone is not enough: the corners miss a part of the front that has only just been found, and
    the knee of a convex front nearly dominates its tails.

    Once outliers hold the front's ranges, they look like corners on them. So corners are also
    sought on the `widest_ranges` (as halves) that the run has seen, which keep the objectives'
    natural proportions, and trade-offs are judged there.
    """
    low, high = fixed_extent(f, mask)
    scaled = materialize(jnp.where(mask[:, None], rescale(f, low, high), 0).T)
    shrunk = (high / 2 - low / 2) / jnp.where(widest_ranges > 0, widest_ranges, 1)
    on_widest = materialize(scaled * shrunk[:, None])
    corners = materialize(rows(scaled.T, _corners(scaled, on_widest, mask)))
    inverse_nadir = materialize(1 / greater(functools.reduce(greater, list(corners)), 1e-12))
    away = functools.reduce(greater, list(scaled * inverse_nadir[:, None]))

    lasting = corners[: len(corners) // 2] * shrunk[None]
    gains = [lasting[:, k, None] - column[None] for k, column in enumerate(on_widest)]
    gain = functools.reduce(greater, gains)
    loss = -functools.reduce(lesser, gains)
    nearly_dominates = materialize(_POOR_TRADE * loss - gain)
    nearly_dominated = functools.reduce(greater, list(nearly_dominates)) > 0
    return jnp.where(mask & nearly_dominated & (away > _BEYOND), away, 0)
