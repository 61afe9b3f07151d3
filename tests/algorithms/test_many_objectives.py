"""The default's scale and survival, where outliers and shrinking ranges can mislead them."""

import jax
import moocore
import numpy as np
import pytest
from scipy.stats import spearmanr

import jmoga
from benchmarks.judges import suites
from jmoga import problems
from jmoga._kernels.contributions import REFERENCE, hypervolume_worth
from jmoga._kernels.outliers import half_ranges, remoteness


def outliers(f, widest=None):
    f, every = np.float32(f), np.ones(len(f), bool)
    widest = half_ranges(f, every) if widest is None else np.float32(widest)
    return np.flatnonzero(jax.jit(remoteness)(f, every, widest)).tolist()


def simplex(m, size=60):
    return np.r_[np.eye(m), np.random.default_rng(m).dirichlet(np.ones(m), size - m)]


@pytest.mark.parametrize("m", [2, 5, 10])
@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_a_whole_front_has_no_outliers_and_a_far_point_with_a_tiny_gain_is_one(m, power):
    units = 10.0 ** np.arange(m)
    front = simplex(m) ** power
    assert outliers(front * units) == []
    assert outliers((1 - front) * units) == []
    front[-1] = np.r_[200, np.full(m - 1, -1e-6)]
    assert outliers(front * units) == [len(front) - 1]


def test_a_newly_found_part_of_a_front_is_no_outlier():
    front = simplex(5) ** 0.5 * [1e-9, 1, 1, 1, 1]
    front[0] = [0.5, 0.5, 0.5, 0.5, 0]
    assert outliers(front) == []


def worth_of(f):
    every = np.ones(len(f), bool)
    return jax.jit(lambda points: hypervolume_worth(points, every)(every)[0])(np.float32(f.T))


def test_worth_with_eight_objectives_equals_a_literal_version():
    f, expected = simplex(8, 40) ** 0.5, []
    for row, point in enumerate(f):
        sides, rivals = REFERENCE - point, REFERENCE - np.delete(f, row, axis=0)
        lacking = np.log(np.maximum(sides / rivals, 1))
        closest = np.sqrt((lacking**2).sum(axis=1) + 0.15 * lacking.sum(axis=1) ** 2).min()
        expected.append(closest * sides.prod() ** (1 / 8) / np.linalg.norm(point) ** 0.35)
    np.testing.assert_allclose(worth_of(f), expected, rtol=1e-4)


def test_on_an_inverted_front_worth_follows_contributions_better_than_shortfalls_do():
    f = 1 - simplex(8, 40) ** 0.5
    shortfalls = (np.max(f[None] - f[:, None], axis=2) + 9 * np.eye(len(f))).min(axis=1)
    exact = moocore.hv_contributions(f, ref=REFERENCE)
    assert spearmanr(worth_of(f), exact).statistic > max(spearmanr(shortfalls, exact).statistic, 0)


@pytest.mark.slow
@pytest.mark.parametrize("m", [5, 10])
def test_a_curve_is_found_among_far_points_that_rounding_favours(m):
    result = jmoga.minimize(suites.maf(6, m).problem(), key=0, generations=500)
    assert np.median(np.linalg.norm(result.front().objectives, axis=1)) < 1.01
    assert jmoga.indicators.scores(result, problems.maf6(m))["igd_plus"] < 0.015


@pytest.mark.slow
def test_a_convex_front_keeps_most_of_its_tails():
    """The first objectives are a fourth power of nine cosines, and their ends are often missed."""
    problem = suites.maf(3, 10).problem()
    fronts = (jmoga.minimize(problem, key=key, generations=1000).front() for key in range(5))
    assert np.median([np.sum(front.objectives.max(axis=0) > 0.9) for front in fronts]) >= 8


@pytest.mark.slow
def test_the_caps_of_c2_dtlz2_share_the_members():
    f = jmoga.minimize(problems.c2_dtlz2(10), key=0, generations=500).front().objectives
    in_corner = np.bincount(f.argmax(axis=1)[f.max(axis=1) > 0.8], minlength=10)
    assert in_corner.min() >= 5
