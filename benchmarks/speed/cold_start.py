"""Whole new processes with an empty cache: import, compile and 200 x 500 generations of NSGA-II."""

import functools
import os
import subprocess
import sys

from benchmarks import publish
from benchmarks.timing import interleaved

PROGRAMS = {
    "jmoga": """
import jmoga
jmoga.minimize(jmoga.problems.dtlz2({m}), jmoga.NSGA2(200), key=0, generations=500).front()
""",
    **{
        name: f"""
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
problem = get_problem("dtlz2", n_obj={{m}}, n_var={{m}} + 9)
minimize(problem, NSGA2(200, eliminate_duplicates={removal}), ("n_gen", 500), seed=0)
"""
        for name, removal in (("pymoo", True), ("pymoo, keeping duplicates", False))
    },
}

if __name__ == "__main__":
    rounds = 1 if publish.options(__doc__).quick else 3
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    rows = []
    for m in (3, 10):
        commands = [[sys.executable, "-c", program.format(m=m)] for program in PROGRAMS.values()]
        seconds = interleaved(
            [functools.partial(subprocess.check_call, c) for c in commands], rounds
        )
        rows.append([m, *map(publish.number, seconds)])
    headings = ["Objectives", *(f"{name}, s" for name in PROGRAMS)]
    publish.write("speed.md", "cold-start", publish.table(headings, rows), "pymoo")
