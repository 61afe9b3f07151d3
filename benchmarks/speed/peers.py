"""jmoga beside pymoo, pygmo and EvoMO on DTLZ2, taking turns in one run. About 25 minutes."""

import contextlib
import importlib.util

import moocore
import numpy as np

from benchmarks import publish
from benchmarks.publish import number
from benchmarks.speed.contestants import LIBRARIES, Cell, contest
from benchmarks.timing import new_processes

GENERATIONS = {200: 100, 1000: 20, 10_000: 3}
SIZES = {
    "NSGA2": (200, 1000, 10_000),
    "NSGA3": (1000,),
    "RVEA": (1000,),
    "MOEAD": (1000,),
    "SPEA2": (200,),
}
PACKAGES = ("pymoo", "pygmo", "evomo", "torch")


def is_enough(runs, library):
    """A slow peer gets one warm run; a very slow one that compiles nothing needs no second run."""
    if len(runs) == 1:
        return runs[0][0] > 10 and not library.compiles
    return bool(runs) and runs[-1][0] > 2 and library.package != "jmoga"


def race(cell, directions, rounds):
    """{entrant: its runs, the first of them cold}, or a word in place of the runs."""
    entrants = {
        name: (name, cell)
        for name, library in LIBRARIES.items()
        if cell.algorithm in library.algorithms
    }
    if cell.algorithm == "SPEA2":  # no peer has FMOGA
        entrants["jmoga FMOGA"] = ("jmoga", cell._replace(algorithm="FMOGA"))
    runs = {
        name: [] if importlib.util.find_spec(LIBRARIES[library].package) else "missing"
        for name, (library, _) in entrants.items()
    }
    with contextlib.ExitStack() as stack:
        pools = {name: stack.enter_context(new_processes()) for name in entrants}
        for seed in range(rounds + 1):
            for name in [name for name in entrants if isinstance(runs[name], list)]:
                if is_enough(runs[name], LIBRARIES[entrants[name][0]]):
                    continue
                try:
                    job = pools[name].submit(contest, *entrants[name], seed, directions)
                    runs[name].append(job.result())
                except Exception as error:
                    print(name, cell, repr(error)[:500])
                    runs[name] = f"failed ({type(error).__name__})"
    return runs


def label_of(cell):
    return cell.algorithm, cell.n_objectives, f"{cell.population:,}"


def tabulate(cell, runs, front):
    """Rows for the summary, and rows with every entrant's figures."""
    medians, details = {}, []
    for name, own in runs.items():
        figures = [own, "", "", ""]
        if not isinstance(own, str):
            warm = [1000 * seconds / cell.generations for seconds, _, _ in own[1:] or own]
            quality = [
                moocore.igd_plus(f[np.isfinite(f).all(axis=1)], ref=front) for _, f, _ in own
            ]
            medians[name] = np.median(warm)
            spread = f"{number(medians[name])} ({number(min(warm))} to {number(max(warm))})"
            figures = [spread, number(own[0][0]), number(own[-1][2]), number(np.median(quality))]
        details.append([*label_of(cell), name, *figures])
    ours = {name: medians.pop(name) for name in list(medians) if name.startswith("jmoga")}
    peer, summary = min(medians, key=medians.get, default="none"), []
    for name, median in ours.items():
        theirs = medians.get(peer, np.nan)
        label = name.removeprefix("jmoga").strip() or cell.algorithm
        warm = [number(median), peer, number(theirs), f"{theirs / median:.1f}"]
        quickest = min((runs[other][0][0] for other in medians), default=np.nan)
        summary.append(
            [label, *label_of(cell)[1:], *warm, f"{number(runs[name][0][0])} / {number(quickest)}"]
        )
    return summary, details


def main():
    import jmoga  # every worker imports this file, and a peer's must not hold JAX

    options = publish.options(__doc__, *SIZES, one_table=True)
    cells = [
        Cell(name, m, size, 30 if name == "SPEA2" else GENERATIONS[size])
        for name in options.only
        for m in (3, 10)
        for size in SIZES[name]
    ]
    summary, details = [], []
    for cell in cells[:1] if options.quick else cells:
        directions = jmoga.reference_directions(cell.n_objectives, cell.population)
        front = jmoga.problems.true_front(jmoga.problems.dtlz2(cell.n_objectives))
        rows = tabulate(cell, race(cell, directions, rounds=5), front)
        print(*rows[1], sep="\n", flush=True)
        summary += rows[0]
        details += rows[1]
    cell_headings = ["Algorithm", "Objectives", "Population"]
    headings = [*cell_headings, "jmoga, ms", "Fastest peer", "Peer, ms", "Times faster"]
    headings.append("First run, s: jmoga / quickest peer")
    publish.write("speed.md", "summary", publish.table(headings, summary), *PACKAGES)
    headings = [*cell_headings, "Library", "Warm ms (range)", "First run, s", "Peak MB", "IGD+"]
    publish.write("speed.md", "details", publish.table(headings, details), *PACKAGES)


if __name__ == "__main__":
    main()
