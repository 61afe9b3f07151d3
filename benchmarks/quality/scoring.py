"""Scores fronts with moocore, so that jmoga's own indicators judge nothing."""

import functools

import moocore
import numpy as np

import jmoga
from benchmarks.quality.cases import SEEDS
from benchmarks.quality.yardsticks import scale_of


def feasible(solutions):
    return solutions.objectives[solutions.feasible].astype(float)


@functools.cache
def reference_front(case):
    """The true front, or where none is known, the corners of the best known front's range."""
    try:
        return jmoga.problems.true_front(case.for_jmoga(), 2000)
    except ValueError:
        pooled = functools.partial(fronts_of, case, None, range(100, 103), evaluations=200_000)
        low, span, _ = scale_of(str(case), lambda: np.concatenate(pooled()))
        return np.stack([low, low + span])


def _scaled(case, f):
    front = reference_front(case)
    return (f - front.min(axis=0)) / np.ptp(front, axis=0)


def igd_plus(case, f):
    """With each objective scaled to the reference front's range."""
    if len(f) == 0:
        return np.inf
    return moocore.igd_plus(_scaled(case, f), ref=_scaled(case, reference_front(case)))


def hypervolume(case, f):
    """The share of the box from the ideal point to 1.1 times the reference front's range."""
    if len(f) == 0:
        return 0.0
    return moocore.hypervolume(_scaled(case, f) / 1.1, ref=np.ones(case.n_objectives))


def median(measure, case, fronts):
    return float(np.median([measure(case, f) for f in fronts]))


def fronts_of(case, algorithm, seeds=SEEDS, **budget):
    """jmoga's feasible front for each seed, by pymoo's version of the function."""
    runs = (jmoga.minimize(case.for_jmoga(), algorithm, key=seed, **budget) for seed in seeds)
    return list(map(case.judge().front_of, runs))
