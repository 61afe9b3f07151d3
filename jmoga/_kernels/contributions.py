"""How much hypervolume each point of a front holds alone, without n sequential steps.

Points are `(m, n)`, distinct, non-dominated and scaled to [0, 1]. With three objectives, all pairs
are compared once and kept as bit sets, listed in an order that makes the wanted neighbour the first
set bit. Measuring again after some points have gone then costs n^2 / 32.
"""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core import thresholds
from jmoga._core.arrays import greater, iota, n_blocks, pad_last, round_up, rows
from jmoga._core.fusion import fused_reduce, materialize
from jmoga._kernels.boxes import two_boxes
from jmoga._kernels.pairs import GROUP, across, every, grouped, pack
from jmoga._kernels.shortlists import NO_RIVAL, as_keys, dealt, nearest_alive, number_bits, value_of
from jmoga._kernels.sorting import COUNTED, order_and_places, places, unsort
from jmoga._kernels.strips import strip_worth
from jmoga._kernels.thinning import Worth

REFERENCE = 1.1
_NO_KEYS = np.array([[2**32 - 1], [0]], np.uint32)  # above and below every living point's
_HANDS = 4  # of rivals; see `shortlists`
_ABSENT = 1e6  # the logarithms of a point that is no rival
_SUM_SHARE = 0.15
_NEARNESS = 0.35  # the power of the distance from the ideal point; 0.5 thins out convex tails


def _listed(values: Array, listing: Array, fill: Any) -> Array:
    """Values in the listing's order, as sources."""
    return grouped(
        materialize(pad_last(rows(values, listing), round_up(len(listing), GROUP), fill))
    )


def _first_member(words: Array, listing: Array, alive: Array) -> Array:
    """The place in `listing` of each bit set's first living point, or n if it has none."""
    words &= pack(grouped(rows(alive, listing), False))
    lowest = lax.bitcast_convert_type(words & -words, jnp.int32).astype(jnp.float32)
    bit = ((lax.bitcast_convert_type(lowest, jnp.int32) >> 23) & 255) - 127  # its exponent
    return jnp.min(jnp.where(words == 0, len(alive), iota(len(words))[:, None] * GROUP + bit), 0)


def _at(listing: Array, place: Array) -> Array:
    return rows(pad_last(listing, len(listing) + 1, len(listing)), place)


def _end(axis: Array, row: Array) -> Array:
    """A row's value on an axis, where row n is the reference point."""
    return jnp.where(row < len(axis), rows(axis, jnp.minimum(row, len(axis) - 1)), REFERENCE)


def _neighbours(place: Array, alive: Array) -> tuple[Array, Array]:
    """The next living row in the order of `place`, and the one before; n for none."""
    size = len(place)
    if size <= COUNTED:
        # Unsigned differences wrap around, so the least leads to the nearest key on one side.
        keys = ((place + 1) << 16 | iota(size)).astype(jnp.uint32)
        top = ~np.uint32(0)
        keys, (above, below) = materialize((keys, jnp.where(alive[None], keys[None], _NO_KEYS)))
        gaps = lax.reduce(
            (above[None] - (keys + 1)[:, None], (keys - 1)[:, None] - below[None]),
            (top, top),
            lambda a, b: tuple(map(lax.min, a, b)),
            (1,),
        )
        right = keys + 1 + gaps[0]
        left = keys - 1 - gaps[1]
        return (
            jnp.where((right > keys) & (right < top), right & 0xFFFF, size).astype(jnp.int32),
            jnp.where((left < keys) & (left > 0), left & 0xFFFF, size).astype(jnp.int32),
        )
    turn = rows(jnp.cumsum(unsort(alive, place), dtype=jnp.int32), place)
    # The living points in order, between two marks for "none".
    line = jnp.full(size + 2, size, jnp.int32)
    line = line.at[jnp.where(alive, turn, size + 2)].set(iota(size), mode="drop")
    return rows(line, turn + 1), rows(line, jnp.maximum(turn - 1, 0))


def _area(points: Array) -> Worth:
    """Exact: the rectangle up to the two neighbours."""
    place = places(points[0])

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        right, left = _neighbours(place, alive)
        width = _end(points[0], right) - points[0]
        height = _end(points[1], left) - points[1]
        return jnp.maximum(width, 0) * jnp.maximum(height, 0), [right, left]

    return worth


