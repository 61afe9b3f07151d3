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


def rounds_from(first, path):
    """The seconds and the bytes written of each round of AskTell, from round `first` on."""

    def written():
        return int(re.search(r"wchar: (\d+)", Path("/proc/self/io").read_text())[1])

    def one_round():
        before = written()
        seconds = timed(lambda: run.tell(np.stack(cheap(run.ask().T), axis=1)))[0]
        return seconds, written() - before

    run = jmoga.AskTell(PROBLEM.space, key=0, generations=10_000, checkpoint=path)
    for _ in range(first):
        one_round()
    return iter(one_round, None)


def late_rounds(folder, last):
    """Against those around round 20, in time and in bytes. A turn is 19 pairs of rounds."""
    late, turns = rounds_from(last - 30, folder / "late"), []
    for turn in range(3):
        pairs = zip(late, rounds_from(10, folder / f"early{turn}"), strict=True)
        turns.append(np.median(list(itertools.islice(pairs, 19)), axis=0))
    return [publish.ratio(*costs) for costs in np.transpose(turns)]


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
        times = [*in_new_process(surrogate), *per_call(Path(folder), calls)]
        values = [*map(publish.number, times), *late_rounds(Path(folder), last)]
    return ["Measure", "Result"], zip(labels, values, strict=True)


if __name__ == "__main__":
    publish.run(__doc__, {"own-time": own_time})
