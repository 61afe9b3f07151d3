"""jmoga beside its fastest peers, each in its own process, taking turns."""

import contextlib
import functools

import moocore
import numpy as np

from benchmarks import publish
from benchmarks.publish import number
from benchmarks.quality.cases import Case
from benchmarks.speed.contestants import LIBRARIES, Cell, contest
from benchmarks.timing import new_processes

GENERATIONS = {100: 250, 1000: 50, 10_000: 10}
FEW = [
    Cell("IndicatorGA", 2, 100, 250),
    Cell("IndicatorGA", 5, 126, 250),
    Cell("IndicatorGA", 6, 252, 100),
    Cell("IndicatorGA", 5, 1001, 50),
    *(Cell("NSGA2", m, size, GENERATIONS[size]) for m in (2, 3, 6) for size in GENERATIONS),
    *(Cell(name, 3, 1000, 20) for name in ("NSGA3", "MOEAD")),
    Cell("SPEA2", 3, 200, 30),
]
MANY = [Cell(name, 10, 1000, 20) for name in ("NSGA2", "NSGA3", "RVEA")]
OURS = ["jmoga", "jmoga, jit"]
FAR_BEHIND = 2  # times the fastest peer's time; such a peer sits out the later turns


def race(cell, names):
    """{library: its warm turns' milliseconds a generation, IGD+ and peak megabytes}"""
    import jmoga  # every worker imports this file, and a peer's must not hold JAX

    directions = None
    if cell.rival in ("NSGA3", "RVEA", "MOEAD"):
        directions = jmoga.reference_directions(cell.n_objectives, cell.population)
    front, runs = jmoga.problems.true_front(cell.for_jmoga(), 2000), {name: [] for name in names}
    judge = Case(cell.problem, cell.n_objectives, cell.n_variables).judge()
    with contextlib.ExitStack() as stack:
        pools = {name: stack.enter_context(new_processes()) for name in names}
        for seed in range(1 + (11 if cell.population < 10_000 and cell in FEW else 3)):
            for name in names:
                seconds, f, peak = (
                    pools[name].submit(contest, name, cell, seed, directions).result()
                )
                f = judge.feasible_objectives(f) if LIBRARIES[name].returns_points else f
                score = moocore.igd_plus(f[np.isfinite(f).all(axis=1)], ref=front)
                runs[name] += [[1000 * seconds / cell.generations, score, peak]] * (seed > 0)
            best = {name: min(runs[name])[0] for name in names[len(OURS) :] if seed > 0}
            names = [n for n in names if n not in best or best[n] < FAR_BEHIND * min(best.values())]
    return runs


def _table(cells, *peers):
    rows, times = [], {}
    for cell in publish.few(cells):
        names = [*OURS, *(name for name in peers if LIBRARIES[name].runs(cell))]
        runs = publish.kept(f"peers-{cell}", functools.partial(race, cell, names))
        own, jitted = (np.array(runs.pop(name)) for name in OURS)
        name = min(runs, key=lambda name: (-len(runs[name]), np.median(runs[name], axis=0)[0]))
        a, b = times[cell] = np.median(own, axis=0), np.median(runs[name], axis=0)
        leads = [publish.ratio(np.array(runs[name])[:, 0], each[:, 0]) for each in (own, jitted)]
        label = cell.algorithm, cell.n_objectives, f"{cell.population:,}"
        others = f"{a[1] / b[1]:.2f}", f"{number(a[2])} / {number(b[2])}"
        rows.append([*label, number(a[0]), f"{number(b[0])} {name}", *leads, *others])
    headings = ["Algorithm", "Objectives", "Population", "jmoga, ms", "Fastest peer, ms"]
    return (
        [*headings, "Times faster", "Under `jit`", "IGD+ over the peer's", "Peak MB"],
        rows,
    ), times


def draw(times):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
    for ax, m in zip(axes, (2, 3, 6), strict=True):
        cells = [cell for cell in times if cell[:2] == ("NSGA2", m)]
        for side, label in enumerate(("jmoga", "genoxide")):
            sizes = [cell.population for cell in cells]
            ax.loglog(sizes, [times[cell][side][0] for cell in cells], "o-", label=label)
        ax.set(title="ZDT1" if m == 2 else f"DTLZ2, {m} objectives", xlabel="Population")
    axes[0].set_ylabel("NSGA-II, ms per generation")
    axes[0].legend()
    publish.picture(figure, "speed")


def against_genoxide():
    table, times = _table(FEW, "genoxide", "genoxide, parallel")
    draw(times)
    return table


def many_objectives():
    return _table(MANY, "pymoo", "pygmo", "EvoMO")[0]


if __name__ == "__main__":
    parts = {"genoxide": against_genoxide, "many-objectives": many_objectives}
    publish.run(__doc__, parts, "genoxide", "pymoo", "pygmo", "evomo")
