"""What a user waits for: the first call, an edit, a cached start, a study, and warm runs.

With `--against COMMIT [PART ...]`, it prints shares of that commit's times.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import publish
from benchmarks.publish import number

ROOT = Path(__file__).parents[2]
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
START = f"""
import contextlib, io, sys, tempfile, time
import jax, numpy, jmoga
from jmoga._cli.main import main

example, cache = {EXAMPLE!r}, sys.argv[1]

def seconds(call, *arguments, **options):
    began = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        jax.block_until_ready(call(*arguments, **options))
    return time.perf_counter() - began

def warm(call, *arguments, repeats=5, **options):
    return numpy.median([seconds(call, *arguments, **options) for _ in range(repeats + 1)][1:])

def study(*names):
    with tempfile.TemporaryDirectory() as out:
        sizes = "--objectives 3 8 --algorithms default nsga3 --runs 10 --generations 200"
        assert main(["study", *names, *sizes.split(), "--out", out]) == 0
"""
# Each part has a program that fills the cache, one that prints figures, and their names.
PARTS = {
    "example": (
        "",
        """
print(seconds(exec, example, {}))
edited = example.replace("height**3", "height**4")
assert edited != example
print(seconds(exec, edited, names := {}))
print(warm(jmoga.minimize, names["problem"], key=0, repeats=15))
""",
        ["The README's example, first call, s", "After an edit, s", "Warm and stepped, s"],
    ),
    "cache": (
        "jmoga.use_cache(cache); seconds(exec, example, {})",
        "jmoga.use_cache(cache); print(seconds(exec, example, {}))",
        ["With `use_cache`, in a later process, s"],
    ),
    "study": (
        "",
        "print(seconds(study, 'dtlz2', 'dtlz3', 'dtlz4', '--no-cache'))",
        ["A study of 12 cells, s"],
    ),
    "cached-study": (
        "jmoga.use_cache(cache); seconds(study, 'dtlz5')",
        "jmoga.use_cache(cache); print(seconds(study, 'dtlz2', 'dtlz3', 'dtlz4'))",
        ["With a cache that another problem filled, s"],
    ),
    "warm": (
        "",
        """
problem = jmoga.problems.dtlz2()
print(warm(jmoga.minimize, problem, key=0, generations=4000, repeats=3))
print(warm(jax.jit(lambda key: jmoga.minimize(problem, key=key)), jax.random.key(0)))
print(warm(jmoga.minimize_batch, problem, key=0, runs=32, generations=100, repeats=3))
""",
        ["DTLZ2 for 4,000 generations, warm, s", "For 300 under `jit`, s", "32 runs of 100, s"],
    ),
    "host": (
        "",
        """
seconds(exec, example.split("problem =")[0], names := {})
design, rows = names["design"], list(numpy.ones((10_000, 2)))
problem = jmoga.Problem(design, jmoga.Real([1, 2], [5, 10]), host=True)
whole = warm(jmoga.minimize, problem, key=0, generations=100)
print(100 * (whole - warm(lambda: len(list(map(design, rows))))))
""",
        ["The README's example on the host: jmoga's us per call"],
    ),
}


def printed(folder, program, cache):
    """The numbers that the program prints, with the jmoga of this folder."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-c", START + program, cache]
    return list(map(float, subprocess.check_output(command, cwd=folder, env=environment).split()))


def in_turns(folders, fill, program, rounds):
    """`(rounds, folders, figures)`. Each round starts from the cache as `fill` left it."""
    with tempfile.TemporaryDirectory() as caches:

        def measure(place, folder):
            # The cache's path is a part of JAX's keys.
            used, filled = Path(caches, "used"), Path(caches, str(place))
            shutil.rmtree(used, ignore_errors=True)
            if fill and not filled.exists():
                printed(folder, fill, used)
                used.rename(filled)
            if fill:
                shutil.copytree(filled, used)
            return printed(folder, program, used)

        return np.array([list(map(measure, range(2), folders)) for _ in range(rounds)])


def waits():
    rows = []
    for part in publish.few(("example", "cache", "host")):
        fill, program, names = PARTS[part]
        found = publish.kept(part, lambda: in_turns([ROOT], fill, program, 3).tolist())  # noqa: B023
        for name, (times,) in zip(names, np.transpose(found), strict=True):
            rows.append(
                [name, "{} ({} to {})".format(*map(number, np.quantile(times, (0.5, 0, 1))))]
            )
    return ["Measure", "Median of three (and range)"], rows


def against(commit, *parts):
    """Prints shares of another commit's times."""
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", other], input=archive, check=True)
        for fill, program, names in map(PARTS.__getitem__, parts or PARTS):
            found = in_turns([ROOT, other], fill, program, 3)
            for name, times in zip(names, found.T, strict=True):
                print(name, number(np.median(times[0])), publish.ratio(*times), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--against"]:
        against(*sys.argv[2:])
    else:
        publish.run(__doc__, {"first-call": waits})
