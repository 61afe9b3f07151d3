"""Stochastic functions: fresh keys, honest means, and a count of every draw."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same

import jmoga

NOISE = 0.1


def true_values(x):
    g = 1 + 9 * x[..., 1:].mean(axis=-1)
    return jnp.stack([x[..., 0], g - jnp.sqrt(x[..., 0] * g)], axis=-1)


def noisy(x, key):
    return true_values(x) + NOISE * jax.random.normal(key, (2,))


POSED = jmoga.Problem(noisy, jmoga.Real(0, 1, shape=5), stochastic=True)


@pytest.mark.slow
def test_the_default_converges_and_reports_honestly():
    fronts = [jmoga.minimize(POSED, key=seed, evaluations=30_000).front() for seed in range(3)]
    for front in fronts:
        true, told = (
            jmoga.indicators.hypervolume(f, [1.1, 1.1]) for f in (true_values(front.x), front)
        )
        assert true > 0.9 * (0.21 + 2 / 3)
        assert told == pytest.approx(true, abs=0.05)
    scores = np.concatenate([(f.objectives - true_values(f.x)) / f.standard_errors for f in fronts])
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.4


def test_a_resumed_run_and_search_repeat_it(tmp_path):
    def step(state, _):
        x = search.ask(state)
        return search.tell(state, x, jax.vmap(noisy)(x, search.keys(state))), None

    options = {"key": 0, "checkpoint": tmp_path / "run"}
    jmoga.minimize(POSED, generations=2, **options)
    whole, search = jmoga.minimize(POSED, key=0, generations=4), jmoga.Search(POSED, generations=4)
    assert_same(jmoga.minimize(POSED, generations=4, **options), whole)
    np.testing.assert_allclose(
        jmoga.load(tmp_path / "run").standard_errors, whole.standard_errors, rtol=1e-5
    )
    stepped = search.result(jax.lax.scan(step, search.init(0), length=4)[0])
    np.testing.assert_allclose(stepped.front().objectives, whole.front().objectives, atol=1e-5)


@pytest.mark.slow_beyond_default
def test_any_algorithm_reports_each_design_once_with_the_mean_of_real_draws(kind):
    def simulate(n, key):
        seeds.append(key)
        noise = np.random.default_rng(key).normal(size=3) * NOISE
        draws[n].append([n + noise[0], 9 - n + noise[1]])
        return jmoga.Evaluation(draws[n][-1], ge_zero=n - 1.5 + noise[2])

    seeds, draws = [], collections.defaultdict(list)
    problem = jmoga.Problem(simulate, jmoga.Integer(0, 5), host=True, stochastic=True)
    result = jmoga.minimize(problem, kind(6), key=0, evaluations=600)
    front = result.front()
    assert 570 < result.evaluations == len(set(seeds)) == len(seeds) <= 600
    assert len(set(front.x)) == len(front) > 0
    assert front.x.min() >= 2
    assert np.all(front.samples < [len(draws[n]) for n in front.x])
    assert np.all(
        np.abs(front.objectives - np.c_[front.x, 9 - front.x])
        < 4.5 * NOISE / np.sqrt(front.samples)[:, None]
    )
    np.testing.assert_allclose(
        front.standard_errors * np.sqrt(front.samples)[:, None], NOISE, rtol=0.7
    )
    assert "f0_standard_error" in front.columns()
