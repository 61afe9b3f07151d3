"""256 runs of NSGA-II, as a batch and under `vmap`, beside genoxide on every core."""

import contextlib
import functools
import os

import numpy as np

from benchmarks import publish
from benchmarks.publish import number
from benchmarks.speed.contestants import Cell, contest
from benchmarks.timing import interleaved, new_processes, peak_megabytes, timed

CELL, RUNS, CORES = Cell("NSGA2", 3, 100, 100), 256, os.cpu_count()


def batch(runs):
    """Seconds, and the peak megabytes beyond the results."""
    import jax

    import jmoga

    settings = {"key": 0, "runs": runs, "generations": CELL.generations}
    seconds, found = timed(jmoga.minimize_batch, CELL.for_jmoga(), jmoga.NSGA2(100), **settings)
    return seconds, peak_megabytes() - sum(leaf.nbytes for leaf in jax.tree.leaves(found)) / 1e6


def mapped(runs):
    import jax

    import jmoga

    def solve(key):
        return jmoga.minimize(
            CELL.for_jmoga(), jmoga.NSGA2(100), key=key, generations=CELL.generations
        )

    jax.block_until_ready(jax.vmap(solve)(jax.random.split(jax.random.key(0), runs)))


def share(seeds):
    return [contest("genoxide", CELL, seed)[1] for seed in seeds]


def theirs(pools, runs):
    jobs = [pool.submit(share, range(i, runs, CORES)) for i, pool in enumerate(pools)]
    return [job.result() for job in jobs]


def measure():
    runs = 32 if publish.quick else RUNS
    with contextlib.ExitStack() as stack:
        own, *pools = (stack.enter_context(new_processes()) for _ in range(1 + CORES))

        def ours(function):
            return own.submit(function, runs).result()

        first, memory = ours(batch)
        os.environ["OMP_NUM_THREADS"] = "1"  # a peer gets one process per core
        calls = [functools.partial(ours, function) for function in (batch, mapped)]
        batched, vmapped, peer = interleaved([*calls, functools.partial(theirs, pools, runs)], 5)
    rows = [
        [name, number(np.median(times)), publish.ratio(peer, times)]
        for name, times in (("`minimize_batch`", batched), ("`jax.vmap` over keys", vmapped))
    ]
    return (
        f"{publish.table(['Way', 'Warm, s', 'Times faster than genoxide'], rows)}\n\nThe batch's "
        f"first call takes {number(first)} s, and {number(memory)} MB beyond its results."
    )


if __name__ == "__main__":
    publish.run(__doc__, {"batch": measure}, "genoxide")
