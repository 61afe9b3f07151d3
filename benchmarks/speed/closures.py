"""What it costs to see the function anew on every call: time, compilations and memory."""

import functools
import gc
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.timing import interleaved

BUILT_IN = jmoga.problems.dtlz2()
solve = functools.partial(jmoga.minimize, algorithm=jmoga.NSGA2(), key=0, generations=2)


def megabytes():
    gc.collect()
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def with_new_closure(seed):
    data = np.random.default_rng(seed).random((20_000, 12), np.float32)
    return solve(jmoga.Problem(lambda x: BUILT_IN.fn(x * jnp.mean(data, axis=0)), BUILT_IN.space))


def closures():
    def listen(event, duration, **details):
        compiled.append(event.endswith("backend_compile_duration"))

    compiled = []
    with_new_closure(0)
    jax.monitoring.register_event_duration_secs_listener(listen)
    memory = [megabytes() for seed in range(1, 201) if with_new_closure(seed) and seed in (20, 200)]
    rows = [
        ["Compilations in 200 more runs, each a new closure over a new 1 MB array", sum(compiled)]
    ]
    rows.append(["Memory gained from run 20 to run 200, MB", f"{memory[1] - memory[0]:.1f}"])
    # A built-in problem is traced only once, so the difference is the tracing.
    own = jmoga.Problem(lambda x: BUILT_IN.fn(x), BUILT_IN.space)
    traced, bare = np.median(interleaved([lambda: solve(own), lambda: solve(BUILT_IN)], 50), 1)
    rows.append(["Tracing DTLZ2 in a warm call, ms", f"{1000 * (traced - bare):.1f}"])
    return ["Measure", "Result"], rows


if __name__ == "__main__":
    publish.run(__doc__, {"closures": closures})
