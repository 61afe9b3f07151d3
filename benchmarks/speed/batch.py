"""256 runs of NSGA-II, as a batch and under `vmap`, beside peers that use every core."""

import contextlib
import functools
import os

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


def share(library, seeds):
    return [contest(library, CELL, seed)[1] for seed in seeds]


def theirs(pools, library, runs):
    jobs = [pool.submit(share, library, range(i, runs, CORES)) for i, pool in enumerate(pools)]
    return [job.result() for job in jobs]


def main():
    runs = 32 if publish.options(__doc__).quick else RUNS
    with contextlib.ExitStack() as stack:
        own, *pools = (stack.enter_context(new_processes()) for _ in range(1 + CORES))

        def ours(function, runs=runs):
            return own.submit(function, runs).result()

        first, memory = ours(batch)
        large, large_memory = ours(batch, 10 * runs)
        os.environ["OMP_NUM_THREADS"] = "1"  # a peer gets one process per core
        calls = [functools.partial(ours, function) for function in (batch, mapped)]
        calls += [functools.partial(theirs, pools, name, runs) for name in ("genoxide", "pygmo")]
        batched, vmapped, genoxide, pygmo = interleaved(calls, 3)
    results = {
        "`minimize_batch`, s": number(batched),
        "Times faster than genoxide": f"{genoxide / batched:.1f}",
        "Times faster than pygmo": f"{pygmo / batched:.1f}",
        "A plain `jax.vmap` over keys, s": number(vmapped),
        "`vmap`: times faster than genoxide": f"{genoxide / vmapped:.1f}",
        "`vmap`: times faster than pygmo": f"{pygmo / vmapped:.1f}",
        "`minimize_batch` with compilation, s": number(first),
        "Ten times the runs, once, s": number(large),
        "Peak MB beyond the results, and with ten times the runs": ", ".join(
            map(number, (memory, large_memory))
        ),
    }
    publish.write_measures("speed.md", "batch", results, "genoxide", "pygmo")


if __name__ == "__main__":
    main()
