"""The league's files: reference fronts and the releases' scores, which are kept in git."""

import csv
import functools
from pathlib import Path

import filelock
import moocore
import numpy as np

FOLDER = Path(__file__).parent / "records"
RELEASES = ("082fcf2", "064c721")
_FRONTS = FOLDER / "fronts.npz"
_LOCK = FOLDER.parent.parent / ".cache/league.lock"


def of_release(release):
    return FOLDER / f"{release}.csv"


def read_scores(path):
    """{(task, budget): {seed: IGD+}}, with infinity for a run that found nothing feasible."""
    scores = {}
    for task, budget, first_seed, values in csv.reader(_lines(path)):
        by_seed = dict(enumerate(map(float, values.split()), int(first_seed)))
        scores.setdefault((task, int(budget)), {}).update(by_seed)
    return scores


def _lines(path):
    return path.read_text().splitlines(keepends=True) if path.exists() else []


def add_scores(path, task, budget, first_seed, values):
    """A kill leaves the old file or the new."""
    line = f"{task},{budget},{first_seed},{' '.join(f'{value:.4g}' for value in values)}\n"
    _LOCK.parent.mkdir(exist_ok=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(_LOCK):
        path.with_suffix(".part").write_text("".join(sorted([*_lines(path), line])))
        path.with_suffix(".part").replace(path)


@functools.cache
def fronts():
    if not _FRONTS.exists():
        return {}
    with np.load(_FRONTS) as stored:
        return {name: front.astype(float) for name, front in stored.items()}


def add_front(name, points):
    """Keeps a well-spread part of the non-dominated points."""
    points = moocore.filter_dominated(points)
    scaled, size = points / np.ptp(points, axis=0), 300 if points.shape[1] == 2 else 600
    chosen, gaps = [np.argmin(points[:, 0])], np.inf
    while len(chosen) < min(size, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        chosen.append(np.argmax(gaps))
    fronts()[name] = points[chosen]
    FOLDER.mkdir(exist_ok=True)
    unfinished = FOLDER / "unfinished.npz"
    np.savez_compressed(unfinished, **{k: v.astype(np.float32) for k, v in fronts().items()})
    unfinished.replace(_FRONTS)


def igd_plus(yardstick, objectives):
    """With each objective on the reference front's range."""
    if len(objectives) == 0:
        return np.inf
    front = fronts()[yardstick]
    span = np.ptp(front, axis=0)
    return moocore.igd_plus(objectives / span, ref=front / span)
