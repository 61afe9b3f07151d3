"""Run by test_checkpoints.py as a new process."""

import sys

from support import ALGORITHMS, SIZE, problem

import jmoga

folder, mode, generations = sys.argv[1], sys.argv[2], int(sys.argv[3])
if mode == "stage":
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
else:
    jmoga.minimize(
        problem(),
        jmoga.NSGA2(SIZE),
        key=0,
        generations=generations,
        callback=lambda result: print(result.generations, flush=True),
        checkpoint=f"{folder}/run",
        checkpoint_seconds=0,
    )
