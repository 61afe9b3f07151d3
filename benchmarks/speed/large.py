"""Time and memory at large sizes."""

import functools

import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.publish import number
from benchmarks.timing import in_new_process, interleaved, peak_megabytes, timed
from jmoga._algorithms.catalog import ALGORITHMS


def per_generation(problem, size, names):
    """Each algorithm's warm milliseconds in every turn."""
    generations = 200 if size < 1000 else 10
    solve = functools.partial(jmoga.minimize, problem, key=0, generations=generations)
    calls = [functools.partial(solve, ALGORITHMS[name](size)) for name in names]
    return (1000 * np.array(interleaved(calls, 5)) / generations).tolist()


def cost():
    """The default beside NSGA2, or with many objectives beside NSGA3."""
    rows = []
    for m, size in publish.few([(3, 10_000), (3, 1000), (3, 100), (10, 275), (15, 375)]):
        other = "NSGA2" if m == 3 else "NSGA3"
        case = jmoga.problems.dtlz2(m), size, ("IndicatorGA", other)
        times = publish.kept(f"cost-{m}-{size}", functools.partial(per_generation, *case))
        own, others = map(number, np.median(times, 1))
        rows.append([m, f"{size:,}", own, f"{others} {other}", publish.ratio(*times)])
    return ["Objectives", "Population", "The default, ms", "The other, ms", "Ratio"], rows


def _large_run(name, m, size):
    problem = jmoga.problems.zdt1() if m == 2 else jmoga.problems.dtlz2(m)
    solve = functools.partial(jmoga.minimize, problem, ALGORITHMS[name](size), key=0)
    solve(generations=2)
    return timed(solve, generations=3)[0] / 3, peak_megabytes()


def largest():
    cases = [("NSGA2", 2, 10**6), ("NSGA2", 3, 10**6), ("IndicatorGA", 3, 10**6)]
    rows = []
    for name, m, size in publish.few([("NSGA2", 10, 50_000), *cases]):
        measure = functools.partial(in_new_process, _large_run, name, m, size)
        rows.append([name, m, f"{size:,}", *map(number, publish.kept(f"{name}-{m}", measure))])
    return ["Algorithm", "Objectives", "Population", "Seconds a generation", "Peak MB"], rows


if __name__ == "__main__":
    publish.run(__doc__, {"cost": cost, "largest": largest})
