"""Problems on which a plain genetic algorithm stalls: many constraints or variables, lost ends."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import brentq, minimize

from benchmarks.judges.judge import Judge, Values
from jmoga import Real


def _bowls(x, targets, library):
    return library.sum((x[..., None, :] - targets) ** 2, axis=-1)


def _scan(step, state, inputs, library):
    if library is not np:
        return jax.lax.scan(step, state, inputs)[1]
    outputs = []
    for each in inputs:
        state, output = step(state, each)
        outputs.append(output)
    return np.stack(outputs)


def constrained(name):
    """Two squared distances, under dozens or hundreds of inequalities."""
    size = {"ordered": 40, "polytope": 40, "facets": 30, "balls": 20, "cones": 30}[name]
    random = np.random.RandomState(len(name) + size)
    inside, targets = random.uniform(0.3, 0.7, size), random.uniform(0.1, 0.9, (2, size))
    normals = random.randn({"facets": 400, "balls": 60}.get(name, 90), size)
    axes = random.randn(30, 4, size)
    radii = np.linalg.norm(0.3 * normals, axis=1) + 0.15

    def limits(x, library):
        if name == "ordered":
            return x[..., :-1] - x[..., 1:]
        if name == "balls":
            return library.linalg.norm(x[..., None, :] - inside - 0.3 * normals, axis=-1) - radii
        if name == "cones":
            across = library.einsum("kjd,...d->...kj", axes, x - inside)
            width = library.sqrt(library.sum(across**2, -1) + 0.01)
            return width + (x - inside) @ normals[:30].T - 0.6
        return (x - inside) @ normals.T - (0.02 if name == "polytope" else 0.3)

    return Judge(
        lambda x, library: Values(_bowls(x, targets, library), limits(x, library)),
        Real(0, 1, shape=size),
    )


def fenced(size, n_inequalities=0, n_equalities=0):
    """Two squared distances, under any number of random linear constraints."""
    random = np.random.RandomState(size)
    inside, targets = random.uniform(0.3, 0.7, size), random.uniform(0.1, 0.9, (2, size))
    normals = random.randn(n_inequalities + n_equalities, size)

    def values(x, library):
        sides = (x - inside) @ normals.T
        return Values(
            _bowls(x, targets, library),
            sides[..., :n_inequalities] - 0.02 if n_inequalities else None,
            sides[..., n_inequalities:] if n_equalities else None,
        )

    return Judge(values, Real(0, 1, shape=size))


def slsqp_front(judge, points=40):
    """Of a convex problem with two objectives in the unit box."""

    def values(x):
        return judge.values(x, np)

    x, front, rules = np.mean(judge.bounds, axis=0), [], []
    if values(x).inequalities is not None:
        rules.append({"type": "ineq", "fun": lambda x: -values(x).inequalities})
    if values(x).equalities is not None:
        rules.append({"type": "eq", "fun": lambda x: values(x).equalities})
    for weight in np.linspace(0.001, 0.999, points):
        x = minimize(
            lambda x, w=weight: values(x).objectives @ [w, 1 - w], x, method="SLSQP",
            bounds=[(0, 1)] * len(x), constraints=rules, options={"ftol": 1e-10, "maxiter": 500},
        ).x  # fmt: skip
        (found,) = judge.feasible_objectives(x[None])
        front.append(found)
    return np.array(front)


class Lake(NamedTuple):
    """Carpenter's shallow lake: yearly releases, any excess of which tips it for good."""

    retention: float = 0.58  # the share of the phosphorus that stays for a year
    recycling: float = 2.0  # the power in the return of phosphorus from the mud
    inflow: float = 0.02
    years: int = 100
    discount: float = 0.98

    @property
    def safe_phosphorus(self):
        """The level above which the mud returns more than the lake loses."""

        def surplus(p):
            return p**self.recycling / (1 + p**self.recycling) - (1 - self.retention) * p

        return brentq(surplus, 0.01, 1.0)

    def judge(self):
        """The highest mean phosphorus, and minus the profit, the changes and the safe years."""
        variance, safe = np.log(1 + (0.001 / self.inflow) ** 2), self.safe_phosphorus
        inflows = np.random.RandomState(0).lognormal(
            np.log(self.inflow) - variance / 2, variance**0.5, (self.years, 100)
        )

        def year(p, added):
            p = self.retention * p + p**self.recycling / (1 + p**self.recycling) + added
            return p, p

        def values(releases, library):
            added = library.moveaxis(releases[..., None] + inflows, -2, 0)
            p = _scan(year, library.zeros_like(added[0]), added, library)
            objectives = [
                p.mean(axis=-1).max(axis=0),
                -library.sum(0.4 * releases * self.discount ** np.arange(self.years), axis=-1),
                -library.mean(library.abs(library.diff(releases)) > 0.02, axis=-1),
                -library.mean(p < safe, axis=(0, -1)),
            ]
            return Values(library.stack(objectives, axis=-1))

        return Judge(values, Real(0, 0.1, shape=self.years))


def distances(size, seed):
    """Two squared distances to random targets that are 1 apart."""
    targets = np.random.RandomState(seed).uniform(0.1, 0.9, (2, size))
    targets[1] = targets[0] + (targets[1] - targets[0]) / np.linalg.norm(targets[1] - targets[0])
    return Judge(lambda x, library: Values(_bowls(x, targets, library)), Real(0, 1, shape=size))


def distances_front():
    t = np.linspace(0, 1, 500)
    return np.c_[t**2, (1 - t) ** 2]


POLICY_WEIGHTS = 3 * 28 + 28 + 28 * 28 + 28 + 28 + 1


def pendulum(weights, library):
    """A network swings a pendulum up from two starts: its mean height against its effort."""
    tanh, cos, sin = library.tanh, library.cos, library.sin
    a, a0, b, b0, c, c0 = library.split(weights, np.cumsum([84, 28, 784, 28, 28]))

    def step(state, _):
        angle, speed = state
        seen = library.stack([cos(angle), sin(angle), speed / 4], axis=1)
        hidden = tanh(tanh(seen @ a.reshape(3, 28) + a0) @ b.reshape(28, 28) / 28**0.5 + b0)
        torque = tanh(hidden @ c / 28**0.5 * 3 + c0)
        speed = library.clip(speed + 0.1 * (15 * sin(angle) + 6 * torque), -8, 8)
        return (angle + 0.1 * speed, speed), library.stack([(1 - cos(angle)) / 2, torque**2])

    start = library.array([3.0, -2.5]), library.zeros(2)
    return _scan(step, start, library.arange(50), library).mean((0, 2))


def policy():
    def values(x, library):
        return Values(library.apply_along_axis(pendulum, -1, x, library))

    return Judge(values, Real(-2, 2, shape=POLICY_WEIGHTS))
