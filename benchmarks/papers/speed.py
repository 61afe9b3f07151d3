"""The two papers' methods beside pymoo's NSGA-II, on the same problems and budgets."""

import functools
import os

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems.many.dtlz import DTLZ3
from pymoo.problems.multi import OSY

from benchmarks import publish
from benchmarks.timing import interleaved, timed


class ZhengsDTLZ3(DTLZ3):
    def g1(self, rest):
        return np.sum(1 + (rest - 0.5) ** 2 - np.cos(20 * np.pi * (rest - 0.5)), axis=1)


def beside_pymoo():
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    import jmoga

    rows = []
    for name, algorithm, generations, peers_problem in (
        ("dtlz3_zheng", jmoga.FMOGA(200), 500, ZhengsDTLZ3(12, 3)),
        ("osy", jmoga.Osyczka(100), 200, OSY()),
    ):
        problem, size = getattr(jmoga.problems, name)(), algorithm.population_size
        ours = functools.partial(jmoga.minimize, problem, algorithm, key=0, generations=generations)
        peer = NSGA2(size, eliminate_duplicates=False)
        theirs = functools.partial(minimize, peers_problem, peer, ("n_gen", generations), seed=0)
        first, (warm, pymoo) = timed(ours)[0], interleaved([ours, theirs], 3)
        label = f"{type(algorithm).__name__} on {name}, {size} x {generations}"
        rows.append(
            [
                label,
                *map(publish.number, (np.median(warm), first, np.median(pymoo))),
                publish.ratio(pymoo, warm),
            ]
        )
    headings = ["Run", "Warm, s", "With compilation, s", "pymoo's NSGA-II, s", "Times faster"]
    return headings, rows


if __name__ == "__main__":
    publish.run(__doc__, {"papers": beside_pymoo}, "pymoo")
