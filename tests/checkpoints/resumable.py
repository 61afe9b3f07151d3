"""What test_checkpoints.py runs in new processes."""

import os
import sys

from support import ALGORITHMS, SIZE, problem

import jmoga


def stage(folder, generations):
    for kind in ALGORITHMS:
        # RVEA's schedule depends on the budget, so it is interrupted rather than extended.
        jmoga.minimize(
            problem(),
            kind(SIZE),
            key=0,
            generations=30 if kind is jmoga.RVEA else generations,
            callback=lambda result: kind is jmoga.RVEA and result.generations == generations,  # noqa: B023
            checkpoint=f"{folder}/{kind.__name__}",
        )


def forever(path, report):
    jmoga.use_cache(os.environ["JAX_COMPILATION_CACHE_DIR"])
    jmoga.minimize(
        problem(),
        jmoga.NSGA2(SIZE),
        key=0,
        generations=20_000,
        callback=lambda result: report.send(int(result.generations)),
        checkpoint=path,
        checkpoint_seconds=0,
    )


if __name__ == "__main__":
    stage(sys.argv[1], int(sys.argv[2]))