def _volume(points: Array) -> Worth:
    """The box up to the next point on each axis that is better on the other two, less three steps.

    Each face of that box has a staircase cut from it, of about one step. Only the deepest step is
    subtracted, so the value is exact for most points and too high for the rest.
    """
    size = points.shape[1]
    faces = [(0, 1, 2), (1, 2, 0), (2, 0, 1)]  # an axis, then the two that span its face
    sums = jnp.stack([points[a] + points[b] for _, a, b in faces])
    listings, turns = materialize(jax.vmap(order_and_places)(jnp.concatenate([points, sums])))
    along = list(listings[:3])
    deepest = list(listings[3:])
    place = turns[:3]
    limits = iota(round_up(size + 1, GROUP))

    def before(axis: int, listing: Array, limits: Array) -> Array:
        return _listed(place[axis], listing, size) < across(limits)

    walls = [pack(every(before(c, along[k], place[c]) for c in (a, b))) for k, a, b in faces]
    lower = [pack(before(k, deepest[k], place[k])) for k in range(3)]
    within = {(k, c): pack(before(c, deepest[k], limits)) for k, *face in faces for c in face}

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        wall = [_first_member(walls[k], along[k], alive) for k in range(3)]
        inside = [every(rows(within[k, c].T, wall[c]).T for c in face) for k, *face in faces]
        step = [_first_member(lower[k] & inside[k], deepest[k], alive) for k in range(3)]
        rivals = list(map(_at, along + deepest, wall + step))
        bound = list(map(_end, points, rivals))
        side = [jnp.maximum(end - start, 0) for start, end in zip(points, bound, strict=True)]
        # cut[k, a] is how far the step on face k reaches along axis a.
        cut = {
            (k, a): jnp.clip(bound[a] - _end(points[a], rivals[3 + k]), 0, side[a])
            for k, a in itertools.permutations(range(3), 2)
        }
        # The three steps are prisms that meet at the box's far corner: inclusion and exclusion.
        shared = [jnp.minimum(cut[a, k], cut[b, k]) for k, a, b in faces]
        value = side[0] * side[1] * side[2] - shared[0] * shared[1] * shared[2]
        for k, a, b in faces:
            value += shared[k] * cut[a, b] * cut[b, a] - side[k] * cut[k, a] * cut[k, b]
        return value, rivals

    return worth


def _uncovered(rival: Array, point: Array) -> Array:
    """A squared length of the rival's shortfalls.

    Their sum is exact for one rival, but among many rivals the largest shortfalls matter most.
    """
    shortfalls = [greater(a - b, 0) for a, b in zip(rival, point, strict=True)]
    squares = functools.reduce(jnp.add, [each**2 for each in shortfalls])
    return squares + _SUM_SHARE * functools.reduce(jnp.add, shortfalls) ** 2


def _nearest_rival(points: Array, mask: Array) -> Worth:
    """The m-th root of a point's own volume, times how far its closest rival is from covering it.

    A rival covers a share of each side of a point's box, and these shares multiply. So shortfalls
    are taken between the logarithms of the sides. A point counts for more when it is nearer to the
    ideal point, which speeds convergence, and fills a flat front's middle as well as its edges.
    """
    logs = materialize(-jnp.log(REFERENCE - points))
    squared_length = functools.reduce(jnp.add, [axis**2 for axis in points])
    own_side = jnp.exp(-functools.reduce(jnp.add, list(logs)) / len(points))
    weight = materialize(own_side / (squared_length + 1e-12) ** (_NEARNESS / 2))
    size = len(mask)
    number = iota(size)
    rivals = dealt(jnp.where(mask[None], logs, _ABSENT), _HANDS, _ABSENT)
    numbers = dealt(number, _HANDS, size)
    keys = as_keys(_uncovered(rivals, logs[:, None, :, None]), numbers, size)
    keys = jnp.where(numbers == number[None, :, None], NO_RIVAL, keys)
    shortlists = materialize(fused_reduce(lax.min, keys, NO_RIVAL, (2,)))

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        key = materialize(nearest_alive(shortlists, alive))
        rival = jnp.where(key < NO_RIVAL, key & number_bits(size), size)
        return weight * jnp.sqrt(value_of(key, size)).astype(weight.dtype), [rival]

    return worth


def hypervolume_worth(points: Array, mask: Array) -> Worth:
    """The best measure that is affordable at this size."""
    n_objectives, size = points.shape
    if n_objectives == 2:
        return _area(points)
    if thresholds.MANY_OBJECTIVES.reached_by(n_objectives):
        return _nearest_rival(points, mask)
    if thresholds.LARGE_POPULATION.reached_by(n_blocks(size, 2)):  # the rest are children
        return (strip_worth if n_objectives == 3 else _nearest_rival)(points, mask)
    return _volume(points) if n_objectives == 3 else two_boxes(points, mask, REFERENCE)
