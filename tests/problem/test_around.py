"""Spaces around a model."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import SIZE, compilations

import jmoga

WEIGHTS = {"b": 3.0, "w": np.array([[1.0, -2.0]], np.float32)}


def flat(x):
    return jnp.concatenate([x["b"][None], x["w"][0]]) - jnp.array([3.0, 1.0, -2.0])


def far_away(x):
    """Its front lies 8 to 12 scales from the model in each variable, outside the window."""
    return jnp.stack([jnp.sum((flat(x) - 0.8) ** 2), jnp.sum((flat(x) - 1.2) ** 2)])


def test_the_first_generation_holds_the_model_and_points_one_scale_away():
    space = {"model": jmoga.around(WEIGHTS, {"b": 5.0, "w": 0.01}), "rate": jmoga.Real(7, 8)}
    search = jmoga.Search(space, jmoga.NSGA2(200), outputs=jnp.zeros(2))
    x = search.ask(search.init(0))
    assert (x["model"]["b"][0], x["model"]["w"][0].tolist()) == (3, [[1, -2]])
    np.testing.assert_allclose(x["model"]["b"].std(), 5, rtol=0.3)
    np.testing.assert_allclose(x["model"]["w"].std(axis=0), 0.01, rtol=0.3)
    assert np.all((x["rate"] > 7) & (x["rate"] < 8))


@pytest.mark.slow_beyond_default_and_papers
def test_every_algorithm_starts_at_the_model_and_goes_far(kind):
    problem = jmoga.Problem(far_away, jmoga.around(WEIGHTS, 0.1))
    first, last = (jmoga.minimize(problem, kind(SIZE), key=0, generations=n) for n in (1, 100))
    assert np.abs(jax.vmap(flat)(first.front().x)).max() <= 0.2001
    if kind is not jmoga.RandomSearch:  # it never leaves the first points' range
        assert last.front().objectives.sum(axis=1).min() < 0.5, "the model has 6.24, the best 0.24"


def valleys(x):
    target = jnp.sin(jnp.arange(len(x), dtype=x.dtype))
    return jnp.stack([jnp.mean((x - target) ** 2), jnp.mean((x - target - 0.5) ** 2)])


def test_a_scale_that_is_ten_times_off_costs_little():
    along = np.linspace(0, 0.5, 500)
    best = moocore.hypervolume(np.c_[along**2, (0.5 - along) ** 2], ref=0.3)
    for scale in (0.3, 0.03, 3.0):
        with compilations() as seen:
            problem = jmoga.Problem(valleys, jmoga.around(np.zeros(200), scale))
            front = jmoga.minimize(problem, key=0, generations=150).front()
        assert moocore.hypervolume(front.objectives, ref=0.3) > 0.97 * best
        assert scale == 0.3 or not seen


def test_under_noise_pairs_share_a_key_and_the_front_is_more_than_a_handful():
    def noisy(x, key):
        return valleys(x) + 0.01 * jax.random.normal(key, (2,))

    problem = jmoga.Problem(noisy, jmoga.around(np.zeros(200), 0.1), stochastic=True)
    search = jmoga.Search(problem)
    words = np.asarray(jax.random.key_data(search.keys(search.init(0))))
    np.testing.assert_array_equal(words[:100:2], words[1:100:2])
    assert len(np.unique(words, axis=0)) == 150
    front = jmoga.minimize(problem, key=0, generations=100).front()
    assert len(front) >= 20
    np.testing.assert_allclose(front.objectives, jax.vmap(valleys)(front.x), atol=0.03)


def test_the_model_may_be_traced():
    def least(weights):
        problem = jmoga.Problem(lambda x: [jnp.sum(x**2), -x[0]], jmoga.around(weights, weights[0]))
        return jmoga.minimize(problem, jmoga.NSGA2(8), key=0, generations=1).x

    models = jnp.array([[1.0, 2], [3, 4]])
    rows = jax.vmap(least)(models)
    assert np.all(np.any(np.all(rows == models[:, None], axis=2), axis=1))


@pytest.mark.slow
def test_gradients_and_equalities_reach_beyond_the_window():
    space = jmoga.around(WEIGHTS, 0.1)
    first = jmoga.minimize(jmoga.Problem(far_away, space), jmoga.NSGA2(SIZE), key=0, generations=1)
    refined = jmoga.refine(jmoga.Problem(far_away, space), first, steps=400)
    assert refined.front().objectives.sum(axis=1).min() < 0.3
    level = jmoga.Problem(lambda x: jmoga.Evaluation(far_away(x), eq_zero=flat(x).sum() - 3), space)
    assert jmoga.minimize(level, jmoga.IndicatorGA(SIZE), key=0, generations=3).front().feasible[0]


def test_a_checkpoint_is_of_one_model(tmp_path):
    def run(b):
        problem = jmoga.Problem(far_away, jmoga.around(WEIGHTS | {"b": b}, 0.1))
        small = jmoga.IndicatorGA(SIZE)
        return jmoga.minimize(problem, small, key=0, generations=3, checkpoint=tmp_path / "run")

    np.testing.assert_array_equal(run(3.0).objectives, run(3.0).objectives)
    with pytest.raises(jmoga.CheckpointError, match="start and scale"):
        run(3.0001)


@pytest.mark.parametrize(
    ("weights", "scale", "message"),
    [
        ({"key": jax.random.key(0)}, 1, "weights key must be real numbers"),
        ({"activation": jnp.tanh}, 1, "weights activation must be real numbers"),
        (np.array([np.nan]), 1, "must be finite"),
        (WEIGHTS, 0, "scale of b must be above 0"),
        (WEIGHTS, {"b": 1}, "a pytree like weights"),
        (np.zeros(3), np.ones(2), "have its shape"),
    ],
)
def test_bad_models_are_refused(weights, scale, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jmoga.around(weights, scale)
