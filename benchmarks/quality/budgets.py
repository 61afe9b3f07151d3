"""The default on host functions as the budget grows, and its model on awkward outputs."""

import contextlib
import functools
import tempfile
from pathlib import Path

import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality import costly_cases
from benchmarks.quality.cases import SEEDS

COCO_TUNING = (2, 6, 12, 21, 29, 37, 45, 52)
COCO = (1, 3, 5, 8, 10, 13, 15, 18, 20, 23, 26, 28, 32, 35, 39, 42, 46, 49, 53, 55)
COCO_BUDGETS, BUDGETS = (
    (1000, 5000, 20_000, 100_000),
    (100, 300, 500, 600, 1000, 2000, 5000, 10_000),
)


def coco_gaps(function, seed, budgets):
    """COCO's own measure, of every evaluated point. A run begins as a shorter one does."""
    import cocoex

    cocoex.log_level("error")
    suite = cocoex.Suite(
        "bbob-biobj", "instances: 1", f"dimensions: 10 function_indices: {function}"
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        observer = cocoex.Observer("bbob-biobj", "result_folder: run log_nondominated: none")
        theirs = suite.get_problem(0, observer)
        problem = jmoga.Problem(lambda x: theirs(x), jmoga.Real(-5, 5, shape=10), host=True)
        jmoga.minimize(problem, key=seed, evaluations=max(budgets))
        theirs.free()
        logged = np.loadtxt(next(Path().rglob("*.tdat")), comments="%", usecols=(0, 1))
    return [logged[logged[:, 0] <= budget][-1, 1] for budget in budgets]


def coco(seeds, functions=COCO):
    def gaps(function, seed):
        return [
            *coco_gaps(function, seed, COCO_BUDGETS[:3]),
            *coco_gaps(function, seed, COCO_BUDGETS[3:]),
        ]

    found = [
        np.median([publish.kept(f"coco-{f}-{s}", functools.partial(gaps, f, s)) for s in seeds], 0)
        for f in publish.few(functions)
    ]
    rows = [
        [f"{name} gap", *(f"{v:.4f}" for v in of(found, 0))]
        for name, of in (("Median", np.median), ("Mean", np.mean))
    ]
    return ["Evaluations", *(f"{n:,}" for n in COCO_BUDGETS)], rows


def _fronts_by_budget(problem, seed):
    """One run, extended from each budget to the next."""
    with tempfile.TemporaryDirectory() as folder:
        for budget in BUDGETS:
            front = jmoga.minimize(
                problem, key=seed, evaluations=budget, checkpoint=f"{folder}/run"
            ).front()
            yield front.objectives[front.feasible]


def growth():
    def volumes(problem):
        runs = [list(_fronts_by_budget(problem, seed)) for seed in SEEDS]
        best = moocore.filter_dominated(np.concatenate([run[-1] for run in runs]))
        low, span = best.min(axis=0), np.ptp(best, axis=0)
        found = [
            [moocore.hypervolume((f - low) / span, ref=1.1) if len(f) else 0 for f in run]
            for run in runs
        ]
        return (
            np.median(found, axis=0) / moocore.hypervolume((best - low) / span, ref=1.1)
        ).tolist()

    rows = []
    for name, problem in publish.few((costly_cases.TUNING | costly_cases.HELD_OUT).items()):
        shares = np.array(publish.kept(f"growth-{name}", functools.partial(volumes, problem)))
        fall = np.max(1 - shares / np.maximum(np.maximum.accumulate(shares), 1e-9))
        rows.append([name, *(f"{share:.3f}" for share in shares), f"{fall:.1%}"])
    return ["Problem", *(f"{n:,}" for n in BUDGETS), "Largest fall"], rows


def failing(value):
    """ZDT1, of which a tenth of the calls return `value`."""

    def function(x):
        g = 1 + 9 * np.mean(x[1:])
        fails = np.random.default_rng(x.view(np.uint64)).random() < 0.1
        return (value and [value, value]) if fails else [x[0], g - np.sqrt(x[0] * g)]

    return jmoga.Problem(function, jmoga.Real(0, 1, shape=8), host=True)


RECIPES = np.random.RandomState(0).dirichlet(np.full(6, 2), 3)


def shares_of_six(repaired):
    def function(x):
        return jmoga.Evaluation(np.sum((x - RECIPES) ** 2, axis=1), eq_zero=x.sum() - 1)

    repair = (lambda x: (x + 1e-9) / np.sum(x + 1e-9)) if repaired else None
    return jmoga.Problem(function, jmoga.Real(0, 1, shape=6), host=True, repair=repair)


def awkward(seeds=SEEDS):
    def share(problem, best):
        def volume(f):
            return (
                moocore.hypervolume((f - best.min(0)) / np.ptp(best, axis=0), ref=1.1)
                if len(f)
                else 0
            )

        fronts = (jmoga.minimize(problem, key=seed, evaluations=100).front() for seed in seeds)
        return f"{np.median([volume(f.objectives[f.feasible]) for f in fronts]) / volume(best):.3f}"

    line = np.c_[np.linspace(0, 1, 999) ** 2, np.linspace(1, 0, 999)]
    mixes = jmoga.reference_directions(3, divisions=50) @ RECIPES
    bowl = np.sum((mixes[:, None] - RECIPES) ** 2, axis=2)
    rows = [
        [f"ZDT1; a tenth of the calls return {v}", share(failing(v), line)]
        for v in (None, 1e12, 100)
    ]
    for name, repaired in (("a repair", True), ("an equality", False)):
        rows.append([f"Six shares, with {name}", share(shares_of_six(repaired), bowl)])
    return ["100 evaluations", "Share of the true hypervolume"], rows


PARTS = {
    "coco": functools.partial(coco, range(1)),
    "coco-3": functools.partial(coco, range(3)),
    "growth": growth,
    "awkward": awkward,
}

if __name__ == "__main__":
    publish.run(__doc__, PARTS, "coco-experiment")
