"""The README's example in new processes, and the time around a plain Python function.

Both take turns with the first release, which is unpacked from this clone's history.
"""

import functools
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import publish
from benchmarks.publish import number

ROOT, RELEASE = Path(__file__).parents[2], "1d4a0da"
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
FIRST_CALL = """
import time, jmoga
{setup}
began = time.perf_counter()
{example}
print(time.perf_counter() - began)
"""
HOST = """
import statistics, timeit, numpy, jmoga

def cheap(x):
    return [x[0], 1 - x[0] + x[1] * x[2]]

def microseconds(call):
    return 100 * statistics.median(timeit.repeat(call, number=1, repeat=6)[1:])

problem = jmoga.Problem(cheap, jmoga.Real(0, 1, shape=10), host=True)
rows = list(numpy.ones((10_000, 10)))
whole = microseconds(lambda: jmoga.minimize(problem, {algorithm}, key=0, evaluations=10_000))
print(whole - microseconds(lambda: list(map(cheap, rows))))
"""


def printed(folder, program):
    """The last number that the program prints, with the jmoga of this folder."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    output = subprocess.check_output([sys.executable, "-c", program], cwd=folder, env=environment)
    return float(output.split()[-1])


def in_turns(rounds, *jobs):
    return np.median([[printed(*job) for job in jobs] for _ in range(rounds)], axis=0)


if __name__ == "__main__":
    rounds = 1 if publish.options(__doc__).quick else 3
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as cache:
        archive = subprocess.check_output(["git", "archive", RELEASE, "jmoga"], cwd=ROOT)
        subprocess.run(["tar", "-xC", old], input=archive, check=True)
        example = functools.partial(FIRST_CALL.format, example=EXAMPLE)
        plain, cached = example(setup=""), example(setup=f"jmoga.use_cache({cache!r})")
        printed(ROOT, cached)
        before, cold, warm = in_turns(rounds, (old, plain), (ROOT, plain), (ROOT, cached))
        results = {
            "The README's example, first call, s": number(cold),
            f"As a share of its time on {RELEASE}": f"{cold / before:.2f}",
            "With `use_cache`, in a later process, s": number(warm),
        }
        for name, algorithm in (("NSGA2", "jmoga.NSGA2()"), ("The default", "None")):
            program = HOST.format(algorithm=algorithm)
            before, now = in_turns(1, (old, program), (ROOT, program))
            label = f"{name} around a Python function: us per call (share of {RELEASE}'s)"
            results[label] = f"{number(now)} ({now / before:.2f})"
    publish.write_measures("speed.md", "first-call", results)
