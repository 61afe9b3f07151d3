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


def ratios(size, m):
    """For both kernels, the turns of jmoga and moocore on the shape on which jmoga does worse."""

    def turns(shape):
        f = points(shape, size, m)
        ours, theirs = jnp.asarray(f), f.astype(float)
        calls = [
            lambda: pareto.ranks(ours),
            lambda: moocore.pareto_rank(theirs),
            lambda: pareto.non_dominated(ours),
            lambda: moocore.is_nondominated(theirs, keep_weakly=True),
        ]
        np.testing.assert_array_equal(calls[0](), calls[1]())
        return np.reshape(interleaved(calls, 15 if size <= 2000 else 3), (2, 2, -1))

    both = zip(turns("cloud"), turns("front"), strict=True)
    return [publish.ratio(*max(each, key=lambda t: np.median(t[0] / t[1]))) for each in both]


def against_moocore():
    cells = [(m, n) for m in (2, 3, 5, 10) for n in (400, 20_000, 100_000)[: 3 if m <= 3 else 2]]
    rows = [
        [m, f"{n:,}", *publish.kept(f"moocore-{m}-{n}", functools.partial(ratios, n, m))]
        for m, n in publish.few(cells)
    ]
    return ["Objectives", "Points", "`ranks`", "`non_dominated`"], rows


def crossover():
    rows = []
    for m, size, shape in publish.few(itertools.product((3, 10), (500, 4000), ("cloud", "front"))):
        f, mask = jnp.asarray(points(shape, size, m)), jnp.ones(size, bool)
        ways = [functools.partial(way, f, mask, False) for way in WAYS]
        times = interleaved([*ways, functools.partial(pareto.dealer, f, mask)], 15)
        rows.append([m, f"{size:,}", shape, *map(number, 1000 * np.median(times, axis=1))])
    return ["Objectives", "Points", "Shape", "Matrix", "Dealing blocks", "`dealer`"], rows


if __name__ == "__main__":
    publish.run(__doc__, {"moocore": against_moocore, "crossover": crossover}, "moocore")
