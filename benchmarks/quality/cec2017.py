"""The default beside the seven entries of the CEC 2017 many-objective competition, on MaF1 to 15.

`tables/cec2017.csv` has the entries' median scores. They are of the first five runs that the
organisers published in ranchengcn/IEEE-CEC-MaOO-Competition on GitHub, by `indicators.scores`. To
compute them again, set CEC2017_FRONTS to a path like `{entry}/{problem}_M{objectives}_{run}.txt`.
"""

import functools
import os

import jax
import numpy as np
from scipy.stats import rankdata

import jmoga
from benchmarks import publish

ENTRIES = ("AGE-II", "BCE", "GSRA", "KnEA", "MaOEA-CS", "RSEA", "RVEA")
PROBLEMS = tuple(f"maf{number}" for number in range(1, 16))
OBJECTIVES = (5, 10, 15)
INDICATORS = ("hypervolume", "igd_plus", "igd")
TUNED = ("maf1", "maf2", "maf3", "maf6", "maf7", "maf9", "maf12", "maf14")


def _medians(runs):
    return {name: float(np.median([run[name] for run in runs])) for name in INDICATORS}


def _score_entries(pattern):
    sources = {name: jmoga.SavedFronts(pattern.replace("{entry}", name)) for name in ENTRIES}
    runs = jmoga.study(PROBLEMS, sources, key=0, protocol="cec2017").runs
    cells = {}
    for run in runs:
        cells.setdefault((run["problem"], run["objectives"], run["algorithm"]), []).append(run)
    rows = [
        {"problem": problem, "objectives": m, "entry": entry}
        | {name: f"{value:.5g}" for name, value in _medians(own).items()}
        for (problem, m, entry), own in cells.items()
    ]
    publish.write_table("cec2017", rows, always=True)


@functools.cache
def _entries():
    """{(problem, objectives): {entry: its medians}}"""
    if "CEC2017_FRONTS" in os.environ:
        _score_entries(os.environ["CEC2017_FRONTS"])
    found = {}
    for row in publish.read_table("cec2017"):
        cell = found.setdefault((row["problem"], int(row["objectives"])), {})
        cell[row["entry"]] = {name: float(row[name]) for name in INDICATORS}
    return found


def scores_in_float64(name, n_objectives, fronts):
    """The medians over these runs' variables. A search can gain from float32's rounding."""
    problem = getattr(jmoga.problems, name)(n_objectives)
    reference, runs = jmoga.problems.true_front(problem, 2000), []
    for x in fronts:
        with jax.enable_x64(True):
            outputs = jax.jit(jax.vmap(problem.fn))(np.asarray(x, float))
        f = np.asarray(getattr(outputs, "objectives", outputs))
        runs.append(jmoga.indicators.scores(f, reference))
    return _medians(runs)


def _default(name, n_objectives):
    problem = getattr(jmoga.problems, name)(n_objectives)
    size = problem.space.shape[0]
    batch = jmoga.minimize_batch(
        problem,
        jmoga.IndicatorGA(25 * n_objectives),
        key=0,
        runs=3 if name in ("maf14", "maf15") else 5,
        evaluations=max(10_000 * size, 100_000),
    )
    return scores_in_float64(name, n_objectives, [run.front().x for run in batch])


def _points(cells):
    """By the competition's rule: the sum of 1 / rank, in IGD and in hypervolume."""
    points = dict.fromkeys(("default", *ENTRIES), 0.0)
    for cell in cells:
        for indicator, sign in (("igd", 1), ("hypervolume", -1)):
            ranks = rankdata([sign * scores[indicator] for scores in cell.values()], "min")
            for entry, rank in zip(cell, ranks, strict=True):
                points[entry] += 1 / rank
    return points


def report(own):
    """`own` has the default's medians by problem and number of objectives."""
    volumes, distances = {}, {}
    for cell, scores in own.items():
        entries = _entries()[cell].values()
        volumes[cell] = scores["hypervolume"] / max(each["hypervolume"] for each in entries)
        distances[cell] = scores["igd_plus"] / min(each["igd_plus"] for each in entries)
    names, objectives = (list(dict.fromkeys(part)) for part in zip(*own, strict=True))
    rows = [
        [name + " (tuned)" * (name in TUNED)]
        + [f"{volumes[name, m]:.2f}, {distances[name, m]:.2f}" for m in objectives]
        for name in names
    ]
    places = ["Points, and the best entry's"]
    for m in objectives:
        points = _points([_entries()[name, m] | {"default": own[name, m]} for name in names])
        best = max(ENTRIES, key=points.get)
        places.append(f"{points['default']:.1f}, {points[best]:.1f} ({best})")
    level = sum(share >= 0.98 for share in volumes.values())
    return (
        f"{publish.table(['Objectives', *objectives], [*rows, places])}\n\nThe hypervolume is at "
        f"least 0.98 of the best entry's in {level} of {len(own)} cells, and never below "
        f"{min(volumes.values()):.2f}. The IGD+ is at most {max(distances.values()):.1f} times."
    )


def _table():
    cells = publish.few((name, m) for name in PROBLEMS for m in OBJECTIVES)
    return report({c: publish.kept(f"cec {c}", functools.partial(_default, *c)) for c in cells})


if __name__ == "__main__":
    publish.run(__doc__, {"cec2017": _table})
