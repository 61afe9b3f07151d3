"""Equalities, narrow and divided feasible regions, and constraints in any units."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga
from jmoga import problems
from jmoga._algorithms.variation import newton
from jmoga._engine.search import loop
from jmoga._engine.search.planning import make_plan

ANGLES = np.linspace(0, np.pi / 2, 500)


def share(found, true):
    volume = functools.partial(
        jmoga.indicators.hypervolume, reference=true.max(0) + 0.1 * np.ptp(true, axis=0)
    )
    return volume(found) / volume(true)


def on_a_circle(x, library=jnp):
    """The front is a quarter of the unit circle, with the other variables on their bound."""
    surface = [library.sum(x[:3] ** 2) - 1, x[3] - 2 * x[2]]
    return jmoga.Evaluation(-x[:2], eq_zero=surface)


CIRCLE, BOX = -np.c_[np.cos(ANGLES), np.sin(ANGLES)], jmoga.Real(0, 1.2, shape=4)


@pytest.mark.slow
def test_curved_equalities_compiled_and_then_refined():
    problem = jmoga.Problem(on_a_circle, BOX)
    result = jmoga.minimize(problem, jmoga.IndicatorGA(40), key=0, generations=200, tolerance=1e-3)
    assert result.status == "converged"
    assert share(result, CIRCLE) > 0.98
    assert result.gradient_evaluations == 4 * result.evaluations

    rough = jmoga.minimize(problem, jmoga.IndicatorGA(40), key=0, generations=1, tolerance=1e-3)
    after = jmoga.refine(problem, rough, steps=150)
    assert after.population().feasible.all()
    assert share(rough, CIRCLE) < 0.95 < 0.98 < share(after, CIRCLE)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_linear_equalities_that_may_repeat_each_other_give_the_nearest_point(rank):
    rng = np.random.default_rng(0)
    rules = rng.normal(size=(6, rank)) @ rng.normal(size=(rank, 12))
    start = rng.uniform(0.4, 0.6, (20, 12))
    found = newton.project(
        lambda x: (x - 0.5) @ rules.T, jnp.asarray(start), np.ones(12, bool), steps=2
    )
    nearest = start - (start - 0.5) @ np.linalg.pinv(rules) @ rules
    np.testing.assert_allclose(found, nearest, atol=1e-5)


def test_equalities_on_the_host_cost_no_call():
    def counted(x):
        calls.append(x)
        return on_a_circle(x, np)

    calls, algorithm = [], jmoga.NSGA2(40, constraints=jmoga.Relaxed())
    result = jmoga.minimize(
        jmoga.Problem(counted, BOX, host=True), algorithm, key=0, evaluations=2000
    )
    assert (len(calls), result.gradient_evaluations) == (2000, 0)
    assert share(result, CIRCLE) > 0.95


def test_an_equality_without_derivatives_gets_the_model():
    def through_a_callback(x):
        total = jax.pure_callback(np.sum, x[0], x, vmap_method="sequential")
        return jmoga.Evaluation(x[:2], eq_zero=total - 1)

    assert not make_plan(jmoga.Problem(through_a_callback, BOX), None, 0).differentiates


@pytest.mark.slow
def test_infeasible_bands_are_crossed_in_any_units():
    def scaled(x, unit):
        found = problems.lircmop5(10).fn(x)
        return jmoga.Evaluation(
            found.objectives, ge_zero=[unit * found.ge_zero[0], found.ge_zero[1]]
        )

    def front(unit, algorithm=None):
        problem = jmoga.Problem(scaled, jmoga.Real(0, 1, shape=10), params=unit)
        return jmoga.minimize(
            problem, algorithm or jmoga.IndicatorGA(40), key=0, generations=500
        ).front()

    true = problems.true_front(problems.lircmop5())
    assert share(front(1.0), true) > 0.9
    assert share(front(1e6), true) == pytest.approx(share(front(1.0), true), abs=0.03)


def test_problems_without_these_features_carry_nothing_for_them():
    def program(constraints):
        plan = make_plan(problems.zdt1(), jmoga.IndicatorGA(constraints=constraints), 0)
        return loop.advance.of(plan).lower(plan, loop.start.eval_shape(plan), np.int32(1)).as_text()

    assert program(jmoga.Relaxed()) == program(jmoga.FeasibleFirst())


def test_the_solvers_front_of_linear_balances_equals_the_projections():
    """With no bound active, the optimal points join the two targets' projections."""
    problem = problems.balances(4, seed=3)
    equalities = jax.jit(lambda x: jnp.stack(problem.fn(x).eq_zero))
    rules, offsets = np.asarray(jax.jacobian(equalities)(np.zeros(4))), equalities(np.zeros(4))
    targets = np.random.RandomState(3).rand(2, 4)
    ends = targets - (np.linalg.pinv(rules) @ (rules @ targets.T + np.asarray(offsets)[:, None])).T
    assert np.all((ends > 0) & (ends < 1))
    line = np.linspace(*ends, 2000)
    expected = ((line[:, None] - targets) ** 2).sum(axis=2)
    assert jmoga.indicators.convergence(problems.true_front(problem), expected) < 2e-3
