"""Finds the points of a front that must not set its scale.

With many objectives, a point can be far from the rest and still not be dominated, thanks to a tiny
gain in one objective. On a range that such points set, the rest shrink to a dot, and are thinned
out as if they were copies of each other.
"""

import functools

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import argmin, fixed_extent, rescale, rows
from jmoga._core.fusion import stored

_MINOR_WEIGHT = 0.001  # of the objectives that a corner does not aim at, against the others
_BEYOND = 3.0  # times the corners' range; the tails of a convex front end sooner
_POOR_TRADE = 0.05  # an outlier's largest gain on a corner, over its largest loss


def half_ranges(f: Array, mask: Array) -> Array:
    """Of each objective over the masked rows. A whole range could overflow."""
    low, high = fixed_extent(f, mask)
    return high / 2 - low / 2


def _corner_costs(columns: list[Array]) -> list[Array]:
    """Weighted sums, least at the best point in one objective, or at the best in all but one."""
    whole = functools.reduce(jnp.add, columns)
    in_one = [own + _MINOR_WEIGHT * (whole - own) for own in columns]
    in_all_but_one = [whole - own + _MINOR_WEIGHT * own for own in columns]
    return in_one if len(columns) == 2 else in_one + in_all_but_one


def remoteness(f: Array, mask: Array, widest: Array) -> Array:
    """For each outlier, how many times the corners' range it is away; 0 for the other rows.

    An outlier lies far beyond the front's corners, and one of them nearly dominates it. Either
    alone is not enough: the corners miss a part of the front that has only just been found, and
    the knee of a convex front nearly dominates its tails.

    Once outliers hold the front's ranges, they look like corners on them. So corners are also
    sought on the `widest` half ranges that the run has seen, which keep the objectives' natural
    proportions, and trade-offs are judged there.
    """
    low, high = fixed_extent(f, mask)
    scaled = stored(jnp.where(mask[:, None], rescale(f, low, high), 0).T)
    shrunk = (high / 2 - low / 2) / jnp.where(widest > 0, widest, 1)
    on_range = list(scaled)
    on_widest = [column * shrunk[k] for k, column in enumerate(on_range)]

    costs = jnp.stack(_corner_costs(on_widest) + _corner_costs(on_range))
    corners = stored(rows(scaled.T, argmin(jnp.where(mask[None], costs, jnp.inf), axis=1)))
    nadir = jnp.maximum(jnp.max(corners, axis=0), 1e-12)
    away = functools.reduce(jnp.maximum, [column / nadir[k] for k, column in enumerate(on_range)])

    lasting = corners[: len(corners) // 2] * shrunk[None]
    gains = [lasting[:, k, None] - column[None] for k, column in enumerate(on_widest)]
    gain, loss = functools.reduce(jnp.maximum, gains), -functools.reduce(jnp.minimum, gains)
    nearly_dominated = jnp.any(gain < _POOR_TRADE * loss, axis=0)
    return jnp.where(mask & nearly_dominated & (away > _BEYOND), away, 0)
