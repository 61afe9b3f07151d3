"""The rule by which sources of children earn their shares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga
from jmoga._algorithms.selection import shares
from jmoga._engine.stages import correction_share

MEMBERS = jnp.array([[0.0, 4.0], [1.0, 2.0], [2.0, 0.0], [2.0, 4.0]])


def progress(children, violation=0.0, members_violation=0.0):
    children = jnp.array(children)
    members = MEMBERS, jnp.broadcast_to(jnp.array(members_violation), 4)
    violation = jnp.broadcast_to(jnp.array(violation), len(children))
    return np.asarray(jax.jit(shares.progress)(members, (children, violation))) ** (1 / 0.7)


def test_a_long_step_beyond_the_front_counts_most():
    long, short, copy, dominated, outlier = progress(
        [[0.5, 1.0], [0.99, 1.98], [1.0, 2.0], [1.5, 3.0], [-0.5, 100.0]]
    )
    assert long == pytest.approx(0.275)
    assert short == pytest.approx(0.0055, rel=1e-3)
    assert outlier == pytest.approx(0.025)
    assert copy == dominated == 0


def test_without_a_feasible_member_the_violation_counts():
    found = progress([[9.0, 9.0]] * 4, [0.0, 1.5, 3.0, np.inf], [2.0, 4.0, 4.0, np.inf])
    np.testing.assert_allclose(found, [1, 0.25, 0, 0], atol=1e-6)
    assert progress([[0.0, 0.0]], 1.0) == progress([[0.0, 0.0]], 0.0, np.inf) == 0


def test_no_source_gets_all_and_one_that_stops_helping_gives_its_share_back():
    rates, source = jnp.array([0.0, 0.5]), jnp.array([0, 1, 1])
    assert 0.9 < correction_share.share(rates) < 0.98
    assert 90 < correction_share.chosen(rates, jnp.int32(5), 100).sum() < 99
    for _ in range(80):
        rates = shares.updated(rates, source, jnp.array([0.01, 0.0, 0.0]))
    assert 0.02 < correction_share.share(rates) < 0.05


def test_exact_zeros_are_reached_inside_the_bounds():
    def cost(x):
        error = jnp.sum((x[1:5] - 1) ** 2) + jnp.sum(jnp.where(x[5:] == 0, 0, 0.1))
        return [x[0] + error, 2 - x[0] + error]

    front = jmoga.minimize(jmoga.Problem(cost, jmoga.Real(-1, 2, shape=40)), key=0).front()
    assert np.all(front.x[:, 5:] == 0)
    np.testing.assert_allclose(np.median(front.x[:, 1:5], axis=0), 1, atol=0.05)


@pytest.mark.slow
def test_steps_by_a_model_give_way_on_a_rugged_function():
    from pymoo.problems import get_problem

    theirs = get_problem("dascmop4", 4)

    def function(x):
        objectives, inequalities = theirs.evaluate(x, return_values_of=["F", "G"])
        return jmoga.Evaluation(objectives, le_zero=inequalities)

    problem = jmoga.Problem(function, jmoga.Real(0, 1, shape=30), host=True, vectorized=True)
    front = jmoga.minimize(problem, key=0, evaluations=30_000).front()
    assert np.all(theirs.evaluate(front.x, return_values_of=["G"]) <= 0)


def summing_to_one(error):
    def function(x):
        return jmoga.Evaluation(x[:2], le_zero=x[2] - 2, eq_zero={"total": error(x.sum() - 1)})

    return jmoga.Problem(function, jmoga.Real(0, 1, shape=3), host=True)


@pytest.mark.parametrize("error", [np.abs, np.square, lambda value: -abs(value)])
def test_an_equality_that_never_changes_sign_gets_advice(error):
    with pytest.warns(RuntimeWarning, match=r"eq_zero\W+total\W* never changed sign.*signed error"):
        result = jmoga.minimize(summing_to_one(error), key=0, generations=5)
    assert "signed error" in result.message


@pytest.mark.parametrize("error", [np.positive, np.zeros_like, lambda value: value + 10])
def test_one_that_crosses_or_always_holds_or_stays_far_gets_none(error):
    assert "sign." not in jmoga.minimize(summing_to_one(error), key=0, generations=5).message
