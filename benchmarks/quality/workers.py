"""Eight workers on calls of uneven length; and a run that goes on from known points."""

import contextlib
import functools
import os
import tempfile
import time
from pathlib import Path

import moocore
import numpy as np

import jmoga
from benchmarks import publish
from benchmarks.quality import costly_cases
from benchmarks.quality.cases import SEEDS
from benchmarks.timing import in_new_process

WORKERS, QUICK, SLOW = 8, 0.3, 6.0
LINE = np.c_[np.linspace(0, 1, 999) ** 2, np.linspace(1, 0, 999)]


def seconds_of(x):
    return SLOW if np.random.default_rng(x.view(np.uint64)).random() < 0.1 else QUICK


def zdt1(x):
    """With its optimum away from the bounds."""
    g = 1 + 9 * np.mean(np.abs(x[1:] - np.linspace(0.2, 0.7, 7)))
    return [x[0], g - np.sqrt(x[0] * g)]


def share(f):
    return moocore.hypervolume(f, ref=1.1) / moocore.hypervolume(LINE, ref=1.1)


def simulate(x, folder):
    began = time.time()
    if os.path.exists(f"{folder}/loses") and len(Path(folder, "log").read_text().split()) > 200:
        with contextlib.suppress(FileNotFoundError):
            os.remove(f"{folder}/loses")
            os._exit(1)
    time.sleep(seconds_of(x))
    with open(f"{folder}/log", "a") as file:
        file.write(f"{began} {time.time()}\n")
    return zdt1(x)


def solve(function, params, seed, evaluations, **options):
    problem = jmoga.Problem(function, jmoga.Real(0, 1, shape=8), host=True, params=params)
    return jmoga.minimize(problem, key=seed, evaluations=evaluations, **options)


@contextlib.contextmanager
def dask(folder):
    from dask.distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    Path(folder, "loses").touch()
    with LocalCluster(n_workers=WORKERS, **settings) as cluster, Client(cluster) as client:
        client.run(exec, "import benchmarks.quality.workers")
        yield {"executor": client.get_executor(pure=False)}
    assert not Path(folder, "loses").exists()


def synchronous(evaluations, seconds):
    """Its fronts do not depend on timing, so its clock is counted, with no time for jmoga."""
    from concurrent.futures import ThreadPoolExecutor

    shares = []
    for seed in range(3):
        with ThreadPoolExecutor(WORKERS) as pool:
            result = solve(zdt1, None, seed, evaluations, executor=pool)
        table, clock, ends = result.evaluated(), np.zeros(WORKERS), []
        for number, x in enumerate(table.x):
            if number % WORKERS == 0 if number < 496 else (number - 496) % 100 == 0:
                clock[:] = clock.max()
            clock[worker := clock.argmin()] += seconds_of(np.array(x))
            ends.append(clock[worker])
        shares.append(
            [share(result.front().objectives), share(table.objectives[np.array(ends) <= seconds])]
        )
    return np.median(shares, axis=0).tolist()


def busy(pool, evaluations, compiled, seed):
    if compiled:
        solve(zdt1, None, 0, min(evaluations, 700), asynchronous=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log").touch()
        with (
            dask(folder) if pool == "Dask" else contextlib.nullcontext({"workers": WORKERS}) as own
        ):
            result = solve(simulate, folder, seed, evaluations, asynchronous=True, **own)
        began, ended = np.loadtxt(f"{folder}/log").T
    used = np.sum(np.minimum(ended, began.max()) - began) / (WORKERS * np.ptp(began))
    return used, ended.max() - began.min(), share(result.front().objectives)


def beside_synchronous(pool, evaluations, compiled):
    seeds = range(3 if compiled else 1)
    found = np.median([busy(pool, evaluations, compiled and not s, s) for s in seeds], axis=0)
    return [*found, *synchronous(evaluations, found[1])]


def uneven(evaluations):
    """A short run is compiled beforehand."""
    rows, compiled = [], evaluations < 500
    for pool in publish.few(("workers=8", "Dask")):
        measure = functools.partial(in_new_process, beside_synchronous, pool, evaluations, compiled)
        used, seconds, *shares = publish.kept(f"busy-{pool}-{evaluations}-{compiled}", measure)
        rows.append([pool, f"{used:.0%}", f"{seconds:.0f}", *(f"{each:.3f}" for each in shares)])
    return ["Pool", "Busy", "Seconds", "Front", "Synchronous, equal calls", "Equal time"], rows


def known():
    def volumes(problem, seed, folder):
        run = functools.partial(jmoga.minimize, problem)
        first = run(key=seed, evaluations=60)
        first.evaluated().to_csv(f"{folder}/known.csv")
        results = [
            run(key=seed + 99, evaluations=40, known=k) for k in (first, f"{folder}/known.csv")
        ]
        return [
            r.front().objectives[r.front().feasible]
            for r in (*results, run(key=seed, evaluations=100))
        ]

    def measure(problem):
        with tempfile.TemporaryDirectory() as folder:
            runs = [volumes(problem, seed, folder) for seed in SEEDS]
        best = moocore.filter_dominated(np.concatenate([f for run in runs for f in run]))
        low, span = best.min(axis=0), np.ptp(best, axis=0)
        found = np.median(
            [[moocore.hypervolume((f - low) / span, ref=1.1) for f in run] for run in runs], 0
        )
        return (found[:2] / found[2]).tolist()

    problems = costly_cases.TUNING | costly_cases.HELD_OUT
    rows = [
        [
            name,
            *(
                f"{v:.3f}"
                for v in publish.kept(f"known-{name}", functools.partial(measure, problems[name]))
            ),
        ]
        for name in ("zdt1", "bowls-2", "welded_beam", "osy")
    ]
    return ["Problem", "From a result", "From a table"], rows


if __name__ == "__main__":
    parts = {"workers": lambda: uneven(240), "long": lambda: uneven(2000), "known": known}
    publish.run(__doc__, parts, "dask")
