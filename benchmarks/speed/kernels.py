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


def milliseconds(f, *calls):
    rounds = 15 if len(f) <= 4000 else 5 if f.size <= 300_000 else 1
    return 1000 * interleaved(calls, rounds)


def against_moocore(shape, size, m):
    f = points(shape, size, m)
    ours, theirs = jnp.asarray(f), f.astype(float)
    np.testing.assert_array_equal(pareto.ranks(ours), moocore.pareto_rank(theirs))
    return milliseconds(
        f,
        lambda: pareto.ranks(ours),
        lambda: moocore.pareto_rank(theirs),
        lambda: pareto.non_dominated(ours),
        lambda: moocore.is_nondominated(theirs, keep_weakly=True),
    )


def crossover(shape, size, m):
    f, mask = jnp.asarray(points(shape, size, m)), jnp.ones(size, bool)
    ways = (functools.partial(way, f, mask, False) for way in WAYS)
    return milliseconds(f, *ways, lambda: pareto.dealer(f, mask))


def study(name, measure, columns, cells):
    """Each cell is saved as it finishes."""
    for m, size, shape in cells:
        times = (f"{value:.4g}" for value in measure(shape, size, m))
        row = {"objectives": m, "points": size, "shape": shape} | dict(
            zip(columns, times, strict=True)
        )
        print(*row.values(), flush=True)
        table = publish.update_table(name, [row], "objectives", "points", "shape")
    return table


def summary(table):
    """For each size and JAX: the worse ratio of the two shapes."""
    worst = {}
    for row, kernel in itertools.product(table, ("ranks", "non_dominated")):
        key = (
            f"`{kernel}`, {row['objectives']} objectives",
            f"{int(row['points']):,} points",
            row["jax"],
        )
        ratio = float(row[f"{kernel}_ms"]) / float(row[f"moocore_{kernel}_ms"])
        worst[key] = max(worst.get(key, 0), ratio)
    labels, sizes, series = (list(dict.fromkeys(key[k] for key in worst)) for k in range(3))

    def cell(*key):
        return " / ".join(
            f"{worst[*key, jax]:.1f}" for jax in sorted(series) if (*key, jax) in worst
        )

    rows = [[label, *(cell(label, size) for size in sizes)] for label in labels]
    return publish.table([f"JAX {' / '.join(sorted(series))}", *sizes], rows)


if __name__ == "__main__":
    options = publish.options(__doc__, "few", "many", "crossover")
    shapes, count = ("cloud", "front"), 1 if options.quick else None
    sizes = (400, 2000, 20_000, 100_000)
    for part, objectives in (("few", (2, 3)), ("many", (5, 10))):
        if part in options.only:
            columns = [
                f"{who}{k}_ms" for k in ("ranks", "non_dominated") for who in ("", "moocore_")
            ]
            cells = itertools.product(objectives, sizes[:count], shapes)
            table = study("kernels", against_moocore, columns, cells)
            publish.write("kernels.md", "moocore", summary(table), "moocore", every_jax=True)
    if "crossover" in options.only:
        cells = itertools.product((3, 10), (500, 4000)[:count], shapes)
        rows = [[m, f"{n:,}", shape, *map(number, crossover(shape, n, m))] for m, n, shape in cells]
        headings = ["Objectives", "Points", "Shape", "Matrix", "Dealing blocks", "`dealer`"]
        publish.write("kernels.md", "crossover", publish.table(headings, rows))
