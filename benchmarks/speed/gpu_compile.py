"""Compiles every algorithm for an A100, and reads the programs. It needs the cuda extra, no GPU."""

import itertools
import os
import re
from pathlib import Path

os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"

import jax
import numpy as np
from jax.experimental import topologies

import jmoga
from benchmarks import publish
from jmoga._algorithms.catalog import ALGORITHMS
from jmoga._search import loop
from jmoga._search.planning import make_plan

KERNEL = re.compile(r" (?:fusion|custom-call|sort|copy)\(")
CALLED = re.compile(r"(?:body|condition|(?:true|false|branch)_computations?)=(%[\w.-]+|\{.*?\})")


def compile_for_a100(algorithm):
    config = (Path(__file__).parent / "a100.txtpb").read_text()
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=config)
    device = jax.sharding.SingleDeviceSharding(topology.devices[0])
    plan = make_plan(jmoga.problems.dtlz2(3), algorithm, 0)
    arguments = jax.eval_shape(lambda: (plan, loop.start(plan), np.int32(1)))
    placed = jax.tree.map(
        lambda s: jax.ShapeDtypeStruct(s.shape, s.dtype, sharding=device), arguments
    )
    return loop.advance.of(plan).lower(*placed).compile()


def work(computations, name):
    """Kernel launches, steps of loops of known length, and loops whose length depends on data.

    Such a loop counts as one pass, and a conditional as all of its branches.
    """
    total = np.zeros(3, int)
    for line in computations[name]:
        total[0] += bool(KERNEL.search(line))
        called = re.findall(r"%([\w.-]+)", " ".join(CALLED.findall(line)))
        inner = sum((work(computations, other) for other in called), np.zeros(3, int))
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            inner = (inner + np.array([0, 1, 0])) * np.array([int(known[1]), int(known[1]), 1])
        elif " while(" in line:
            inner[2] += 1
        total += inner
    return total


def describe(program):
    blocks = re.findall(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", program.as_text(), re.M | re.S)
    computations = {name: body.splitlines() for _, name, body in blocks}
    kernels, steps, loops = work(computations, next(name for entry, name, _ in blocks if entry))
    memory = program.memory_analysis()
    used = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    counts = {
        "kernels": kernels,
        "fixed_steps": steps,
        "open_loops": loops - 1,
    }  # less the run's own
    return {name: int(value) for name, value in counts.items()} | {"device_mb": f"{used / 1e6:.3g}"}


if __name__ == "__main__":
    names = [name for name in ALGORITHMS if name != "SurrogateGA"]
    options, sizes = publish.options(__doc__, *names), (200, 10_000, 100_000)
    for name, size in itertools.product(options.only, sizes[: 1 if options.quick else None]):
        row = {"algorithm": name, "population": size} | describe(
            compile_for_a100(ALGORITHMS[name](size))
        )
        print(*row.values(), flush=True)
        table = publish.update_table("a100", [row], "algorithm", "population")
    kernels = {}
    for row in sorted(table, key=lambda row: (row["algorithm"], int(row["population"]))):
        if row["jax"] == publish.jax_series():
            kernels.setdefault(row["algorithm"], []).append(f"{int(row['kernels']):,}")
    headings = ["Algorithm", *(f"Kernels at {size:,}" for size in sizes)]
    publish.write(
        "gpu.md", "compiled", publish.table(headings, ([k, *v] for k, v in kernels.items()))
    )
