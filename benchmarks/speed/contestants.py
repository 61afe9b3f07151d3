"""Each library's way to run an algorithm on DTLZ2, as `run(seed)` that returns the objectives.

Imports happen inside, so that a process holds one library only.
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
        return self.n_objectives + 9


def _jmoga(cell, directions):
    import jmoga

    problem = jmoga.problems.dtlz2(cell.n_objectives)
    algorithm = getattr(jmoga, cell.algorithm)(cell.population)
    solve = functools.partial(jmoga.minimize, problem, algorithm, generations=cell.generations)
    return lambda seed: np.asarray(solve(key=seed).objectives)


def _pymoo(cell, directions, **options):
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    from benchmarks.quality.pymoo_fronts import build

    problem = get_problem("dtlz2", n_var=cell.n_variables, n_obj=cell.n_objectives)

    def run(seed):
        algorithm = build(cell.algorithm, cell.population, directions, **options)
        return minimize(problem, algorithm, ("n_gen", cell.generations), seed=seed).pop.get("F")

    return run


def _pygmo(cell, directions):
    import pygmo

    problem = pygmo.problem(pygmo.dtlz(2, dim=cell.n_variables, fdim=cell.n_objectives))
    moead = functools.partial(pygmo.moead, weight_generation="low discrepancy")
    method = {"NSGA2": pygmo.nsga2, "MOEAD": moead}[cell.algorithm]

    def run(seed):
        population = pygmo.population(problem, cell.population, seed=seed)
        return pygmo.algorithm(method(cell.generations - 1, seed=seed)).evolve(population).get_f()

    return run


def _evomo(cell, directions, compiled=False):
    import torch
    from evomo import algorithms
    from evomo.problems.numerical import DTLZ2
    from evomo.workflows import UnifiedWorkflow

    method = getattr(algorithms, {"MOEAD": "TensorMOEAD"}.get(cell.algorithm, cell.algorithm))
    budget = {"max_gen": cell.generations} if cell.algorithm == "RVEA" else {}
    bounds = torch.zeros(cell.n_variables), torch.ones(cell.n_variables)
    algorithm = method(cell.population, cell.n_objectives, *bounds, **budget)
    workflow = UnifiedWorkflow(algorithm, DTLZ2(cell.n_variables, cell.n_objectives))
    step = torch.compile(workflow.step) if compiled else workflow.step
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
        return workflow.algorithm.fit.numpy().copy()

    return run


class Library(NamedTuple):
    package: str
    algorithms: str
    prepare: object
    compiles: bool = False


LIBRARIES = {
    "jmoga": Library("jmoga", "NSGA2 NSGA3 RVEA MOEAD SPEA2 FMOGA", _jmoga, compiles=True),
    "pymoo": Library("pymoo", "NSGA2 NSGA3 RVEA MOEAD SPEA2", _pymoo),
    "pymoo, keeping duplicates": Library(
        "pymoo", "NSGA2 NSGA3 RVEA SPEA2", functools.partial(_pymoo, eliminate_duplicates=False)
    ),
    "pygmo": Library("pygmo", "NSGA2 MOEAD", _pygmo),
    "EvoMO": Library("evomo", "NSGA2 NSGA3 RVEA MOEAD", _evomo),
    "EvoMO, compiled": Library(
        "evomo", "NSGA2 NSGA3 RVEA MOEAD", functools.partial(_evomo, compiled=True), compiles=True
    ),
}
_prepared = {}


def contest(library, cell, seed, directions=None):
    """Seconds, objectives and peak memory of one run. Imports and set-up are not timed."""
    if (library, cell) not in _prepared:
        _prepared[library, cell] = LIBRARIES[library].prepare(cell, directions)
    return *timed(_prepared[library, cell], seed), peak_megabytes()
