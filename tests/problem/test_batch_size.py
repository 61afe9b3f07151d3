"""A generation that is evaluated in blocks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga

ALGORITHM, SPACE = jmoga.NSGA2(14), jmoga.Real(0, 1, shape=2)


def solve(function, **settings):
    problem = jmoga.Problem(function, SPACE, **settings)
    return jmoga.minimize(problem, ALGORITHM, key=0, generations=10)


def trade(x):
    first, second = x[..., 0], x[..., 1]
    return jmoga.Evaluation((first, 1 - first + second), ge_zero=first - 0.2, aux={"x": x})


@pytest.mark.parametrize(("vectorized", "host"), [(False, False), (True, False), (True, True)])
def test_blocks_give_the_same_front(vectorized, host):
    sizes = []

    def function(x):
        sizes.append(x.size // 2)
        return trade(x)

    whole = solve(trade, vectorized=vectorized, host=host)
    in_blocks = solve(function, vectorized=vectorized, host=host, batch_size=4)
    np.testing.assert_array_equal(in_blocks.objectives, whole.objectives)
    np.testing.assert_array_equal(in_blocks.aux["x"], in_blocks.x)
    assert max(sizes) <= 4


def test_each_candidate_keeps_its_key_and_its_derivative():
    def noisy(x, key):
        return x + jax.random.normal(key, (2,)) / 10

    whole, in_blocks = (solve(noisy, stochastic=True, batch_size=size) for size in (None, 5))
    np.testing.assert_allclose(in_blocks.objectives, whole.objectives, atol=1e-6)

    def total(scale):
        return solve(lambda x: scale * jnp.stack([x[0], 1 - x[0]]), batch_size=5).objectives.sum()

    assert jax.grad(total)(2.0) == pytest.approx(14)


@pytest.mark.parametrize("size", [0, 2.5, "ten"])
def test_a_bad_batch_size_is_refused(size):
    with pytest.raises((TypeError, ValueError), match="batch_size"):
        jmoga.Problem(trade, SPACE, batch_size=size)


@pytest.mark.slow
def test_forty_thousand_members_have_the_functions_own_values():
    matrix = np.random.default_rng(0).normal(size=(3, 3)).astype(np.float32)
    problem = jmoga.Problem(
        lambda x: [jnp.sum((matrix @ x) ** 2), -x[0]], jmoga.Real(0, 1, shape=3)
    )
    members = jmoga.minimize(problem, jmoga.NSGA2(40_000), key=0, generations=1).population()
    expected = np.sum((members.x.astype(float) @ matrix.T) ** 2, axis=1)
    np.testing.assert_allclose(members.objectives[:, 0], expected, rtol=1e-3, atol=1e-5)
