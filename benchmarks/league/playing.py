"""Runs the league's cells in worker processes, with this clone's jmoga or with a release's."""

import collections
import concurrent.futures
import contextlib
import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings

import numpy as np

from benchmarks import sources
from benchmarks.league import records
from benchmarks.league.tasks import all_tasks

_POOLED_SEEDS, _POOLED_BUDGETS = (100, 101, 102), 4


@contextlib.contextmanager
def workers(release=None):
    """A pool of processes. They import the release's jmoga, if one is named."""
    with tempfile.TemporaryDirectory() as folder:
        if release:
            archive = subprocess.check_output(
                ["git", "archive", release, "jmoga"], cwd=sources.ROOT
            )
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
        sys.path.insert(0, folder)  # a new process inherits the path
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        try:
            context = multiprocessing.get_context("spawn")
            with concurrent.futures.ProcessPoolExecutor(mp_context=context) as pool:
                yield pool
        finally:
            sys.path.remove(folder)


def _best_known(name):
    task = all_tasks()[name]
    if task.best_known:
        return task.best_known()
    budget = _POOLED_BUDGETS * max(task.budgets)
    return np.concatenate([task.run(budget, seed) for seed in _POOLED_SEEDS])


def add_missing_fronts(tasks):
    missing = {t.yardstick: t.name for t in tasks if t.yardstick not in records.fronts()}
    with workers() as pool:
        found = pool.map(_best_known, missing.values())
        for yardstick, points in zip(missing, found, strict=True):
            records.add_front(yardstick, points)


def _play(names, path, seeds, wants_more):
    """Each cell is saved as it finishes, and one that is saved is not run again."""
    warnings.simplefilter("ignore", RuntimeWarning)
    saved = records.read_scores(path)
    for task in (all_tasks()[name] for name in names):
        for budget in task.budgets:
            scores = list(saved.get((task.name, budget), {}).values())
            for total in seeds[task.costly]:
                if len(scores) < total and (not scores or wants_more(task.name, budget, scores)):
                    fronts = (task.run(budget, seed) for seed in range(len(scores), total))
                    found = [records.igd_plus(task.yardstick, front) for front in fronts]
                    records.add_scores(path, task.name, budget, len(scores), found)
                    scores += found
    return len(names)


def _by_shape(tasks):
    """Tasks of one shape share their compiled programs, so they go to one process."""
    groups = collections.defaultdict(list)
    for task in tasks:
        groups[tuple(task.sizes().values())].append(task)
    longest_first = sorted(groups.values(), key=lambda group: (-group[0].costly, -len(group)))
    return [[task.name for task in group] for group in longest_first]


def play(tasks, path, seeds, wants_more, release=None):
    """Adds the tasks' scores to the file at `path`.

    `seeds[task.costly]` lists rising numbers of seeds. A cell goes on from one to the next while
    `wants_more(name, budget, scores)`.
    """
    with workers(release) as pool:
        jobs = [pool.submit(_play, names, path, seeds, wants_more) for names in _by_shape(tasks)]
        done = 0
        for job in concurrent.futures.as_completed(jobs):
            done += job.result()
            print(f"\r{done} of {len(tasks)} problems", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
