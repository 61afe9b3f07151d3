"""Draws combinations of features, and builds the problem and the algorithm of each."""

import itertools
import random
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from support import ALGORITHMS

import jmoga
from jmoga import operators

SIZE, NOISE, GENERATIONS = 6, 0.01, 7


class Diverged(Exception):
    pass


class WalkerState(operators.State):
    key: object
    spread: object


class Walker(jmoga.Algorithm):
    """A user's own algorithm, with a key and a float32 in its state."""

    def init(self, template):
        return WalkerState(template.blank(self.population_size), jax.random.key(1), jnp.float32(1))

    def ask(self, step, state):
        parents = operators.tournament(state.key, state.population, self.population_size)
        x = self.breed(step, state.population.x, parents)
        return x + state.spread.astype(x.dtype) * jax.random.normal(step.key, x.shape, x.dtype)

    def tell(self, step, state, offspring):
        pool = operators.join(offspring, state.population)
        members = operators.survivors(pool, self.population_size, self.constraints)
        return WalkerState(members, jax.random.split(state.key)[0], state.spread * 0.8)


def either(key, a, b):
    return jax.tree.map(
        lambda u, v: jnp.where(jax.random.bernoulli(key, shape=u.shape), u, v), a, b
    )


MAKERS = {kind.__name__: kind for kind in [*ALGORITHMS, Walker]}
MAKERS["operators"] = lambda size: jmoga.NSGA2(size, encoding=jmoga.RealCoded(crossover=either))
MAKERS |= {"goals": jmoga.IndicatorGA, "model_goals": MAKERS["SurrogateGA"]}
SPACES = {
    "model": jmoga.around({"a": np.full(3, 0.4)}, 0.15),
    "reals": {"a": jmoga.Real(0, 1, shape=3)},
    "integers": {"a": jmoga.Integer(0, 3, shape=8)},
    "mixed": {"a": jmoga.Real(0.01, 1, shape=2, log=True), "b": jmoga.Choice([0.0, 0.5, 2.0])},
    "orders": {"a": jmoga.Permutation(6)},
}
HOST_WAYS = ("host", "vectorised", "executor", "ask_tell", "host_study", "pool", "asynchronous")
STEADY = ("IndicatorGA", "SurrogateGA", "NSGA2", "NSGA3", "SPEA2", "RandomSearch", "operators")
STEADY += ("goals", "model_goals")
FEATURES = {
    "variables": tuple(SPACES),
    "constraints": ("free", "inequality", "equality"),
    "noise": ("exact", "noisy"),
    "failures": ("sound", "nan", "none", "unruly"),
    "algorithm": tuple(MAKERS),
    "way": ("compiled", "batch", "search", "rescored", "study", *HOST_WAYS),
    "event": (
        "exception",
        "kill",
        "budget",
        "edit",
        "load",
        "interrupt",
        "threads",
        "folder",
        "table",
    ),
}


class Case(NamedTuple):
    variables: str
    constraints: str
    noise: str
    failures: str
    algorithm: str
    way: str
    event: str

    def __str__(self):
        return "-".join(self)

    def exact(self, x, shift=0.0, library=np):
        """The objectives, the constraint and whether the call fails, for one point or many."""
        a = x["a"].astype(float) / {"integers": 3, "orders": 5}.get(self.variables, 1)
        a = library.clip(a, -2, 2)  # or a model's objectives would fall without end
        rest = sum(a[..., i] / (i + 1) for i in range(1, a.shape[-1]))
        f = library.stack([a[..., 0] + shift, a[..., 0] - rest - x.get("b", 0.0)], -1)
        fails = (a[..., 1] > 0.7) & (self.failures != "sound")
        return f, a[..., 0] + a[..., -1] - 1.0, fails

    def violation(self, value):
        beyond = {"free": 0 * value, "inequality": value - 0.1, "equality": np.abs(value) - 0.05}
        return np.maximum(beyond[self.constraints], 0)

    def output(self, x, shift, key, library):
        f, value, fails = self.exact(x, shift, library)
        if self.failures == "none" and library is np and not fails.shape and fails:
            return None
        if (
            self.failures == "unruly"
            and self.way in ("host", "executor", "pool", "asynchronous")
            and fails
        ):
            raise Diverged
        drawn = f
        if key is not None and library is np:
            drawn = f + np.random.default_rng(key).uniform(-NOISE, NOISE, f.shape)
        elif key is not None:
            drawn = f + jax.random.uniform(key, f.shape, f.dtype, -NOISE, NOISE)
        drawn = library.where(fails[..., None], np.nan if self.failures == "nan" else np.inf, drawn)
        parts = {"inequality": {"le_zero": value - 0.1}, "equality": {"eq_zero": value}}
        return jmoga.Evaluation(drawn, **parts.get(self.constraints, {}), aux={"exact": f})

    def problem(self, function, upper=None):
        return jmoga.Problem(
            function,
            SPACES[self.variables] | ({} if upper is None else {"c": jmoga.Real(0, upper)}),
            host=self.way in HOST_WAYS,
            vectorized=self.way == "vectorised",
            stochastic=self.noise == "noisy",
            maximize=[False, True],
            equality_tolerance=0.05,
            goals={"f0": 0.4, "f1": -0.5} if "goals" in self.algorithm else None,
        )

    def make_algorithm(self):
        return MAKERS[self.algorithm](SIZE)

    @property
    def is_search(self):
        return self.way in ("search", "rescored")


def pairs_in(case):
    return set(itertools.combinations(enumerate(case), 2))


def covering(seed):
    """Cases in which every value of each feature meets every value of each other."""
    draws, cases, values = random.Random(seed), [], list(FEATURES.values())
    missing = {
        ((i, a), (j, b))
        for (i, first), (j, second) in itertools.combinations(enumerate(values), 2)
        for a, b in itertools.product(first, second)
    }
    while missing:
        fixed = dict(draws.choice(sorted(missing)))
        trials = [
            Case(*(fixed.get(i) or draws.choice(options) for i, options in enumerate(values)))
            for _ in range(200)
        ]
        cases.append(max(trials, key=lambda case: len(pairs_in(case) & missing)))
        missing -= pairs_in(cases[-1])
    return cases
