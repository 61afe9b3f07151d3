"""Time and memory at large sizes."""

import functools

import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.publish import number
from benchmarks.timing import in_new_process, interleaved, peak_megabytes
from jmoga._algorithms.catalog import ALGORITHMS


def kernel(name, shape):
    random = np.random.default_rng(0)
    if shape == "cloud":
        f = random.random((100_000, 10))
    else:
        f = np.tile(random.permutation(50_000)[:, None], 10).astype(float)
    found = np.asarray(getattr(jmoga.pareto, name)(f))
    if shape == "chain":
        np.testing.assert_array_equal(found, f[:, 0])
    return f"`{name}`, {len(f):,} points in a {shape}", number(peak_megabytes())


def population(name, m):
    jmoga.minimize(jmoga.problems.dtlz2(m), ALGORITHMS[name](100_000), key=0, generations=2).front()
    return f"{name}, population 100,000, 2 generations", number(peak_megabytes())


def per_generation(generations, rounds, *cases):
    """Warm milliseconds for each (problem, algorithm), taking turns."""
    solve = functools.partial(jmoga.minimize, key=0, generations=generations)
    return (
        1000
        * interleaved([functools.partial(solve, *case) for case in cases], rounds)
        / generations
    )


def million(m):
    problem = jmoga.problems.zdt1() if m == 2 else jmoga.problems.dtlz2(m)
    small, large = per_generation(4, 1, *((problem, jmoga.NSGA2(n)) for n in (100_000, 1_000_000)))
    return {
        f"{m} objectives: ms at 100,000 and 1,000,000": f"{number(small)}; {number(large)}",
        f"{m} objectives: ratio": f"{large / small:.1f}",
        f"{m} objectives: peak MB": number(peak_megabytes()),
    }


def distance_method():
    results = {}
    for size in (100, 1000):
        cases = ((jmoga.problems.dtlz2(m), jmoga.Osyczka(size)) for m in (3, 10))
        few, many = per_generation(10_000 // size, 7, *cases)
        label = f"Population {size:,}: ms per generation at 3 and 10 objectives (ratio)"
        results[label] = f"{number(few)}; {number(many)} ({many / few:.1f})"
    return results


def growth(name, m):
    def measure():
        cases = ((jmoga.problems.dtlz2(m), ALGORITHMS[name](size)) for size in (1000, 10_000))
        return list(per_generation(4, 1, *cases))

    small, large = publish.kept(f"growth-{name}-{m}", measure)
    return number(small), number(large), f"{np.log10(large / small):.2f}"


if __name__ == "__main__":
    options = publish.options(__doc__, "million", "osyczka", "memory", "growth")
    count = 1 if options.quick else None
    if "million" in options.only:
        results = [in_new_process(million, m) for m in (2, 3)[:count]]
        publish.write_measures("kernels.md", "million", functools.reduce(dict.__or__, results))
    if "osyczka" in options.only:
        publish.write_measures("kernels.md", "osyczka", distance_method())
    if "memory" in options.only:
        cases = [
            (kernel, "non_dominated", "cloud"),
            (kernel, "ranks", "cloud"),
            (kernel, "ranks", "chain"),
        ]
        cases += [(population, name, 10) for name in ("NSGA2", "NSGA3")]
        rows = [in_new_process(*case) for case in cases[:count]]
        publish.write("kernels.md", "memory", publish.table(["Case", "Peak MB"], rows))
    if "growth" in options.only:
        names = [name for name in ALGORITHMS if name != "SurrogateGA"]
        rows = [[name, *growth(name, 3)] for name in names[:count]]
        headings = ["Algorithm", "ms at 1,000", "ms at 10,000", "Exponent"]
        publish.write("kernels.md", "growth", publish.table(headings, rows))
