import jax
import literal
import moocore
import numpy as np
import pytest

import jmoga
from jmoga import indicators

DISTANCES = {
    indicators.igd: moocore.igd,
    indicators.igd_plus: moocore.igd_plus,
    indicators.additive_epsilon: moocore.epsilon_additive,
    indicators.gd: lambda f, ref: moocore.igd(ref, ref=f),
    indicators.convergence: lambda f, ref: moocore.igd(
        ref / np.ptp(ref, 0), ref=f / np.ptp(ref, 0)
    ),
}


def sets(n_objectives, count=6, size=40):
    """Sets with ties, and with masked rows that would change every indicator."""
    random = np.random.default_rng(n_objectives)
    f, mask = (
        random.random((count, size, n_objectives)).round(2),
        random.random((count, size)) < 0.8,
    )
    f[~mask] = random.choice([-5, np.inf, np.nan], ((~mask).sum(), 1))
    return f, mask, random.random((25, n_objectives))


@pytest.mark.parametrize("n_objectives", [2, 7])
@pytest.mark.parametrize("ours", DISTANCES)
def test_distances_equal_moocores_under_jit_and_vmap(x64, ours, n_objectives):
    f, mask, front = sets(n_objectives)
    expected = [DISTANCES[ours](a[kept], ref=front) for a, kept in zip(f, mask, strict=True)]
    np.testing.assert_allclose(
        jax.jit(jax.vmap(ours, (0, None, 0)))(f, front, mask), expected, 1e-12
    )


@pytest.mark.parametrize("n_objectives", [2, 3])
def test_compiled_hypervolume_equals_moocores(x64, n_objectives):
    f, mask, reference = *sets(n_objectives)[:2], np.full(n_objectives, 0.9)
    expected = [
        moocore.hypervolume(a[kept], ref=reference) for a, kept in zip(f, mask, strict=True)
    ]
    compiled = jax.jit(jax.vmap(indicators.hypervolume, (0, None, 0)))
    np.testing.assert_allclose(compiled(f, reference, mask), expected, rtol=1e-12)


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
def test_known_hypervolumes(wrap):
    assert wrap(indicators.hypervolume)(np.array([[-1, -2, -3]]), np.zeros(3)) == 6
    assert wrap(indicators.hypervolume)(np.array([[2, 2]]), np.ones(2)) == 0


def test_the_estimate_is_as_close_as_its_error_says():
    f, mask, reference = *sets(6, 1)[:2], np.ones(6)
    exact = indicators.hypervolume(f[0], reference, mask[0])
    assert exact == moocore.hypervolume(f[mask], ref=reference)

    def estimate(key):
        return indicators.hypervolume_estimate(f[0], reference, mask[0], key=key, samples=2000)

    value, error = jax.jit(jax.vmap(estimate))(np.arange(300))
    scores = np.asarray((value - exact) / error)
    assert abs(scores.mean()) < 0.2
    assert 0.85 < scores.std() < 1.15


def test_exact_hypervolume_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="hypervolume_estimate"):
        jax.jit(indicators.hypervolume)(np.zeros((5, 4)), np.ones(4))
    with pytest.raises(ValueError, match="limit of"):
        indicators.hypervolume(np.random.default_rng(0).dirichlet(np.ones(15), 500), np.ones(15))


def test_diversity_and_its_variance_follow_the_equations(x64):
    f, mask, _ = sets(3)
    expected = [literal.diversity(a[kept]) for a, kept in zip(f, mask, strict=True)]
    np.testing.assert_allclose(jax.jit(jax.vmap(indicators.diversity))(f, mask), expected)
    np.testing.assert_allclose(indicators.diversity_variance(f, mask), np.var(expected))


def test_convergence_against_a_pooled_front_and_a_baseline(x64):
    f, mask, _ = sets(2)
    pooled, best = indicators.pooled_front(f, mask), moocore.filter_dominated(f[mask])
    np.testing.assert_array_equal(pooled[~np.isnan(pooled[:, 0])], best)
    expected = DISTANCES[indicators.convergence](f[0, mask[0]], best) / 4
    assert indicators.convergence(f[0], pooled, mask[0], baseline=4) == pytest.approx(expected)


def test_an_empty_set_is_infinitely_far_and_has_no_volume():
    assert indicators.igd(np.zeros((0, 2)), np.eye(2)) == np.inf
    assert indicators.hypervolume(np.zeros((0, 2)), [1, 1]) == 0


def test_an_infinite_objective_gives_no_nan():
    f = np.array([[1, 3], [2, 2], [np.inf, 1]])
    assert indicators.igd(f, f[:2]) == 0
    assert indicators.gd(f, f[:2]) == np.inf
    assert np.isfinite(indicators.diversity(f))


