"""pymoo's fronts for the quality benchmarks, kept on disk because they take about an hour."""

import copy
import functools

from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.util.ref_dirs import get_reference_directions

from benchmarks.quality.cases import SEEDS
from benchmarks.quality.peer_runs import cached

BUDGETS = (10_000, 50_000)
PARITY_GENERATIONS = 300
# (eta, probability) of SBX in each method's paper.
CROSSOVER = {
    "NSGA2": (20, 0.9), "SPEA2": (20, 0.9), "NSGA3": (30, 1.0), "RVEA": (30, 1.0),
    "MOEAD": (20, 1.0),
}  # fmt: skip


@functools.cache
def directions(n_objectives):
    """At most 100 directions: a lattice where one comes close to that, else pymoo's energy set."""
    if n_objectives <= 3:
        divisions = 99 if n_objectives == 2 else 12
        return get_reference_directions("das-dennis", n_objectives, n_partitions=divisions)
    return cached(
        f"directions-{n_objectives}",
        lambda: [get_reference_directions("energy", n_objectives, 100, seed=1)],
    )[0]


def build(name, size, directions, **operators):
    by_direction = {"NSGA3": NSGA3, "RVEA": RVEA, "MOEAD": MOEAD}
    if name in by_direction:
        return by_direction[name](directions, **operators)
    # pymoo's SPEA2 keeps its normalisation in a default argument, which instances would share.
    return copy.deepcopy(
        {"NSGA2": NSGA2, "SPEA2": SPEA2, "SMS-EMOA": SMSEMOA}[name](size, **operators)
    )


def feasible_objectives(algorithm):
    return algorithm.pop.get("F")[algorithm.pop.get("CV")[:, 0] <= 0]


def parity_fronts(case, name):
    """The last population of each seed, with the operator settings of the method's paper."""

    def run(seed):
        eta, probability = CROSSOVER[name]
        operators = {"crossover": SBX(eta=eta, prob=probability), "mutation": PM(eta=20, prob=1.0)}
        algorithm = build(name, 100, directions(case.n_objectives), **operators)
        algorithm.setup(case.for_pymoo(), termination=("n_gen", PARITY_GENERATIONS), seed=seed)
        algorithm.run()
        return feasible_objectives(algorithm)

    return cached(f"parity-{case}-{name}", lambda: [run(seed) for seed in SEEDS])


def budget_fronts(case, name):
    """{budget: the population of each seed}, with pymoo's own defaults."""

    def run(seed):
        algorithm = build(name, 100, directions(case.n_objectives))
        algorithm.setup(case.for_pymoo(), termination=("n_eval", BUDGETS[-1]), seed=seed)
        for budget in BUDGETS:
            while algorithm.evaluator.n_eval < budget and algorithm.has_next():
                algorithm.next()
            yield feasible_objectives(algorithm)

    fronts = cached(f"budget-{case}-{name}", lambda: [f for seed in SEEDS for f in run(seed)])
    return {budget: fronts[i :: len(BUDGETS)] for i, budget in enumerate(BUDGETS)}


def rivals(case):
    """SMS-EMOA's exact contributions take seconds per generation beyond three objectives."""
    return ("NSGA2", "NSGA3", "SMS-EMOA")[: 3 if case.n_objectives <= 3 else 2]
