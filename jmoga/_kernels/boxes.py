"""Estimates the hypervolume that each point holds alone, for four to six objectives.

That region lies between two boxes, and the estimate is a geometric mean of their volumes. The inner
one alone would miss the thin slabs on convex fronts.

Each box takes one pass over the pairs, which stores none of them. For that, the lowest bits of each
coordinate are replaced by the number of its point. Read as an integer, the least coordinate among
some rivals then also names the rival, and a CPU takes eight or more such minima at once.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import greater, iota, minima
from jmoga._core.fusion import stored
from jmoga._kernels.powers import power
from jmoga._kernels.thinning import Worth

_OUTER_SHARE = 0.4  # of a contribution's logarithm; it fits exact values best
_OFFSET = 2.0**-6  # keeps coordinates away from 0, where floats have no bits to spare
_ABSENT = 1024.0  # the coordinates of a point that has gone, far beyond any box
_NONE = 2**31 - 1


def _as_key(values: Array) -> Array:
    return lax.bitcast_convert_type(values, jnp.int32)


def _as_value(keys: Array) -> Array:
    return lax.bitcast_convert_type(keys, jnp.float32)


def _walls(rivals: Array, points: Array, number_bits: int) -> Array:
    """On each axis, the key of the next rival that is no worse on all the other axes."""
    pairs = [(rival[None], own[:, None]) for rival, own in zip(rivals, points, strict=True)]
    worse = [rival > own | number_bits for rival, own in pairs]
    only_one = functools.reduce(jnp.add, [each.astype(jnp.int32) for each in worse]) == 1
    return minima(
        *(jnp.where(only_one & on, pair[0], _NONE) for on, pair in zip(worse, pairs, strict=True))
    )


def _limits(rivals: Array, points: Array, tilts: Array) -> Array:
    """On each axis, the key of the next rival that lags furthest on that axis."""
    lags = [
        (_as_value(rival)[None] - _as_value(own)[:, None]) * tilt[:, None]
        for rival, own, tilt in zip(rivals, points, tilts, strict=True)
    ]
    furthest = functools.reduce(greater, lags)
    is_other = rivals[0][None] != points[0][:, None]
    return minima(
        *(
            jnp.where(is_other & (lag >= furthest), rival[None], _NONE)
            for lag, rival in zip(lags, rivals, strict=True)
        )
    )


def two_boxes(points: Array, mask: Array, reference: float) -> Worth:
    """For points `(m, n)` between 0 and the `reference`.

    The outer box reaches, on each axis, to the next point that is better on all the others. It is
    measured once. Every other point limits the inner box, on the axis where it lags furthest. Lags
    are divided by the roots of the outer box's sides, so that the inner one grows where there is
    room. A point's one rival is the one that gives its inner box the shortest side.
    """
    size, dtype = points.shape[1], points.dtype
    number_bits = (1 << size.bit_length()) - 1
    keys = _as_key(points.astype(jnp.float32) + _OFFSET) & ~number_bits
    absent = _as_key(jnp.float32(_ABSENT)) | size
    keys = stored(keys | iota(size)[None])

    def among(alive: Array) -> Array:
        return stored(jnp.where(alive[None], keys, absent))

    def sides(ends: Array) -> list[Array]:
        def value(key: Array) -> Array:
            return _as_value(jnp.minimum(key, absent) & ~number_bits)

        return [
            greater(jnp.minimum(value(end), reference + _OFFSET) - value(own), 0)
            for end, own in zip(ends, keys, strict=True)
        ]

    outer = sides(_walls(among(mask), keys, number_bits))
    weight = power(functools.reduce(jnp.multiply, outer) + 1e-36, _OUTER_SHARE)
    weight, tilts = stored((weight, lax.rsqrt(jnp.stack(outer) + 1e-6)))

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        ends = _limits(among(alive), keys, tilts)
        inner = sides(ends)
        closest, shortest = jnp.full(size, size, jnp.int32), jnp.full_like(inner[0], jnp.inf)
        for side, end in zip(inner, ends, strict=True):
            nearer = (side < shortest) & (end < absent)
            closest = jnp.where(nearer, end & number_bits, closest)
            shortest = jnp.where(nearer, side, shortest)
        volume = functools.reduce(jnp.multiply, inner)
        value = weight * power(volume + 1e-36, 1 - _OUTER_SHARE)
        # Waiting for the closest rival alone takes half the rounds, for nearly the same front.
        return value.astype(dtype), [closest]

    return worth
