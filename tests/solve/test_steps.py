"""jmoga's steps are compiled once for all problems of the same shapes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import SIZE, assert_same, compilations, output_of, problem, spawn

import jmoga
from jmoga._engine.search import stepper

ALGORITHM = jmoga.NSGA2(14)


def names(seen):
    return {details["fun_name"] for details in seen}


def first(x):
    return jmoga.Evaluation([x[0], 1 - x[0] + x[1]], ge_zero=x[0] - 0.2)


def second(x):
    objectives = {"gain": jnp.sin(x["a"]), "cost": x["a"] ** 2 + x["b"]}
    return jmoga.Evaluation(objectives, le_zero=x["a"] - 1)


FIRST = jmoga.Problem(first, jmoga.Real(0, 1, shape=2))
SECOND = jmoga.Problem(
    second, {"a": jmoga.Real(0, 2), "b": jmoga.Real(3, 4)}, maximize=[True, False]
)


@pytest.mark.parametrize("runs", [None, 4])
def test_another_function_with_other_names_and_signs_compiles_only_itself(runs):
    def solve(posed):
        if runs is None:
            return jmoga.minimize(posed, ALGORITHM, key=0, generations=40)
        return jmoga.minimize_batch(posed, ALGORITHM, key=0, generations=40, runs=runs)[1]

    solve(FIRST)
    with compilations() as seen:
        front = solve(SECOND).front()
    assert names(seen) == {"jit(evaluate)"}
    assert front.objective_names == ("gain", "cost")
    a, b = front.x["a"], front.x["b"]
    np.testing.assert_allclose(front.objectives, np.c_[np.sin(a), a**2 + b], rtol=1e-5)
    assert 0.9 < a.max() <= 1


def test_a_long_run_and_an_often_repeated_one_are_fused_and_change_no_bit(monkeypatch, tmp_path):
    def solve(generations, **options):
        posed = jmoga.Problem(lambda x: first(jnp.cos(x)), FIRST.space)
        with compilations() as seen:
            result = jmoga.minimize(posed, ALGORITHM, key=0, generations=generations, **options)
        return result, "jit(advance)" in names(seen)

    # Due exactly between two calls, since within one the clock decides where a stretch ends.
    monkeypatch.setattr(stepper, "OFTEN_STEPPED", 60 + 45)
    stepped, fused = solve(60)
    assert not fused
    assert not solve(45, checkpoint=tmp_path / "run")[1]
    extended, fused = solve(60, checkpoint=tmp_path / "run")
    assert fused
    assert_same(extended, stepped)
    assert_same(solve(60)[0], stepped)
    with compilations() as seen:
        posed = jmoga.Problem(lambda x: first(jnp.sin(x)), FIRST.space)
        jmoga.minimize(posed, ALGORITHM, key=0, generations=stepper.LONG_RUN + 1)
    assert "jit(advance)" in names(seen)


def test_stepped_equals_fused_with_the_flags_that_users_have():
    """The suite's own flags turn off the optimisations that could round the two differently."""
    script = """
import jmoga
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.search import loop, planning
from support import SIZE, assert_same, problem

posed, default = problem(least_x0=0.3, nan_above=0.9), jmoga.IndicatorGA(SIZE)
stepped = jmoga.minimize(posed, default, key=0, generations=150)
plan = planning.make_plan(posed, default, 0, RunOptions(generations=150))
assert_same(stepped, loop.whole_run(plan))
print(stepped.generations)
"""
    assert output_of(spawn("-c", script, environment={"XLA_FLAGS": ""})).strip() == "150"


def test_stepped_lanes_equal_fused_ones(monkeypatch):
    def solve():
        posed = problem(least_x0=0.3, nan_above=0.9)
        options = {"runs": 4, "generations": 60, "stall": 2}
        return jmoga.minimize_batch(posed, jmoga.RandomSearch(SIZE), key=0, **options)

    stepped = solve()
    assert len(set(stepped.generations.tolist())) > 1, "the lanes must end at different times"
    monkeypatch.setattr(stepper, "OFTEN_STEPPED", 0)
    solve()
    monkeypatch.delattr(stepper.Stepper, "advance")
    assert_same(solve(), stepped)


def test_the_bar_says_when_it_is_compiling(capsys):
    for expected in (True, False):
        jmoga.minimize(FIRST, jmoga.RandomSearch(3), key=0, generations=2, progress=True)
        assert ("compiling" in capsys.readouterr().err) == expected


@pytest.mark.slow
def test_a_run_without_compilation_gives_the_same_points():
    usual = jmoga.minimize(FIRST, jmoga.RandomSearch(3), key=0, generations=2)
    with jax.disable_jit():
        eager = jmoga.minimize(FIRST, jmoga.RandomSearch(3), key=0, generations=2)
    np.testing.assert_allclose(eager.front().x, usual.front().x, rtol=1e-6)
