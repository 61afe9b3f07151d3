"""Times every algorithm on JAX's default device, which is the GPU where there is one."""

import functools

import jax

import jmoga
from benchmarks import publish
from benchmarks.timing import interleaved
from jmoga._algorithms.catalog import ALGORITHMS

PROBLEM = jmoga.problems.dtlz2(3)


def milliseconds(solve, generations, runs=1):
    seconds = interleaved([functools.partial(solve, key=0, generations=generations)], 3)[0]
    return publish.number(1000 * seconds / generations / runs)


if __name__ == "__main__":
    quick = publish.options(__doc__).quick
    if jax.default_backend() == "cpu" and not quick:
        raise SystemExit(
            "JAX sees no GPU: install jmoga's cuda extra, or try the CPU with --quick."
        )
    sizes, runs = ({200: 10}, 4) if quick else ({200: 200, 10_000: 10, 100_000: 3}, 1024)
    rows = []
    for name, kind in ALGORITHMS.items():
        single = [
            milliseconds(functools.partial(jmoga.minimize, PROBLEM, kind(size)), generations)
            for size, generations in sizes.items()
        ]
        batch = functools.partial(jmoga.minimize_batch, PROBLEM, kind(200), runs=runs)
        rows.append([name, *single, milliseconds(batch, sizes[200], runs)])
        print(*rows[-1], flush=True)
    headings = ["Algorithm", *(f"ms at {size:,}" for size in sizes), f"ms per run, {runs} of 200"]
    publish.write("gpu.md", "timing", publish.table(headings, rows))
