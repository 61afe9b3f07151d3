"""Rules for picking from a finished front, in NumPy. All scale each objective to its range."""

import numpy as np

from jmoga._core.types import HostArray


def _scaled(f: HostArray, points: HostArray) -> HostArray:
    span = np.ptp(f, axis=0)
    return (points - f.min(axis=0)) / np.where(span > 0, span, 1)


def by_weights(f: HostArray, weights: HostArray | float) -> int:
    scaled = _scaled(f, f)
    return int(np.lexsort((scaled.sum(axis=1), np.max(scaled * weights, axis=1)))[0])


def knee(f: HostArray) -> int:
    scaled = _scaled(f, f)
    totals = scaled.sum(axis=1)
    bulges = totals.min() < totals[scaled.argmin(axis=0)].min() - 0.01 and totals.min() < 0.99
    return int(totals.argmin()) if bulges else by_weights(f, 1.0)


def nearest(f: HostArray, target: HostArray) -> int:
    return int(np.linalg.norm(_scaled(f, f) - _scaled(f, target), axis=1).argmin())


def by_goals(f: HostArray, goals: HostArray) -> int:
    """`goals` is infinite for an objective that has none."""
    has_goal = np.isfinite(goals)
    span = np.ptp(f, axis=0)
    misses = ((f - goals) / np.where(span > 0, span, 1))[:, has_goal]
    meeting = np.flatnonzero(np.all(f <= goals, axis=1))
    if len(meeting) and not has_goal.all():
        return int(meeting[by_weights(f[meeting], ~has_goal)])
    return int(np.lexsort((misses.sum(axis=1), misses.max(axis=1)))[0])


def spread(f: HostArray, size: int) -> HostArray:
    """The extremes, then farthest points first, then moves that even out the gaps."""
    if size >= len(f):
        return np.arange(len(f))
    scaled = _scaled(f, f)
    chosen = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))[:size]
    n_extremes = len(chosen)

    def distances(row: int) -> HostArray:
        return np.where(np.arange(len(f)) == row, -1, np.linalg.norm(scaled - scaled[row], axis=1))

    gaps = np.min([distances(row) for row in chosen], axis=0)
    while len(chosen) < size:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, distances(chosen[-1]))
    # Farthest-first leaves gaps that differ twofold, which shows in a short list.
    if size * size * len(f) <= 10**7:
        table = np.array([distances(row) for row in chosen])
        for slot in list(range(n_extremes, size)) * 20:
            chosen[slot] = int(np.delete(table, slot, axis=0).min(axis=0).argmax())
            table[slot] = distances(chosen[slot])
    return np.sort(chosen)
