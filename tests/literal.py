"""The published pseudocode, step by step in NumPy: slow, and easy to check against the papers."""

import itertools

import numpy as np


def dominates(a, b):
    return bool(np.all(a <= b) and np.any(a < b))


def dealer(f, rows):
    waiting, kept = list(rows), []
    while waiting:
        hand = waiting.pop(0)
        beaten = any(dominates(f[other], f[hand]) for other in waiting)
        waiting = [other for other in waiting if not dominates(f[hand], f[other])]
        if not beaten:
            kept.append(hand)
    return kept


def squared_distances(f):
    return np.sum((f[:, None].astype(float) - f[None]) ** 2, axis=2)


def cluster(f, rows, size, medoid=False):
    squared, members = squared_distances(f), {row: [row] for row in rows}
    while len(members) > size:
        one, other = min(itertools.combinations(sorted(members), 2), key=squared.__getitem__)
        merged = sorted(members.pop(one) + members.pop(other))
        if medoid:
            scores = [round(np.sqrt(squared[p, merged]).sum(), 9) for p in merged]
        else:
            scores = [min(squared[p, q] for q in merged if q != p) for p in merged]
        members[merged[np.argmin(scores)]] = merged
    return sorted(members)


def distance_method(generations, starting_distance):
    """Steps 3 to 9. Yields z, the fitness and the archive after each candidate."""
    archive = []  # of (objectives, distance value)
    for candidates in generations:
        for phi in candidates:
            if not archive:
                archive = [(phi, starting_distance)]
                yield 0, starting_distance, archive
                continue
            distances = [np.sqrt(np.sum(((f - phi) / f) ** 2)) for f, _ in archive]
            z = min(distances)
            value = max(d for (_, d), gap in zip(archive, distances, strict=True) if gap == z)
            if any(np.all(f <= phi) for f, _ in archive):
                yield z, max(value - z, 0), archive
            else:
                archive = [*((f, d) for f, d in archive if not dominates(phi, f)), (phi, value + z)]
                yield z, value + z, archive
        archive = [(f, max(d for _, d in archive)) for f, _ in archive]


def distance_method_feasible_first(f, violations, starting_distance):
    """One generation's fitness. Less violation empties the archive, and more costs fitness."""
    archive, level = [], np.inf
    for phi, violation in zip(f, violations, strict=True):
        gaps = [np.sqrt(np.sum(((member - phi) / member) ** 2)) for member, _ in archive]
        z = min(gaps, default=0)
        nearest = (d for (_, d), gap in zip(archive, gaps, strict=True) if gap == z)
        value = max(nearest, default=starting_distance)
        if violation < level:
            archive, level = [], violation
        if violation > level or any(np.all(member <= phi) for member, _ in archive):
            yield max(value - z - (violation - level), 0)
        else:
            archive = [*((g, d) for g, d in archive if not dominates(phi, g)), (phi, value + z)]
            yield value + z


def spea2_truncation(f, rows, size):
    squared, rows = squared_distances(f), list(rows)
    while len(rows) > size:
        rows.remove(min(rows, key=lambda p: sorted(squared[p, q] for q in rows if q != p)))
    return rows


def spea2_raw_fitness(f, rows):
    strength = {p: sum(dominates(f[p], f[q]) for q in rows) for p in rows}
    return [sum(strength[q] for q in rows if dominates(f[q], f[p])) for p in rows]


def nsga3_niching(random, niche, distance, inside, last, wanted):
    counts, left, chosen = np.bincount(niche[inside], minlength=niche.max() + 1), set(last), []
    while len(chosen) < wanted:
        occupied = sorted({niche[row] for row in left})
        emptiest = random.choice([j for j in occupied if counts[j] == counts[occupied].min()])
        rows = sorted(row for row in left if niche[row] == emptiest)
        row = random.choice(rows) if counts[emptiest] else min(rows, key=distance.__getitem__)
        chosen.append(row)
        left.remove(row)
        counts[emptiest] += 1
    return chosen


def diversity(f):
    gaps = np.sqrt(np.min(squared_distances(f) + np.diag(np.full(len(f), np.inf)), axis=1))
    return np.mean(np.abs(gaps - gaps.mean())) / gaps.mean()
