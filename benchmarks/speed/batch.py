"""256 runs of NSGA-II beside peers that use every core, and ten times as many."""

import contextlib
import functools
import importlib.util
import os

import numpy as np

from benchmarks import publish
from benchmarks.publish import number
from benchmarks.speed.contestants import LIBRARIES, Cell, contest
from benchmarks.timing import new_processes, peak_megabytes, timed

CELL, RUNS, CORES = Cell("NSGA2", 3, 100, 100), 256, os.cpu_count()
PEERS = ("pygmo", "EvoMO, compiled", "pymoo, keeping duplicates")


def ours(runs):
    import jax

    import jmoga

    problem, algorithm = jmoga.problems.dtlz2(3), jmoga.NSGA2(CELL.population)
    seconds, batch = timed(
        jmoga.minimize_batch, problem, algorithm, key=0, runs=runs, generations=CELL.generations
    )
    return seconds, peak_megabytes(), sum(leaf.nbytes for leaf in jax.tree.leaves(batch)) / 1e6


def share(library, seeds):
    return [contest(library, CELL, seed)[1] for seed in seeds]


def theirs(pools, library, runs):
    jobs = [pool.submit(share, library, range(i, runs, CORES)) for i, pool in enumerate(pools)]
    return [job.result() for job in jobs]


def main():
    runs = 32 if publish.options(__doc__).quick else RUNS
    with contextlib.ExitStack() as stack:
        own = {size: stack.enter_context(new_processes()) for size in (runs, 10 * runs)}
        first = {size: pool.submit(ours, size).result() for size, pool in own.items()}
        os.environ["OMP_NUM_THREADS"] = "1"  # a peer gets one process per core
        rows, trials = [], {}
        for name in PEERS:
            if importlib.util.find_spec(LIBRARIES[name].package):
                pools = [stack.enter_context(new_processes()) for _ in range(CORES)]
                peer = functools.partial(theirs, pools, name)
                peer(CORES)
                trials[name] = (timed(peer, 16)[0], peer)
            rows.append(
                [name, 16, number(trials[name][0]) if name in trials else "missing", "", ""]
            )
        fastest = min(trials, key=lambda name: trials[name][0])
        rounds = [
            (
                [pool.submit(ours, size).result() for size, pool in own.items()],
                timed(trials[fastest][1], runs)[0],
            )
            for _ in range(3)
        ]
    peer = np.median([seconds for _, seconds in rounds])
    small, large = np.median([figures for figures, _ in rounds], axis=0)
    rows.append([fastest, runs, number(peer), "", ""])
    for size, (seconds, peak, results) in zip(own, (small, large), strict=True):
        rows.append(
            ["jmoga", size, number(seconds), number(first[size][0]), number(peak - results)]
        )
    headings = ["Library", "Runs", "Warm, s", "With compilation, s", "Peak MB beyond the results"]
    text = (
        f"{publish.table(headings, rows)}\n\njmoga finishes {peer / small[0]:.1f} times sooner "
        f"than the fastest peer. Ten times the runs take {large[0] / small[0]:.1f} times as long."
    )
    publish.write("speed.md", "batch", text, "pygmo", "evomo", "pymoo")


if __name__ == "__main__":
    main()
