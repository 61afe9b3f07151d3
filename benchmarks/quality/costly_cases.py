"""Host problems for the benchmark of small budgets."""

import jax
import numpy as np

from benchmarks.quality.cases import OSY, Case
from jmoga import Choice, Evaluation, Integer, Problem, Real


def on_host(case, units=1):
    """pymoo's float64 function, a point at a time, with its constraints times `units`."""
    judge = case.judge()

    def function(x):
        objectives, inequalities, _ = judge.values(x[None], np)
        limits = {} if inequalities is None else {"le_zero": inequalities[0] * units}
        return Evaluation(objectives[0], **limits)

    return Problem(function, judge.space, host=True)


def tube(x):
    """A cantilever tube: cost against deflection, within its material's strength."""
    price, stiffness, strength = {
        "steel": (8e3, 210e9, 350e6), "aluminium": (9e3, 70e9, 240e6), "carbon": (5e4, 150e9, 6e8),
    }[x["material"]]  # fmt: skip
    radius, wall, span = x["radius"], x["wall_mm"] / 1000, 2 / (1 + 0.3 * x["stays"])
    inertia = np.pi * radius**3 * wall
    cost = price * 4 * np.pi * radius * wall + 4 * x["stays"]
    deflection = 2000 * span**3 / (3 * stiffness * inertia)
    return Evaluation([cost, np.log(deflection)], le_zero=2000 * span * radius / inertia - strength)


def disc_brake(x):
    """Osyczka and Kundu's multiple-disc brake: mass against stopping time."""
    inner, outer, force, faces = x["inner"], x["inner"] + x["width"], x["force"], x["faces"]
    area, cubes = outer**2 - inner**2, outer**3 - inner**3
    limits = [
        0.4 - force / (3.14 * area),
        1 - 2.22e-3 * force * cubes / area**2,
        2.66e-2 * force * faces * cubes / area - 900,
        30 - 2.5 * (faces + 1),
    ]
    objectives = [4.9e-5 * area * (faces - 1), 9.82e6 * area / (force * faces * cubes)]
    return Evaluation(objectives, ge_zero=limits)


def truss(x):
    """The four-bar truss: volume against the joint's displacement."""
    root = 2**0.5
    volume = 200 * (2 * x[0] + root * x[1] + np.sqrt(x[2]) + x[3])
    return [volume, 0.01 * (2 / x[0] + 2 * root / x[1] - 2 * root / x[2] + 2 / x[3])]


def bowls(size, n_objectives):
    """Distances to random targets, each in a rotated and stretched measure of its own."""
    random = np.random.RandomState(size)
    targets = random.uniform(0.2, 0.8, (n_objectives, size))
    turns = np.linalg.qr(random.randn(n_objectives, size, size))[0] * np.geomspace(1, 3, size)

    def distances(x):
        return np.sum(np.einsum("kji,kj->ki", turns, x - targets) ** 2, axis=1) ** 0.75

    return Problem(distances, Real(0, 1, shape=size), host=True)


TUBE = {
    "radius": Real(0.01, 0.2, log=True),
    "wall_mm": Integer(1, 10),
    "stays": Integer(0, 4),
    "material": Choice(["steel", "aluminium", "carbon"]),
}
BRAKE = {
    "inner": Real(55, 80), "width": Real(20, 40), "force": Real(1000, 3000),
    "faces": Integer(2, 20),
}  # fmt: skip
TUNING = {
    "zdt1": on_host(Case("zdt1", 2, 8)),
    "dtlz2": on_host(Case("dtlz2", 3, 8)),
    "welded_beam": on_host(Case("welded_beam", 2, 4)),
    "tube": Problem(tube, TUBE, host=True),
}
HELD_OUT = {
    "truss": Problem(truss, Real([1, 2**0.5, 2**0.5, 1], 3), host=True),
    "bowls-2": bowls(6, 2),
    "bowls-4": bowls(15, 4),
    "osy": on_host(OSY, units=[2, 6, 2, 2, 4, 4]),  # as published; pymoo divides by these
    "bnh": on_host(Case("bnh", 2, 2)),
    "disc_brake": Problem(disc_brake, BRAKE, host=True),
}
RUGGED = {"zdt4": on_host(Case("zdt4", 2, 4))}


def example(problem):
    def first(variable):
        return variable.options[0] if isinstance(variable, Choice) else variable.upper

    return jax.tree.map(first, problem.space, is_leaf=lambda node: hasattr(node, "shape"))
