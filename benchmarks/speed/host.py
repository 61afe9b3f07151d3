"""jmoga's own time around a plain Python function: the model's, and the bookkeeping's."""

import itertools
import re
import tempfile
from pathlib import Path

import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.timing import in_new_process, interleaved, timed


def cheap(x):
    return [x[0], 1 - x[0] + x[1] * x[2]]


PROBLEM = jmoga.Problem(cheap, jmoga.Real(0, 1, shape=10), host=True)


def surrogate():
    first, *warm = (
        timed(jmoga.minimize, PROBLEM, key=seed, evaluations=300)[0] for seed in range(4)
    )
    return first, np.median(warm)


def per_call(folder, calls):
    """Microseconds without a checkpoint and with one."""

    def run(saved):
        path = folder / str(next(names)) if saved else None
        jmoga.minimize(PROBLEM, jmoga.NSGA2(), key=0, evaluations=calls, checkpoint=path)

    names = itertools.count()
    return 1e6 * np.median(interleaved([lambda: run(False), lambda: run(True)], 3), 1) / calls


def late_round(path, last):
    """Round `last` of AskTell against round 20, in time and in bytes; medians of 19 rounds."""

    def written():
        return int(re.search(r"wchar: (\d+)", Path("/proc/self/io").read_text())[1])

    def one_round():
        before = written()
        seconds = timed(lambda: run.tell(np.stack(cheap(run.ask().T), axis=1)))[0]
        return seconds, written() - before

    run = jmoga.AskTell(PROBLEM.space, key=0, generations=last + 10, checkpoint=path)
    costs = np.array([one_round() for _ in range(last + 9)])
    return np.median(costs[-19:], axis=0) / np.median(costs[10:29], axis=0)


def own_time():
    calls, last = (10_000, 100) if publish.quick else (50_000, 2000)
    labels = [
        "SurrogateGA, 300 evaluations of 10 variables, with compilation, s",
        "The same, warm, s",
        f"NSGA2, {calls:,} evaluations: microseconds for each",
        "The same with a checkpoint",
        f"AskTell with a checkpoint: the time of round {last:,} over that of round 20",
        "The same for the bytes written",
    ]
    with tempfile.TemporaryDirectory() as folder:
        values = [
            *in_new_process(surrogate),
            *per_call(Path(folder), calls),
            *late_round(Path(folder) / "told", last),
        ]
    rows = zip(labels, map(publish.number, values), strict=True)
    return ["Measure", "Result"], rows


if __name__ == "__main__":
    publish.run(__doc__, {"own-time": own_time})
