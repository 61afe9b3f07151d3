"""Run by test_batches.py, on virtual devices or as one of two processes of `jax.distributed`."""

import re
import sys
from pathlib import Path

import jax
import numpy as np

if len(sys.argv) > 2:
    address, process = sys.argv[2], int(sys.argv[3])
    jax.distributed.initialize(
        address, 2, process, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )

from support import SIZE, problem

import jmoga
from jmoga._engine.compiled.fused import FusedLanes
from jmoga._engine.compiled.lanes import Lanes
from jmoga._engine.search.planning import make_plan

algorithm, fronts = jmoga.NSGA2(SIZE), {}
for generations in (3, 40):
    batch = jmoga.minimize_batch(problem(), algorithm, key=0, runs=23, generations=generations)
    fronts[f"batch{generations}"] = batch.objectives
shared = jmoga.minimize(problem(), algorithm, key=0, generations=3, devices=jax.devices())

resumed = {"key": 0, "runs": 23, "checkpoint": f"{sys.argv[1]}.checkpoint"}
jmoga.minimize_batch(problem(), algorithm, generations=20, **resumed)
fronts["resumed"] = jmoga.minimize_batch(problem(), algorithm, generations=40, **resumed).objectives

own = Path(f"{sys.argv[1]}{jax.process_index()}.checkpoint")
jmoga.minimize(problem(), algorithm, key=0, generations=3, checkpoint=own)
assert own.exists(), "a run of one process must be saved by that process"

lanes = Lanes([make_plan(problem(), algorithm, 0)], np.zeros((24, 2), np.uint32))
program = FusedLanes(lanes, jax.devices()).compiled_loop(lanes.own(0, 24)).as_text()
collectives = re.findall(r"\b(?:all-\w+|collective-\w+|reduce-scatter)\b", program)
np.savez(
    f"{sys.argv[1]}{jax.process_index()}.npz",
    **fronts,
    shared=shared.front().objectives,
    devices=jax.device_count(),
    loops=program.count(" while("),
    collectives=len(collectives),
)
