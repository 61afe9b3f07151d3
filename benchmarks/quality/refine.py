"""Gradient polish: with 1,000 variables, with many local fronts, and with constraints."""

import functools

import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality import scoring
from benchmarks.quality.cases import OSY, SEEDS, Case

RUNS = [
    (Case("dtlz2", 3, 1000), jmoga.NSGA2(), 5),
    (Case("zdt1", 2, 1000), jmoga.NSGA2(), 5),
    (Case("dtlz3", 3, 12), None, 1),
    (Case("dtlz3", 3, 12), None, 500),
    (OSY, None, 50),
    (Case("welded_beam", 2, 4), None, 50),
]


def igd(case, f):
    return moocore.igd(f, ref=jmoga.problems.true_front(case.for_jmoga(), 5000))


def row(case, algorithm, generations):
    problem, rows = case.for_jmoga(), []
    measure, name = (igd, "IGD") if generations != 50 else (scoring.hypervolume, "Hypervolume")
    for seed in SEEDS:
        before = jmoga.minimize(problem, algorithm, key=seed, generations=generations)
        after = jmoga.refine(problem, before, steps=300)
        lost = np.sum((before.violation == 0) & (after.violation > 0))
        rows.append([*(measure(case, scoring.feasible(r.front())) for r in (before, after)), lost])
    run = f"{case.name}, {case.n_variables:,} variables", f"{before.algorithm}, {generations}"
    return *run, name, *map(publish.number, np.median(rows, 0)[:2]), int(np.sum(rows, 0)[2])


def refine():
    rows = [
        publish.kept(f"refine-{r[0]}-{r[2]}", functools.partial(row, *r)) for r in publish.few(RUNS)
    ]
    return ["Problem", "Generations", "Measure", "Before", "After", "Points made infeasible"], rows


if __name__ == "__main__":
    publish.run(__doc__, {"refine": refine}, "optax")
