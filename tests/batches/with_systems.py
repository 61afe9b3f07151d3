"""Batches whose threads solve linear systems at the same time. Prints whether each run ended."""

import sys

import jax.numpy as jnp
import numpy as np

import jmoga

MATRIX = np.random.default_rng(0).normal(size=(30, 60)).astype(np.float32)


def balanced(x):
    objectives = [jnp.sum((x - 0.2) ** 2), jnp.sum((x - 0.8) ** 2)]
    return jmoga.Evaluation(objectives, eq_zero=MATRIX @ (x - 0.5))


def truss(x):
    stiffness = MATRIX @ jnp.diag(x) @ MATRIX.T
    return [x.sum(), jnp.linalg.solve(stiffness, jnp.ones(30)).sum()]


space = jmoga.Real(0.1, 1, shape=60)
problem, algorithm, generations = {
    "models": (jmoga.problems.osy(), jmoga.SurrogateGA(), 40),
    "equalities": (jmoga.Problem(balanced, space), jmoga.IndicatorGA(), 10),
    "own": (jmoga.Problem(truss, space), jmoga.NSGA2(), 150),
}[sys.argv[1]]
batch = jmoga.minimize_batch(problem, algorithm, key=0, runs=8, generations=generations)
print(*(batch.generations == generations))
