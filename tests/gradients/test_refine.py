import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest

import jmoga
from jmoga import problems
from jmoga._engine.gradients import refine
from jmoga._problem.population import Population


def assert_no_row_is_worse(before, after):
    old, new = np.asarray(before.objectives), np.asarray(after.objectives)
    same_violation = np.asarray(before.violation == after.violation)
    assert not np.any(same_violation & np.all(old <= new, axis=1) & np.any(old < new, axis=1))
    assert np.all(after.violation <= before.violation)


def test_it_converges_and_spreads_a_front():
    problem = problems.dtlz2(3, 100)
    before = jmoga.minimize(problem, jmoga.NSGA2(), key=0, generations=5)
    after = jmoga.refine(problem, before, steps=300)
    assert_no_row_is_worse(before, after)
    assert moocore.igd(after.front().objectives, ref=problems.true_front(problem)) < 0.06
    assert (after.evaluations, after.gradient_evaluations) == (500, 30_000)


@pytest.mark.parametrize("problem", [problems.osy(), problems.welded_beam()])
@pytest.mark.slow
def test_it_gains_volume_and_stays_feasible(problem):
    before = jmoga.minimize(problem, jmoga.NSGA2(40), key=0, generations=30)
    after = jmoga.refine(problem, before, steps=300)
    assert_no_row_is_worse(before, after)
    assert after.population().feasible.all()
    x, reference = after.population().x, before.front().objectives.max(axis=0)
    assert np.all((x >= problem.space.lower) & (x <= problem.space.upper))
    old, new = (moocore.hypervolume(r.front().objectives, ref=reference) for r in (before, after))
    assert new > old


def mixed(x):
    """The gradient is NaN where `n` is 0, and the first objective is maximised."""
    poison = jnp.sqrt(x["n"].astype(float) * x["rate"])
    return [-x["a"] + 0 * poison, 1 - x["a"] + jnp.log(x["rate"] / 2) ** 2 + 0 * x["gear"]]


MIXED = jmoga.Problem(
    mixed,
    {
        "a": jmoga.Real(0, 1),
        "rate": jmoga.Real(0.01, 100, log=True),
        "n": jmoga.Integer(0, 2),
        "gear": jmoga.Choice([0.5, 4.0]),
    },
    maximize=[True, False],
)


@pytest.mark.parametrize(
    "optimizer",
    [
        None,
        optax.sgd(0.01, momentum=0.5),
        optax.lbfgs(),
        optax.lookahead(optax.sgd(0.03), 4, 0.5),
        optax.contrib.sophia(0.03),
    ],
)
@pytest.mark.slow
def test_discrete_variables_and_nan_gradients_stay_put(optimizer):
    before = jmoga.minimize(MIXED, jmoga.NSGA2(20), key=0, generations=1)
    old, new = before.x, jmoga.refine(MIXED, before, steps=200, optimizer=optimizer).x
    stuck = np.asarray(old["n"] == 0)
    assert 0 < stuck.sum() < 20
    for name in old:
        rows = stuck if name in ("a", "rate") else slice(None)
        np.testing.assert_array_equal(new[name][rows], old[name][rows])
    error = [np.median(np.abs(np.log(x["rate"][~stuck] / 2))) for x in (old, new)]
    assert error[1] < error[0] / 4


def test_gradient_steps_inside_a_run_are_counted_apart():
    problem, steps = problems.dtlz2(3, 100), jmoga.GradientSteps(20, every=2)
    plain = jmoga.minimize(problem, jmoga.NSGA2(), key=0, generations=11)
    helped = jmoga.minimize(problem, jmoga.NSGA2(), key=0, generations=11, gradients=steps)
    assert (helped.evaluations, helped.gradient_evaluations) == (1100, 5 * 20 * 100)
    radius = [np.linalg.norm(r.front().objectives, axis=1).mean() for r in (plain, helped)]
    assert radius[1] < 1.2 < 3 < radius[0]


def test_refusals():
    result = jmoga.minimize(MIXED, jmoga.NSGA2(20), key=0, generations=1)
    with pytest.raises(ValueError, match="host=True"):
        jmoga.refine(jmoga.Problem(mixed, MIXED.space, host=True), result, steps=5)
    with pytest.raises(ValueError, match="other variables"):
        jmoga.refine(problems.zdt1(), result, steps=5)


def test_gradients_that_are_all_nan_warn():
    before = jmoga.minimize(MIXED, jmoga.NSGA2(20), key=0, generations=1).population()
    with pytest.warns(RuntimeWarning, match="every gradient is NaN"):
        jmoga.refine(MIXED, before[before.x["n"] == 0][[0] * 20], steps=9)


@pytest.mark.slow
def test_solutions_keep_their_ends_and_a_schedule_runs_once():
    def rate(count):
        jax.debug.callback(lambda count: counts.update(np.ravel(count).tolist()), count)
        return 0.03

    counts, problem = set(), problems.zdt1(5)
    few = jmoga.minimize(problem, jmoga.NSGA2(20), key=0, generations=9).front().spread(5)
    after = jmoga.refine(problem, few, steps=30, optimizer=optax.adam(rate)).front()
    jax.effects_barrier()
    assert counts == set(range(30))
    assert np.all(after.objectives.min(axis=0) <= few.objectives.min(axis=0))
    assert after.objectives.sum(axis=1).mean() < few.objectives.sum(axis=1).mean()


def test_an_end_that_steering_would_lose_stays():
    def rows(f):
        return Population(jnp.array(f), jnp.array(f), jnp.zeros(3), jnp.zeros(3), None)

    old, new = rows([[0.0, 1], [0.6, 0.6], [1, 0]]), rows([[0.1, 0.5], [0.3, 0.3], [0.9, 0]])
    kept = refine._keeping_the_ends(new, old).objectives
    np.testing.assert_allclose(kept, [[0, 1], [0.3, 0.3], [0.9, 0]])
