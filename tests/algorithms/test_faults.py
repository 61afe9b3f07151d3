"""Functions that fail, constraints that cannot be met and objectives that say nothing."""

import jax
import numpy as np
import pytest
from support import SIZE, assert_is_front, assert_same, problem, solve

import jmoga
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.search import loop
from jmoga._engine.search.planning import make_plan


@pytest.mark.parametrize("fault", ["nan_above", "inf_above", "nan_constraint_above"])
def test_failed_rows_are_counted_and_change_nothing_else(kind, fault):
    result = solve(kind, **{fault: 0.8})
    assert 0 < result.failures < result.evaluations
    assert "failed" in result.message
    assert_is_front(result.front().objectives)
    assert result.population().x[:, 0].max() <= 0.8
    assert_same(result, solve(kind, nan_above=0.8))


def test_it_recovers_when_the_first_generations_all_fail(kind):
    results = [solve(kind, 100, key=key, nan_above=0.004) for key in range(4)]
    assert any(solve(kind, 1, key=key, nan_above=0.004).failures == SIZE for key in range(4))
    assert all(0 <= result.front().x[:, 0].max() <= 0.004 for result in results)


def test_nan_everywhere_gives_an_empty_front_and_says_so(kind):
    result = solve(kind, nan_above=-1)
    with pytest.warns(RuntimeWarning, match="every evaluation failed"):
        assert result.front().x.shape == (0, 3)
    assert result.failures == result.evaluations == 30 * SIZE
    assert "every evaluation failed" in result.message


@pytest.mark.parametrize("scale", [(1, 0), (0, 0), (1e30, 1e-30), (-3e37, 3e37)])
@pytest.mark.slow_beyond_default
def test_constant_and_extreme_objectives_keep_the_state_free_of_nan(kind, scale):
    plan = make_plan(problem(scale=scale), kind(SIZE), 0, RunOptions(generations=30))
    run = loop.advance(plan, loop.start(plan), np.int32(30))[0]
    assert run.generation == 30
    assert run.failures == 0
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(run))
    front = solve(kind, scale=scale).front()
    assert_is_front(front.objectives)
    assert len(front) == 1 or 0 not in scale


def test_an_impossible_constraint_gives_the_least_violating(kind):
    result = solve(kind, 60, impossible=1)
    with pytest.warns(RuntimeWarning, match="No feasible point"):
        front = result.front()
    assert len(front) > 0
    assert not front.feasible.any()
    np.testing.assert_allclose(front.violation, 1 + front.x[:, 0] ** 2, rtol=1e-6)
    assert front.violation.max() <= result.population().violation.min()
    assert front.violation.max() < 1.05


@pytest.mark.parametrize("tolerance", [1e-3, 0.05])
def test_equalities_are_met_within_their_tolerance(kind, tolerance):
    front = solve(kind, 300, equality=1, tolerance=tolerance).front()
    assert len(front) > 0
    assert front.feasible.all()
    assert np.abs(front.x[:, 0] - front.x[:, 2]).max() <= np.float32(tolerance)


def test_an_active_inequality_holds(kind):
    front = solve(kind, least_x0=0.5).front()
    assert front.feasible.all()
    assert front.x[:, 0].min() >= 0.5


@pytest.mark.slow_beyond_default
def test_nothing_carries_over_between_runs(kind):
    algorithm = kind(100)
    before, settings = solve(kind), dict(vars(algorithm))
    jmoga.minimize(jmoga.problems.dtlz2(15), algorithm, key=0, generations=5)
    assert_same(solve(kind), before)
    assert vars(algorithm) == settings
