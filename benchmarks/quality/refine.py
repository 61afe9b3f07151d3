"""Gradient polish: 1,000 variables beside pymoo, a multimodal case, and constrained problems."""

import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.publish import number
from benchmarks.quality import scoring
from benchmarks.quality.cases import OSY, SEEDS, Case
from benchmarks.timing import in_new_process, timed

STEPS = 300


def polished(case):
    """The whole job, in a process that has compiled nothing."""

    def job():
        start = jmoga.minimize(case.for_jmoga(), jmoga.NSGA2(), key=0, generations=5)
        return jmoga.refine(case.for_jmoga(), start, steps=STEPS).front().objectives

    return timed(job)


def pymoos(case, name):
    from pymoo.optimize import minimize

    from benchmarks.quality.pymoo_fronts import build, directions

    algorithm = build(name, 100, directions(case.n_objectives))
    return timed(lambda: minimize(case.for_pymoo(), algorithm, ("n_eval", 100_000), seed=0).F)


def igd(case, f):
    return moocore.igd(f, ref=jmoga.problems.true_front(case.for_jmoga(), 5000))


def wide(case, name):
    ours, theirs = in_new_process(polished, case), in_new_process(pymoos, case, name)
    figures = [number(v) for seconds, f in (ours, theirs) for v in (igd(case, f), seconds)]
    return [case, *figures[:2], name, *figures[2:], f"{theirs[0] / ours[0]:.1f}"]


def before_and_after(case, measure, seeds, **options):
    problem, rows = case.for_jmoga(), []
    for seed in seeds:
        before = jmoga.minimize(problem, key=seed, **options)
        after = jmoga.refine(problem, before, steps=STEPS)
        lost = np.sum((before.violation == 0) & (after.violation > 0))
        rows.append([*(measure(case, scoring.feasible(r.front())) for r in (before, after)), lost])
    return np.array(rows).T


if __name__ == "__main__":
    options = publish.options(__doc__, "wide", "multimodal", "constrained")
    seeds = SEEDS[:1] if options.quick else SEEDS
    if "wide" in options.only and not options.quick:
        rows = [wide(Case("dtlz2", 3, 1000), "NSGA3"), wide(Case("zdt1", 2, 1000), "NSGA2")]
        headings = ["Problem", "jmoga IGD", "s", "pymoo", "IGD", "s", "Times sooner"]
        publish.write("gradients.md", "wide", publish.table(headings, rows), "pymoo", "optax")
    if "multimodal" in options.only:
        rows = []
        for label, settings in {
            "1 generation: gradients alone": {"generations": 1},
            "500 generations": {"generations": 500},
            "500 generations with `GradientSteps()`": {
                "generations": 500,
                "gradients": jmoga.GradientSteps(),
            },
        }.items():
            values = before_and_after(Case("dtlz3", 3, 12), igd, seeds, **settings)[:2]
            rows.append([label, *map(number, np.median(values, axis=1))])
        headings = ["Run on DTLZ3", "IGD", "IGD after `refine`"]
        publish.write("gradients.md", "multimodal", publish.table(headings, rows), "optax")
    if "constrained" in options.only:
        rows = []
        for case in (OSY, Case("welded_beam", 2, 4)):
            before, after, lost = before_and_after(case, scoring.hypervolume, seeds, generations=50)
            medians = (f"{np.median(values):.4f}" for values in (before, after))
            rows.append(
                [case, *medians, f"{np.sum(after > before)} of {len(seeds)}", int(lost.sum())]
            )
        headings = [
            "Problem",
            "Hypervolume",
            "After `refine`",
            "Seeds that gain",
            "Points made infeasible",
        ]
        publish.write("gradients.md", "constrained", publish.table(headings, rows), "optax")
