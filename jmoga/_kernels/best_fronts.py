"""The default's survival: keeps the fronts that fit, and thins the next one by hypervolume.

The rows are sorted into non-dominated fronts, and whole fronts are kept while there is room. The
next front is scaled to its own range, without its outliers. Its points of least worth are then
dropped in a few rounds, but never the best point in an objective.
"""

import functools
import itertools
import operator

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core import thresholds
from jmoga._core.arrays import count, fixed_extent, iota, rescale, unit_range
from jmoga._core.fusion import materialize, without_inlining
from jmoga._kernels.branches import unless
from jmoga._kernels.contributions import REFERENCE, hypervolume_worth
from jmoga._kernels.dominance import uncovered
from jmoga._kernels.outliers import remoteness
from jmoga._kernels.ranks import front_numbers, last_front
from jmoga._kernels.thinning import drop_least, extremes

_FLANKED_WEIGHT = 3.0
_AT_GOAL = 0.995 * REFERENCE  # so that a point on a goal still has a little volume
# A converged front needs about five. More go to long chains of neighbours, early in a run.
_ROUNDS = 5
_ONE_PASS = 4096  # rows, whose objectives still fit a CPU's nearest caches


def _is_flanked(rivals: list[Array], n_members: int) -> Array:
    """Whether a member lies between two children.

    Greedy removal would drop it first even where it is the best placed of the three.
    """
    size = len(rivals[0])
    pairs = itertools.combinations([jnp.where(row < size, row, 0) for row in rivals], 2)
    children = ((a >= n_members) & (b >= n_members) & (a != b) for a, b in pairs)
    return functools.reduce(operator.or_, children, False) & (iota(size) < n_members)


def _scaled(f: Array, mask: Array, goals: Array | None) -> Array:
    """On the rows' range. Volume beyond a goal that they meet is of no use, and so is cut off."""
    scaled = unit_range(f, mask)
    if goals is None:
        return scaled
    low, high = fixed_extent(f, mask)
    goal = rescale(goals[None], low, high)
    stretch = jnp.maximum(_AT_GOAL / jnp.maximum(goal, 1), 1)
    return jnp.where((high <= goals)[None], scaled * stretch, scaled)


def _thinned(
    n_members: int,
    columns: Array,
    front: Array,
    room: Array,
    widest_ranges: Array,
    goals: Array | None,
) -> tuple[Array, Array]:
    """Which rows of the front stay, and their worth. Outliers go first, and set no scale."""
    f = columns.T
    away = without_inlining(lambda columns: remoteness(columns.T, front, widest_ranges), columns)
    is_outlier = away > 0
    inliers = front & ~is_outlier
    contribution = hypervolume_worth(materialize(_scaled(f, inliers, goals).T), inliers)
    protected = extremes(f, front)
    if thresholds.MANY_OBJECTIVES.reached_by(f.shape[1]):
        # Else a range shrinks for good: its end has the least volume, and then the next one has.
        protected |= extremes(-f, inliers)

    def worth(alive: Array) -> tuple[Array, list[Array]]:
        value, rivals = contribution(alive & inliers)
        value = jnp.where(_is_flanked(rivals, n_members), _FLANKED_WEIGHT * value, value)
        rivals = [jnp.where(is_outlier, len(f), rival) for rival in rivals]
        return jnp.where(is_outlier, -away, value), rivals

    return drop_least(worth, front, room, _ROUNDS, protected)


def _ranks(size: int, columns: Array, mask: Array) -> Array:
    """With four objectives or more, the first front nearly always holds `size` rows."""
    f = columns.T
    every_front = functools.partial(front_numbers, f, mask, size, distinct=True)
    if f.shape[1] < 4 or len(f) > _ONE_PASS:
        return every_front()

    def first_front_first() -> Array:
        first = materialize(uncovered(columns, mask))
        return unless(count(first) >= size, jnp.where(first, 0, jnp.int32(len(f))), every_front)

    return lax.platform_dependent(cpu=first_front_first, default=every_front)


def best_fronts(
    f: Array, mask: Array, size: int, widest_ranges: Array, goals: Array | None = None
) -> tuple[Array, Array, Array]:
    """Of `size` members and then their children: which are kept, their ranks, and their worth.

    Only the rows of the thinned front have a worth. For `widest_ranges`, see `outliers.remoteness`.
    """
    columns = materialize(f.T)  # each objective's values then lie together
    ranks = without_inlining(functools.partial(_ranks, size), columns, mask)
    last = last_front(ranks, size)
    whole = mask & (ranks < last)
    front = mask & (ranks == last)
    room = size - count(whole)
    stays, worth = without_inlining(
        functools.partial(_thinned, size), columns, front, room, widest_ranges, goals
    )
    return whole | stays, ranks, jnp.where(stays, worth, 0)
