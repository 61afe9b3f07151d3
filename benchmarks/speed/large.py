"""Time and memory at large sizes, each case in a new process."""

import functools

import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.publish import number
from benchmarks.timing import in_new_process, interleaved, peak_megabytes, timed
from jmoga._algorithms.catalog import ALGORITHMS


def kernel(name, shape):
    random = np.random.default_rng(0)
    if shape == "cloud":
        f = random.random((100_000, 10))
    else:
        f = np.tile(random.permutation(50_000)[:, None], 10).astype(float)
    seconds, found = timed(getattr(jmoga.pareto, name), f)
    if shape == "chain":
        np.testing.assert_array_equal(found, f[:, 0] if name == "ranks" else f[:, 0] == 0)
    return (
        f"`{name}`, {len(f):,} points in a {shape}",
        10,
        number(seconds),
        number(peak_megabytes()),
    )


def population(name, m):
    problem, algorithm = jmoga.problems.dtlz2(m), ALGORITHMS[name](100_000)
    seconds, _ = timed(jmoga.minimize, problem, algorithm, key=0, generations=2)
    return (
        f"{name}, population 100,000, 2 generations",
        m,
        number(seconds),
        number(peak_megabytes()),
    )


def growth(name, m):
    solve = functools.partial(jmoga.minimize, jmoga.problems.dtlz2(m), key=0, generations=10)
    calls = [functools.partial(solve, ALGORITHMS[name](size)) for size in (1000, 10_000)]
    small, large = 1000 * interleaved(calls, 3) / 10
    return number(small), number(large), f"{np.log10(large / small):.2f}"


if __name__ == "__main__":
    options = publish.options(__doc__, "memory", "growth")
    count = 1 if options.quick else None
    if "memory" in options.only:
        cases = [
            (kernel, name, shape)
            for shape in ("cloud", "chain")
            for name in ("non_dominated", "ranks")
        ]
        cases += [(population, name, m) for name in ("NSGA2", "NSGA3") for m in (3, 10)]
        rows = [in_new_process(*case) for case in cases[:count]]
        headings = ["Case", "Objectives", "Seconds, with compilation", "Peak MB"]
        publish.write("kernels.md", "memory", publish.table(headings, rows))
    if "growth" in options.only:
        rows = [[name, *growth(name, 3), *growth(name, 10)] for name in list(ALGORITHMS)[:count]]
        headings = ["Algorithm"]
        for m in (3, 10):
            headings += [f"{m} objectives: ms at 1,000", "ms at 10,000", "exponent"]
        publish.write("kernels.md", "growth", publish.table(headings, rows))
