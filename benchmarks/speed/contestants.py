"""Each library's way to run an algorithm, as `run(seed)` that returns the objectives.

A library that computes in float32 returns its points instead, for a float64 function to score.

Two objectives mean ZDT1, and more mean DTLZ2. Imports happen inside, so that a process holds one
library only.
"""

import functools
from typing import NamedTuple

import numpy as np

from benchmarks.timing import peak_megabytes, timed


class Cell(NamedTuple):
    algorithm: str
    n_objectives: int
    population: int
    generations: int

    @property
    def n_variables(self):
        return 30 if self.n_objectives == 2 else self.n_objectives + 9

    @property
    def problem(self):
        return "zdt1" if self.n_objectives == 2 else "dtlz2"

    @property
    def rival(self):
        """What stands against the default: SMS-EMOA, or NSGA-III where that is far faster."""
        if self.algorithm != "IndicatorGA":
            return self.algorithm
        return "SMS-EMOA" if self.n_objectives == 2 else "NSGA3"

    def for_jmoga(self):
        from jmoga import problems

        return problems.zdt1() if self.n_objectives == 2 else problems.dtlz2(self.n_objectives)


def _jmoga(cell, directions, under_jit=False):
    """As a user calls it, through public names only."""
    import jax

    import jmoga

    problem, algorithm = cell.for_jmoga(), getattr(jmoga, cell.algorithm)(cell.population)

    def points(seed):
        return jmoga.minimize(problem, algorithm, key=seed, generations=cell.generations).x

    solve = jax.jit(points) if under_jit else points
    return lambda seed: np.asarray(solve(seed))


def _genoxide(cell, directions, parallel=False):
    """With jmoga's settings for the operators."""
    import genoxide

    m = cell.n_objectives
    problem = genoxide.problems.Zdt1() if m == 2 else genoxide.problems.Dtlz2(m)
    settings = {
        "objectives": ["minimize"] * m,
        "crossover": genoxide.SimulatedBinaryCrossover(30 if cell.rival == "NSGA3" else 20),
        "mutation": genoxide.PolynomialMutation(20, rate=1 / cell.n_variables),
    }
    sized = {"population_size": cell.population, "eliminate_duplicates": False}
    method, own = {
        "NSGA2": (genoxide.Nsga2, sized),
        "SMS-EMOA": (genoxide.SmsEmoa, sized),
        "SPEA2": (genoxide.Spea2, sized),
        "NSGA3": (genoxide.Nsga3, sized | {"reference_directions": directions}),
        "MOEAD": (genoxide.Moead, {"weights": directions}),
    }[cell.rival]

    def run(seed):
        algorithm = method(problem.genome, seed=seed, **settings, **own)
        found = algorithm.run(problem, generations=cell.generations - 1, parallel=parallel)
        return np.asarray(found.front_objectives)

    return run


def _pymoo(cell, directions):
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    from benchmarks.quality.pymoo_fronts import build

    sizes = {"n_obj": cell.n_objectives} if cell.n_objectives > 2 else {}
    problem = get_problem(cell.problem, n_var=cell.n_variables, **sizes)
    # Its faster setting; its MOEA/D has no other.
    options = {} if cell.algorithm == "MOEAD" else {"eliminate_duplicates": False}

    def run(seed):
        algorithm = build(cell.algorithm, cell.population, directions, **options)
        return minimize(problem, algorithm, ("n_gen", cell.generations), seed=seed).pop.get("F")

    return run


def _pygmo(cell, directions):
    import pygmo

    m, size = cell.n_objectives, cell.n_variables
    problem = pygmo.problem(pygmo.zdt(1, size) if m == 2 else pygmo.dtlz(2, dim=size, fdim=m))
    moead = functools.partial(pygmo.moead, weight_generation="low discrepancy")
    method = {"NSGA2": pygmo.nsga2, "MOEAD": moead}[cell.algorithm]

    def run(seed):
        population = pygmo.population(problem, cell.population, seed=seed)
        return pygmo.algorithm(method(cell.generations - 1, seed=seed)).evolve(population).get_f()

    return run


def _evomo(cell, directions):
    import torch
    from evomo import algorithms
    from evomo.problems.numerical import DTLZ2, ZDT1
    from evomo.workflows import UnifiedWorkflow

    method = getattr(algorithms, {"MOEAD": "TensorMOEAD"}.get(cell.algorithm, cell.algorithm))
    budget = {"max_gen": cell.generations} if cell.algorithm == "RVEA" else {}
    bounds = torch.zeros(cell.n_variables), torch.ones(cell.n_variables)
    algorithm = method(cell.population, cell.n_objectives, *bounds, **budget)
    m, size = cell.n_objectives, cell.n_variables
    workflow = UnifiedWorkflow(algorithm, ZDT1(size) if m == 2 else DTLZ2(size, m))
    step = torch.compile(workflow.step)
    start = {name: value.clone() for name, value in workflow.algorithm.named_buffers()}

    def run(seed):
        # A new workflow would compile again, so this one is put back to its start.
        torch.manual_seed(seed)
        for name, value in start.items():
            setattr(workflow.algorithm, name, value.clone())
        workflow.algorithm.pop = torch.rand(start["pop"].shape)
        workflow.init_step()
        for _ in range(cell.generations - 1):
            step()
        return workflow.algorithm.pop.numpy().copy()

    return run


class Library(NamedTuple):
    package: str
    algorithms: str
    prepare: object
    objectives: range = range(2, 65)
    returns_points: bool = False

    def runs(self, cell):
        return cell.algorithm in self.algorithms.split() and cell.n_objectives in self.objectives


_GENOXIDE = Library("genoxide", "NSGA2 IndicatorGA NSGA3 MOEAD SPEA2", _genoxide, range(2, 7))
_JMOGA = Library("jmoga", "NSGA2 IndicatorGA NSGA3 RVEA MOEAD SPEA2", _jmoga, returns_points=True)
LIBRARIES = {
    "jmoga": _JMOGA,
    "jmoga, jit": _JMOGA._replace(prepare=functools.partial(_jmoga, under_jit=True)),
    "genoxide": _GENOXIDE,
    "genoxide, parallel": _GENOXIDE._replace(prepare=functools.partial(_genoxide, parallel=True)),
    "pymoo": Library("pymoo", "NSGA2 NSGA3 RVEA MOEAD SPEA2", _pymoo),
    "pygmo": Library("pygmo", "NSGA2 MOEAD", _pygmo),
    "EvoMO": Library("evomo", "NSGA2 NSGA3 RVEA MOEAD", _evomo, returns_points=True),
}
_prepared = {}


def contest(library, cell, seed, directions=None):
    """Seconds, output and peak memory of one run. Imports and set-up are not timed."""
    if (library, cell) not in _prepared:
        _prepared[library, cell] = LIBRARIES[library].prepare(cell, directions)
    return *timed(_prepared[library, cell], seed), peak_megabytes()
