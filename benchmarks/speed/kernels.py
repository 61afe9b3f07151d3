"""The Pareto kernels beside moocore, from 400 to 100,000 points."""

import functools
import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np

from benchmarks import publish
from benchmarks.publish import number
from benchmarks.timing import interleaved
from jmoga import pareto
from jmoga._kernels import dominance

WAYS = [
    jax.jit(way, static_argnums=2) for way in (dominance.by_matrix, dominance.by_dealing_blocks)
]


def points(shape, size, n_objectives):
    random = np.random.default_rng(0)
    f = random.random((size, n_objectives))
    return np.float32(f if shape == "cloud" else f / f.sum(axis=1, keepdims=True))


def milliseconds(size, *calls):
    rounds = 15 if size <= 4000 else 5 if size <= 20_000 else 1
    return [number(1000 * seconds) for seconds in interleaved(calls, rounds)]


def against_moocore(shape, size, m):
    f = points(shape, size, m)
    ours, theirs = jnp.asarray(f), f.astype(float)
    np.testing.assert_array_equal(pareto.ranks(ours), moocore.pareto_rank(theirs))
    return milliseconds(
        size,
        lambda: pareto.ranks(ours),
        lambda: moocore.pareto_rank(theirs),
        lambda: pareto.non_dominated(ours),
        lambda: moocore.is_nondominated(theirs, keep_weakly=True),
    )


def crossover(shape, size, m):
    f, mask = jnp.asarray(points(shape, size, m)), jnp.ones(size, bool)
    ways = (functools.partial(way, f, mask, False) for way in WAYS)
    return milliseconds(size, *ways, lambda: pareto.dealer(f, mask))


def study(measure, objectives, sizes):
    cells = itertools.product(objectives, sizes, ("cloud", "front"))
    return [[m, f"{size:,}", shape, *measure(shape, size, m)] for m, size, shape in cells]


if __name__ == "__main__":
    options = publish.options(__doc__, "moocore", "crossover")
    cell, count = ["Objectives", "Points", "Shape"], 1 if options.quick else None
    if "moocore" in options.only:
        rows = study(against_moocore, (2, 3, 5, 10), (400, 2000, 20_000, 100_000)[:count])
        headings = [*cell, "`ranks`", "moocore", "`non_dominated`", "moocore"]
        publish.write("kernels.md", "moocore", publish.table(headings, rows), "moocore")
    if "crossover" in options.only:
        rows = study(crossover, (3, 10), (500, 1000, 2000, 4000)[:count])
        headings = [*cell, "Matrix", "Dealing blocks", "`dealer`"]
        publish.write("kernels.md", "crossover", publish.table(headings, rows))
