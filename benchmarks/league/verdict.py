"""Whether a cell's scores are worse than a release's by more than the seeds explain."""

import numpy as np
from scipy import stats

TOLERATED_RATIO = 1.25
_SIGNIFICANCE = 0.01


def _feasible_share(scores):
    return np.isfinite(scores).mean()


def better_release(by_release):
    """The name of the one that is feasible more often, or else has the lower median."""
    return min(
        by_release,
        key=lambda name: (-_feasible_share(by_release[name]), np.median(by_release[name])),
    )


def ratio(scores, released):
    """Of the medians; 1 where they are equal, as when neither is feasible."""
    ours, theirs = np.median(scores), np.median(released)
    return 1.0 if ours == theirs else np.inf if theirs == 0 else ours / theirs


def looks_worse(scores, released):
    """Such a cell is worth more seeds."""
    less_feasible = _feasible_share(scores) < _feasible_share(released)
    return less_feasible or ratio(scores, released) > TOLERATED_RATIO


def is_worse(scores, released):
    """It looks worse, and a one-sided rank test or Fisher's test on feasibility confirms it."""
    counts = [[np.isfinite(each).sum(), np.isinf(each).sum()] for each in (scores, released)]
    if stats.fisher_exact(counts, alternative="less").pvalue < 5 * _SIGNIFICANCE:
        return True
    chance = stats.mannwhitneyu(scores, released, alternative="greater").pvalue
    return looks_worse(scores, released) and chance < _SIGNIFICANCE
