"""Sets the scores of this clone beside those of the better release, cell by cell."""

import functools

import numpy as np

from benchmarks.league import records, verdict


@functools.cache
def _released():
    return {name: records.read_scores(records.of_release(name)) for name in records.RELEASES}


def _to_beat(name, budget):
    """The better release in a cell, and its scores."""
    by_release = {
        release: list(scores[name, budget].values())
        for release, scores in _released().items()
        if (name, budget) in scores
    }
    if not by_release:
        raise LookupError(f"no release has played {name!r} at {budget}; run with --record")
    better = verdict.better_release(by_release)
    return better, by_release[better]


def looks_worse(name, budget, scores):
    return verdict.looks_worse(scores, _to_beat(name, budget)[1])


def _summary(scores):
    feasible = np.isfinite(scores).sum()
    missed = "" if feasible == len(scores) else f" ({feasible} of {len(scores)} feasible)"
    return f"{np.median(scores):.3g}{missed}"


def report(tasks, path, every_cell):
    """Prints the cells that are worse, and returns how many there are."""
    played, ratios, n_worse = records.read_scores(path), [], 0
    for task in tasks:
        for budget in task.budgets:
            scores = list(played[task.name, budget].values())
            release, released = _to_beat(task.name, budget)
            ratios.append(verdict.ratio(scores, released))
            worse = verdict.is_worse(scores, released)
            n_worse += worse
            if worse or every_cell:
                print(
                    f"{'WORSE' if worse else '':5} {task.name} at {budget:,}: {_summary(scores)},"
                    f" and {_summary(released)} in {release}; ratio {ratios[-1]:.2f}"
                )
    typical = np.exp(np.mean(np.log(np.clip(ratios, 0.1, 10))))
    print(f"{n_worse} of {len(ratios)} cells are worse than the better release.")
    print(f"IGD+ over the better release's, as a geometric mean within 0.1 to 10: {typical:.3f}")
    return n_worse
