"""The default where a plain genetic algorithm stalls."""

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import jmoga
from jmoga._algorithms.variation.halfspaces import approach

TARGETS = np.random.default_rng(5).uniform(0.1, 0.9, (2, 300))


def distances(x):
    return ((x[..., None, :] - TARGETS[(None,) * (x.ndim - 1)][..., : x.shape[-1]]) ** 2).sum(-1)


def share_of(front, best):
    low, span = best.min(axis=0), np.ptp(best, axis=0)
    ours, theirs = (moocore.hypervolume((f - low) / span, ref=1.1) for f in (front, best))
    return ours / theirs


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.slow
def test_forty_variables_that_must_be_in_order(host):
    def ordered(x):
        return jmoga.Evaluation(distances(x), le_zero=x[:, :-1] - x[:, 1:])

    problem = jmoga.Problem(ordered, jmoga.Real(0, 1, shape=40), host=host, vectorized=True)
    result = jmoga.minimize(problem, key=0, evaluations=30_000)
    best = [isotonic_regression([w, 1 - w] @ TARGETS[:, :40]).x for w in np.linspace(0, 1, 100)]
    assert np.all(np.diff(result.front().x) >= 0)
    assert share_of(result.front().objectives, distances(np.array(best))) > 0.9
    assert (result.gradient_evaluations > 0) != host


def test_constraints_that_are_easily_met_cost_no_gradients():
    def loose(x):
        return jmoga.Evaluation(distances(x), le_zero=x[:, :-1] - x[:, 1:] - 0.95)

    problem = jmoga.Problem(loose, jmoga.Real(0, 1, shape=40), vectorized=True)
    assert jmoga.minimize(problem, key=0, generations=60).gradient_evaluations == 0


def test_steps_onto_hundreds_of_equalities_reach_the_nearest_point():
    random = np.random.default_rng(0)
    slopes = random.normal(size=(200, 600)) * np.geomspace(1e-3, 1e3, 200)[:, None]
    start, noise = random.uniform(0.3, 0.7, (50, 600)), random.uniform(-1, 1, (50, 600))
    found = approach(
        lambda x: (x - 0.5) @ slopes.T, 0, jnp.array(start), np.ones((1, 600), bool), noise, 31
    )
    nearest = start - np.linalg.lstsq(slopes, slopes @ (start - 0.5).T, rcond=None)[0].T
    np.testing.assert_allclose(found, nearest, atol=1e-4)


@pytest.mark.slow
def test_three_hundred_variables():
    problem = jmoga.Problem(distances, jmoga.Real(0, 1, shape=300), vectorized=True)
    front = jmoga.minimize(problem, key=0, evaluations=40_000).front()
    along = np.linspace(0, 1, 100)[:, None]
    assert share_of(front.objectives, distances(np.c_[along, 1 - along] @ TARGETS)) > 0.95


@pytest.mark.slow
def test_a_front_whose_variables_depend_on_the_place_is_found_whole():
    problem = jmoga.problems.lircmop9()
    front = jmoga.minimize(problem, key=0, evaluations=100_000).front()
    assert share_of(front.objectives, jmoga.problems.true_front(problem, 2000)) > 0.98
