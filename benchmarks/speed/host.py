"""jmoga's own time around a plain Python function: the model's, and the bookkeeping's."""

import time

import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.timing import in_new_process, timed
from jmoga._host.ledger import Ledger
from jmoga._host.novelty import Novelty


def cheap(x):
    return [x[0], 1 - x[0] + x[1] * x[2]]


PROBLEM = jmoga.Problem(cheap, jmoga.Real(0, 1, shape=10), host=True)


def surrogate():
    first, *warm = (
        timed(jmoga.minimize, PROBLEM, key=seed, evaluations=300)[0] for seed in range(4)
    )
    return first, np.median(warm)


def per_evaluation():
    """Microseconds in the search for repeats and the record."""

    def clocked(method):
        def call(*arguments):
            began = time.perf_counter()
            found = method(*arguments)
            spent[-1] += time.perf_counter() - began
            return found

        return call

    Ledger.add, Novelty.renewed = clocked(Ledger.add), clocked(Novelty.renewed)
    spent = []
    for seed in range(6):
        spent.append(0)
        jmoga.minimize(PROBLEM, jmoga.NSGA2(), key=seed, evaluations=10_000)
    return 100 * np.median(spent[1:])


if __name__ == "__main__":
    publish.options(__doc__)
    labels = [
        "SurrogateGA, 300 evaluations of 10 variables, with compilation, s",
        "The same, warm, s",
        "NSGA2: microseconds per evaluation to record points and replace repeats",
    ]
    values = map(publish.number, (*in_new_process(surrogate), in_new_process(per_evaluation)))
    publish.write(
        "costly.md",
        "own-time",
        publish.table(["Measure", "Result"], zip(labels, values, strict=True)),
    )
