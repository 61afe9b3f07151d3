"""Reference directions on the unit simplex. They are constants of a run, so NumPy makes them."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from jax import Array

from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.fusion import materialize
from jmoga._core.types import HostArray

# Relaxing compares all pairs many times, so larger sets stay as the lattice with its gaps filled.
_RELAXED_ROWS = 500
_MOST_COMPARED = 4e8  # pairs of a row and a candidate, in the search for the widest gaps
_CANDIDATES = 30  # for each row that the lattice lacks


def _lattice_size(n_objectives: int, divisions: int) -> int:
    return math.comb(divisions + n_objectives - 1, n_objectives - 1)


def _lattice(n_objectives: int, divisions: int) -> HostArray:
    """Das and Dennis' points, by stars and bars."""
    slots = divisions + n_objectives - 1
    bars = np.array(list(itertools.combinations(range(slots), n_objectives - 1)))
    return (np.diff(bars, prepend=-1, append=slots, axis=1) - 1) / divisions


def _most_divisions(n_objectives: int, size: int) -> int:
    sizes = (_lattice_size(n_objectives, divisions) for divisions in itertools.count(1))
    return sum(1 for _ in itertools.takewhile(lambda count: count <= size, sizes))


def _layers(n_objectives: int, size: int) -> HostArray:
    """The largest lattice that fits; if it has no interior, Deb and Jain's inner layer too."""
    divisions = _most_divisions(n_objectives, size)
    if divisions == 0:
        return np.empty((0, n_objectives))
    outer = _lattice(n_objectives, divisions)
    inner = _most_divisions(n_objectives, size - len(outer))
    if divisions >= n_objectives or inner == 0:
        return outer
    return np.concatenate([outer, (_lattice(n_objectives, inner) + 1 / n_objectives) / 2])


def _onto_simplex(points: HostArray) -> HostArray:
    descending = -np.sort(-points, axis=1)
    shifts = (np.cumsum(descending, axis=1) - 1) / np.arange(1, points.shape[1] + 1)
    return np.maximum(points - shifts.max(axis=1, keepdims=True), 0)


def _relax(points: HostArray) -> HostArray:
    """Lets the points repel each other, as in a Riesz energy. Corners stay."""
    size, n_objectives = points.shape
    free = points.max(axis=1, keepdims=True) < 1
    for pace in np.geomspace(0.4, 0.01, 200):
        norms = np.sum(points**2, axis=1)
        squared = np.maximum(norms[:, None] + norms - 2 * points @ points.T, 1e-12)
        squared += 9 * np.eye(size)
        closest = squared.min(axis=1, keepdims=True)
        weights = (closest / squared) ** (n_objectives + 2)
        push = points * weights.sum(axis=1, keepdims=True) - weights @ points
        points = np.where(free, _onto_simplex(points + pace * push), points)
    return points


def random_directions(n_objectives: int, size: int) -> HostArray:
    """Normalised exponentials are uniform on the simplex."""
    points = np.random.RandomState(0).exponential(size=(size, n_objectives))
    return points / points.sum(axis=1, keepdims=True)


def in_widest_gaps(points: HostArray, candidates: HostArray, size: int) -> HostArray:
    """The indices of `size` candidates, each the farthest from the points and those before it."""
    norms = np.sum(candidates**2, axis=1)
    gaps = np.full(len(candidates), np.inf)
    columns = np.ascontiguousarray(candidates.T)
    chosen = []

    def squared_distances(rows: HostArray) -> HostArray:
        return np.sum(rows**2, axis=1, keepdims=True) - 2 * rows @ columns + norms

    for first in range(0, len(points), 64):
        gaps = np.minimum(gaps, squared_distances(points[first : first + 64]).min(axis=0))
    for _ in range(size):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, squared_distances(candidates[chosen[-1:]])[0])
        gaps[chosen[-1]] = -np.inf
    return np.array(chosen, int)


def _filled(points: HostArray, size: int) -> HostArray:
    n_objectives = points.shape[1]
    lacking = size - len(points)
    if size <= _RELAXED_ROWS:
        return _relax(np.concatenate([points, random_directions(n_objectives, lacking)]))
    affordable = int(_MOST_COMPARED / size)
    if affordable > 2 * lacking:
        candidates = random_directions(n_objectives, min(_CANDIDATES * lacking, affordable))
        return np.concatenate([points, candidates[in_widest_gaps(points, candidates, lacking)]])
    return np.concatenate([points, random_directions(n_objectives, lacking)])


@functools.lru_cache(maxsize=32)
def automatic(n_objectives: int, size: int) -> HostArray:
    points = _layers(n_objectives, size)
    if len(points) < size:
        points = _filled(points, size)
    points.flags.writeable = False
    return points


def on_device(n_objectives: int, size: int) -> Array:
    """XLA would work out all that follows from a constant while compiling, and slowly."""
    return materialize(automatic(n_objectives, size).astype(float_dtype()), everywhere=True)


@functools.lru_cache(maxsize=32)
def neighbors(n_objectives: int, size: int, width: int) -> Any:
    """For each automatic direction, the nearest ones, itself first."""
    from scipy.spatial import KDTree

    points = automatic(n_objectives, size)
    return KDTree(points).query(points, width)[1].astype(np.int32).reshape(size, width)


def reference_directions(
    n_objectives: int, size: int | None = None, *, divisions: int | None = None
) -> np.ndarray[Any, Any]:
    """Evenly spread weight vectors, as `NSGA3`, `RVEA` and `MOEAD` take for `directions`.

    Args:
        n_objectives: The length of each vector, from 2 to 64.
        size: The exact number of vectors. They are one Das-Dennis lattice or two layers where those
            have that size, and otherwise an evenly spread set. Beyond some 20,000, those that the
            lattice lacks are drawn at random.
        divisions: In place of `size`, the number of parts on each axis of a Das-Dennis lattice.

    Returns:
        An array `(size, n_objectives)` of non-negative rows that sum to 1.

    Raises:
        TypeError: Unless exactly one of `size` and `divisions` is given.

    Example:
        >>> import jmoga
        >>> jmoga.reference_directions(3, divisions=12).shape
        (91, 3)
    """
    n_objectives = checks.whole("n_objectives", n_objectives, 2, checks.MAX_OBJECTIVES)
    if (size is None) == (divisions is None):
        raise TypeError("give either size or divisions")
    if size is not None:
        return automatic(n_objectives, checks.whole("size", size, 1, checks.MAX_ROWS)).copy()
    divisions = checks.whole("divisions", divisions)
    size = _lattice_size(n_objectives, divisions)
    if size > checks.MAX_ROWS:
        raise ValueError(
            f"{n_objectives} objectives with {divisions} divisions make {size:,} directions, above "
            f"the limit of {checks.MAX_ROWS:,}; ask for a size instead"
        )
    return _lattice(n_objectives, divisions)