def test_fronts_and_results_in_the_users_signs():
    posed = jmoga.Problem(print, jmoga.Real(0, 1), host=True, maximize=[True, False])
    run = jmoga.AskTell(posed, jmoga.NSGA2(3), key=0)
    run.ask()
    run.tell(jmoga.Evaluation(np.array([[3, 1], [2, 2], [9, 0]]), le_zero=np.array([0, 0, 1])))
    result, flags = run.result(), [True, False]
    for f in (result, result.front(), result.population()):
        assert indicators.hypervolume(f, [0, 4]) == 9
        assert indicators.igd_plus(f, [[5, 1]]) == indicators.additive_epsilon(f, [[5, 1]]) == 2
    assert indicators.hypervolume([[3, 1]], [0, 4], maximize=flags) == 9
    assert indicators.igd_plus([[2, 1]], result) == 1
    assert jax.jit(lambda r: indicators.hypervolume(r, [0, 4]))(result) == 9
    pooled = indicators.pooled_front([result.population(), result.front()])
    assert pooled[~np.isnan(pooled[:, 0])].tolist() == [[3, 1]]
    with pytest.raises(ValueError, match="maximize differs"):
        indicators.hypervolume(result, [0, 4], maximize=False)


@pytest.mark.parametrize("indicator", DISTANCES)
def test_numpy_input_keeps_its_precision(indicator):
    f, front = 1e9 + np.random.default_rng(0).random((2, 9, 2))
    assert indicator(f, front) == pytest.approx(DISTANCES[indicator](f, ref=front), rel=1e-6)


@pytest.mark.parametrize("name", ["igd", "gd", "igd_plus", "convergence", "diversity"])
def test_gradients_are_finite_on_the_reference_front(name):
    front = np.float32([[0, 1], [0.5, 0.5], [1, 0]])
    indicator = getattr(indicators, name)
    value = indicator if name == "diversity" else lambda f: indicator(f, front)
    slope = jax.grad(value)(np.float32([[0, 1], [0, 1], [0.5, 0.6], [0.5, 0.7], [1, 0]]))
    assert np.all(np.isfinite(slope))
    assert abs(slope[2, 1]) > 0.01


def test_an_estimate_refuses_a_gradient():
    with pytest.raises(TypeError, match="has no gradient"):
        jax.grad(lambda f: indicators.hypervolume_estimate(f, np.ones(2))[0])(np.eye(2) / 2)


@pytest.mark.parametrize("n_objectives", [1, 31, 32, 64])
def test_hypervolume_of_one_objective_and_of_many(n_objectives):
    f = np.random.default_rng(0).random((6, min(n_objectives, 4)))
    wide = np.pad(f, ((0, 0), (0, n_objectives - f.shape[1])))
    expected = moocore.hypervolume(np.pad(f, ((0, 0), (0, 1))), ref=1)
    assert indicators.hypervolume(wide, np.ones(n_objectives)) == pytest.approx(expected)


@pytest.mark.parametrize("m", [6, 10])
def test_the_estimate_of_a_tiny_volume_has_a_small_relative_error(m):
    f = 0.5 - jmoga.reference_directions(m, 40) / 2
    exact = moocore.hypervolume(f, ref=0.55)
    value, error = indicators.hypervolume_estimate(f, np.full(m, 0.55))
    assert exact < 0.01 * 0.55**m
    assert abs(value - exact) < 4 * error < 0.02 * exact


def test_an_estimate_beyond_float32_is_finite_under_jit():
    f = jmoga.problems.true_front(jmoga.problems.scaled_dtlz2(15), 15)
    reference = 1.1 * f.max(axis=0)
    found = jax.jit(lambda f: indicators.hypervolume_estimate(f, reference).value)(f)
    # Only the unit box is not covered by the corners' boxes.
    assert float(found) == pytest.approx(np.prod(reference) * (1 - 1.1**-15), rel=0.01)


def test_arrays_of_unequal_length_are_pooled():
    found = np.asarray(indicators.pooled_front([[[0, 3], [2, 2], [3, 3]], np.array([[1.0, 1.0]])]))
    assert found[~np.isnan(found[:, 0])].tolist() == [[0, 3], [1, 1]]


def test_scores_are_on_the_references_range_and_in_its_signs():
    reference, front = np.array([[0, 10], [2, 30]]), np.array([[1, 10], [2, 20], [2, 15]])
    found = indicators.scores(front, reference, maximize=[False, True])
    volume = (0.6 * 0.1 + 0.1 * 0.5) / 1.21
    assert found == pytest.approx({"igd": 0.5, "igd_plus": 0.5, "hypervolume": volume})
    assert indicators.scores(np.empty((0, 2)), reference)["igd"] == np.inf


def test_scores_estimate_the_hypervolume_of_many_objectives_closely():
    problem = jmoga.problems.inverted_dtlz1(8)
    f = jmoga.problems.true_front(problem, 36)
    found = indicators.scores(f, problem)
    assert found["hypervolume"] == pytest.approx(moocore.hypervolume(f / 0.55, ref=1), rel=0.02)
    assert found == indicators.scores(f[::-1], problem)
