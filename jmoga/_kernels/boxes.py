"""Estimates the hypervolume that each point holds alone, for four to six objectives.

That region lies between two boxes, and the estimate is a geometric mean of their volumes. The inner
one alone would miss the thin slabs on convex fronts. Each box takes one pass over the pairs, which
keeps `shortlists` of the rivals that limit each of its sides. A key holds a rival's coordinate.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import greater, iota, minima
from jmoga._core.fusion import materialize
from jmoga._kernels.powers import power
from jmoga._kernels.shortlists import (
    NO_RIVAL,
    as_keys,
    dealt,
    nearest_alive,
    number_bits,
    value_of,
)
from jmoga._kernels.thinning import Worth

_OUTER_SHARE = 0.4  # of a contribution's logarithm; it fits exact values best
_OFFSET = 2.0**-6  # keeps coordinates away from 0, where floats have no bits to spare
_HANDS = 4


def _walls(rivals: Array, points: Array) -> Array:
    """On each axis, the next rivals that are no worse on all the other axes."""
    ties = number_bits(points.shape[1])
    worse = [rival > own[None, :, None] | ties for rival, own in zip(rivals, points, strict=True)]
    only_one = functools.reduce(jnp.add, [each.astype(jnp.int32) for each in worse]) == 1
    found = [
        jnp.where(only_one & is_worse, rival, NO_RIVAL)
        for is_worse, rival in zip(worse, rivals, strict=True)
    ]
    return jnp.stack(minima(*found))


def _limits(rivals: Array, points: Array, tilts: Array) -> Array:
    """On each axis, the next rivals that lag furthest on that axis."""

    def as_floats(keys: Array) -> Array:
        return lax.bitcast_convert_type(keys, jnp.float32)

    lags = [
        (as_floats(rival) - as_floats(own)[None, :, None]) * tilt[None, :, None]
        for rival, own, tilt in zip(rivals, points, tilts, strict=True)
    ]
    furthest = functools.reduce(greater, lags)
    is_other = rivals[0] != points[0][None, :, None]
    found = [
        jnp.where(is_other & (lag >= furthest), rival, NO_RIVAL)
        for lag, rival in zip(lags, rivals, strict=True)
    ]
    return jnp.stack(minima(*found))


def two_boxes(points: Array, mask: Array, reference: float) -> Worth:
    """For points `(m, n)` between 0 and the `reference`.

    The outer box reaches, on each axis, to the next point that is better on all the others. Every
    other point limits the inner box, on the axis where it lags furthest. Lags are divided by the
    roots of the first outer box's sides, so that the inner one grows where there is room. A point's
    one rival is the one that gives its inner box the shortest side.
    """
    size = points.shape[1]
    keys = materialize(as_keys(points + _OFFSET, iota(size)[None], size))
    rivals = dealt(jnp.where(mask[None], keys, NO_RIVAL), _HANDS, NO_RIVAL)

    def sides(ends: Array) -> Array:
        reach = jnp.minimum(value_of(ends, size), reference + _OFFSET)
        return greater(reach - value_of(keys, size), 0)

    def volume(sides: Array) -> Array:
        return functools.reduce(jnp.multiply, list(sides)) + 1e-36

    walls = _walls(rivals, keys)
    first_sides = sides(functools.reduce(jnp.minimum, list(walls.swapaxes(0, 1))))
    limits = _limits(rivals, keys, materialize(lax.rsqrt(first_sides + 1e-6)))
    shortlists = materialize(jnp.stack([walls, limits]))

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        ends = materialize(nearest_alive(shortlists, alive))
        outer = sides(ends[0])
        inner = sides(ends[1])
        closest = jnp.full(size, size, jnp.int32)
        shortest = jnp.full_like(inner[0], jnp.inf)
        for side, end in zip(inner, ends[1], strict=True):
            nearer = (side < shortest) & (end < NO_RIVAL)
            closest = jnp.where(nearer, end & number_bits(size), closest)
            shortest = jnp.where(nearer, side, shortest)
        value = power(volume(inner), 1 - _OUTER_SHARE) * power(volume(outer), _OUTER_SHARE)
        # Waiting for the closest rival alone takes half the rounds, for nearly the same front.
        return materialize((value.astype(points.dtype), [closest]))

    return worth
