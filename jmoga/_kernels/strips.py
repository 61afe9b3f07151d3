"""Neighbours on a large front of three objectives, without comparing all pairs.

A thin strip of the front, cut across one objective, is nearly a front of two objectives, whose
neighbours stand side by side. A neighbour beyond the edge of a strip is seldom so in all three.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import count, iota, rows, sortable
from jmoga._core.fusion import materialize
from jmoga._kernels.pairs import squared_shortfall
from jmoga._kernels.sorting import order_of_integers, positions
from jmoga._kernels.thinning import Worth

_REACH = 8  # places to each side
_OFFSETS = np.array([k for k in range(-_REACH, _REACH + 1) if k], np.int32)
_SLOTS = 3 * len(_OFFSETS)
_LEVELS = 2**14
_LOW_BITS = (1 << _SLOTS.bit_length()) - 1


def _listing(across: Array, along: Array, mask: Array) -> Array:
    """The masked rows by strip and then `along`, from values in [0, 1]."""
    fine = min(max(len(mask), _LEVELS), 2**20)

    def level(values: Array) -> Array:
        return (values * (fine - 1)).astype(jnp.int32)

    # Strips hold equal numbers, and are about as wide as the reach along them is long.
    sizes = jnp.zeros(fine, jnp.int32).at[level(across)].add(mask.astype(jnp.int32))
    width = jnp.sqrt(_REACH * count(mask).astype(across.dtype)).astype(jnp.int32) + 1
    n_strips = math.isqrt(len(mask) // _REACH) + 2
    strip = rows(jnp.cumsum(sizes, dtype=jnp.int32), level(across)) // width
    keys = jnp.where(mask, strip, n_strips) * fine + level(along)
    return order_of_integers(keys, (n_strips + 1) * fine)


def strip_worth(points: Array, mask: Array) -> Worth:
    """`shortfall_worth` among the 48 points that stand nearest in three listings, to 5 digits."""
    size = len(mask)
    along = (jnp.roll(points, 1, axis=0) - jnp.roll(points, 2, axis=0) + 1) / 2
    listings = materialize(jax.vmap(_listing, (0, 0, None))(points, along, mask))
    place = materialize(jax.vmap(positions)(listings))
    none = np.iinfo(np.int32).max

    def beside(listed: Array) -> list[Array]:
        padded = materialize(jnp.pad(listed, [(0, 0)] * (listed.ndim - 1) + [(_REACH, _REACH)]))
        return [padded[..., _REACH + k : _REACH + k + size] for k in _OFFSETS]

    lined = materialize(jnp.stack([rows(axis, listings) for axis in points]))
    gaps = [sortable(squared_shortfall(each, lined).astype(jnp.float32)) for each in beside(lined)]
    keys = materialize(
        [gap & ~_LOW_BITS | (3 * k + iota(3))[:, None] for k, gap in enumerate(gaps)]
    )

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        best = jnp.full_like(listings, none)
        for key, living in zip(keys, beside(rows(alive, listings)), strict=True):
            best = jnp.minimum(best, jnp.where(living, key, none))
        best = materialize(jnp.min(jax.vmap(rows)(materialize(best), place), axis=0))
        slot = jnp.where(best == none, 0, best & _LOW_BITS)
        line = slot % 3 * size
        there = rows(place.ravel(), line + iota(size)) + rows(jnp.asarray(_OFFSETS), slot // 3)
        rival = rows(listings.ravel(), line + jnp.clip(there, 0, size - 1))
        gap = lax.bitcast_convert_type(best & ~_LOW_BITS, jnp.float32).astype(points.dtype)
        return jnp.where(best == none, jnp.inf, gap), [jnp.where(best == none, size, rival)]

    return worth
