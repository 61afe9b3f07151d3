"""Spreads points evenly over a known front, in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jmoga._core.types import HostArray
from jmoga._kernels.directions import in_widest_gaps

_EXACT_UP_TO = 5000  # points; the time to choose them grows with their square


def along_curve(f: HostArray, size: int) -> HostArray:
    """Evenly spaced points of a dense two-objective sample, not counting gaps between pieces."""
    import moocore

    f = f[moocore.is_nondominated(f)]
    f = f[np.argsort(f[:, 0])]
    steps = np.linalg.norm(np.diff(f, axis=0) / np.ptp(f, axis=0), axis=1)
    length = np.concatenate([[0], np.cumsum(np.minimum(steps, 0.005))])
    return f[np.unique(np.searchsorted(length, np.linspace(0, length[-1], size)))]


def record_lows(function: Callable[[Any], Any], shares: HostArray) -> HostArray:
    """Maps [0, 1] evenly onto the places in [0, 1] where a function is lower than ever before."""
    grid = np.linspace(0, 1, 200_001)
    values = function(grid)
    lows = grid[values <= np.minimum.accumulate(values)]
    return lows[np.round(shares * (len(lows) - 1)).astype(int)]


def n_candidates(size: int) -> int:
    """How dense a sample `evenly` needs."""
    return max(min(15 * size, 75_000), 2 * size, 5000)


def evenly(f: HostArray, size: int, n_given: int = 0) -> HostArray:
    """Of a dense sample in random order: the ends of each objective, and then the widest gaps.

    The first `n_given` rows come before the gaps. Distances are on each objective's range.
    """
    first = np.r_[f.argmax(axis=0), f.argmin(axis=0), :n_given]
    distinct = np.sort(np.unique(f[first], axis=0, return_index=True)[1])
    chosen = f[first[distinct]][:size]
    others = np.delete(f, first, axis=0)
    lacking = min(size - len(chosen), len(others))
    if size > _EXACT_UP_TO:
        return np.concatenate([chosen, others[:lacking]])
    low = f.min(axis=0)
    span = np.ptp(f, axis=0)
    gaps = in_widest_gaps((chosen - low) / span, (others - low) / span, lacking)
    return np.concatenate([chosen, others[gaps]])


def over_simplex(objectives: Callable[[Any], Any], m: int, size: int) -> HostArray:
    """For a front that is the image of weights that sum to 1, with its ends at their corners."""
    if m == 2:
        share = (1 - np.cos(np.linspace(0, np.pi, 200_001))) / 2
        return along_curve(objectives(np.column_stack([share, 1 - share])), size)
    # From weights with one or two large parts, to those with all alike.
    random = np.random.RandomState(0)
    count = n_candidates(size)
    evenness = np.exp(random.uniform(np.log(0.3 / m), np.log(2), (count, 1)))
    weights = random.gamma(evenness, size=(count, m)) + 1e-300
    weights = np.vstack([np.eye(m), weights / weights.sum(axis=1, keepdims=True)])
    return evenly(objectives(weights), size)


def over_cube(objectives: Callable[[Any], Any], dimensions: int, size: int) -> HostArray:
    """For a front that is the image of the unit cube, with its ends among the cube's corners.

    With many dimensions the widest gaps all lie at the surface, so half the points are laid evenly
    through the inside first.
    """
    from scipy.stats import qmc

    if dimensions == 1:
        return along_curve(objectives(np.linspace(0, 1, 200_001)[:, None]), size)
    random = np.random.RandomState(0)
    count = n_candidates(size)
    inside = qmc.Sobol(dimensions, seed=0).random_base2(size.bit_length())[: size // 2]
    # Powers lean a whole point towards one corner, which a sum over its coordinates needs.
    leaning = random.rand(count, dimensions) ** np.exp(random.normal(0, 1, (count, 1)))
    corners = np.vstack([np.eye(dimensions), np.zeros(dimensions)])
    cube = np.vstack([inside, corners, 1 - corners, np.clip(1.1 * leaning - 0.05, 0, 1)])
    return evenly(objectives(cube), size, len(inside) if dimensions > 3 else 0)
