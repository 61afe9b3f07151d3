"""What every algorithm promises."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import SIZE, assert_is_front, assert_same, compilations, problem, solve

import jmoga
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.search import loop
from jmoga._engine.search.planning import make_plan


def test_it_finds_a_true_front(kind):
    front = solve(kind, 60).front()
    assert_is_front(front.objectives)
    assert front.feasible.all()
    g = 1 + 4.5 * (front.x[:, 1] + front.x[:, 2])
    expected = np.c_[front.x[:, 0], g - np.sqrt(front.x[:, 0] * g)]
    np.testing.assert_allclose(front.objectives, expected, atol=1e-5)
    first = solve(kind, 1).front().objectives
    assert np.min(front.objectives.sum(axis=1)) < np.min(first.sum(axis=1))


def test_the_key_decides_the_run(kind):
    assert_same(solve(kind, key=5), solve(kind, key=jax.random.key(5)))
    assert_same(solve(kind, key=5), solve(kind, key=jax.random.PRNGKey(5)))
    assert not np.array_equal(solve(kind, key=5).front().x, solve(kind, key=6).front().x)


@pytest.mark.slow_beyond_default
def test_a_stepped_run_equals_the_fused_loop_bit_for_bit(kind):
    posed = problem(least_x0=0.3, nan_above=0.9, equality=1)
    stepped = jmoga.minimize(posed, kind(SIZE), key=0, generations=70)
    assert_same(
        stepped, loop.whole_run(make_plan(posed, kind(SIZE), 0, RunOptions(generations=70)))
    )


def test_changed_numbers_do_not_compile_again(kind):
    solve(kind)
    usual = kind(SIZE)
    encoding = dataclasses.replace(usual.encoding, crossover_rate=np.float64(0.5))
    numbers = {name: value / 2 for name, value in vars(usual).items() if isinstance(value, float)}
    changed = kind(SIZE, encoding=encoding, **numbers)
    with compilations() as seen:
        jmoga.minimize(problem(upper=(2, 3, 4), scale=(2, 5)), changed, key=9, evaluations=333)
        assert not seen
        jax.jit(lambda: 1)()
        assert seen, "the counter itself must work"


def test_bounds_hold_and_equal_bounds_fix_a_variable(kind):
    lower, upper = (0.1, 1, 0.7), (0.3, 1, 5)
    for generations in (1, 2, 40):
        x = solve(kind, generations, lower=lower, upper=upper).population().x.astype(float)
        assert np.all((x >= lower) & (x <= upper))


def test_the_evaluation_budget_is_never_exceeded(kind):
    for budget in (25, 49, 50, 333):
        result = jmoga.minimize(problem(), kind(SIZE), key=0, evaluations=budget)
        assert result.status == "evaluations"
        assert budget - (2 if kind is jmoga.FMOGA else 1) * SIZE < result.evaluations <= budget


@pytest.mark.slow_beyond_default_and_papers
def test_lanes_inside_jit_vmap_and_scan_equal_single_runs(kind, request):
    """The second lane has no feasible point, which must not touch the others."""
    if issubclass(kind, jmoga.SurrogateGA):  # in float32, rounding decides among its near ties
        request.getfixturevalue("x64")
    keys = jax.random.split(jax.random.key(0), 3)
    problems = [problem(), problem(impossible=1), problem(upper=(0.5, 2, 1))]

    @jax.jit
    def pipeline(problems, keys):
        def stage(_, generations):
            run = jax.vmap(
                lambda p, k: jmoga.minimize(p, kind(SIZE), key=k, generations=generations)
            )
            return None, run(problems, keys)

        return jax.lax.scan(stage, None, jnp.array([1, 3]))[1]

    batch = jax.device_get(pipeline(jax.tree.map(lambda *v: np.stack(v), *problems), keys))
    for stage, generations in enumerate([1, 3]):
        for lane in range(3):
            alone = jmoga.minimize(
                problems[lane], kind(SIZE), key=keys[lane], generations=generations
            )
            together = batch[stage, lane]
            assert together.evaluations == alone.evaluations
            np.testing.assert_allclose(together.population().x, alone.population().x, atol=1e-5)


@pytest.mark.slow_beyond_default_and_papers
def test_search_in_scan_jit_and_vmap_equals_minimize(kind):
    """The scan is two steps longer than the budget, and they must change nothing."""
    posed, keys = problem(least_x0=0.3, nan_above=0.9), jax.random.split(jax.random.key(0), 2)
    search = jmoga.Search(posed, kind(SIZE), generations=3)

    def step(state, _):
        x = search.ask(state)
        return search.tell(state, x, jax.vmap(posed.fn, (0, None))(x, posed.params)), search.done(
            state
        )

    def run(key):
        state, done = jax.lax.scan(step, search.init(key), length=5)
        return search.result(state), done

    results, done = jax.device_get(jax.jit(jax.vmap(run))(keys))
    assert done.tolist() == [[False] * 3 + [True] * 2] * 2
    for key, result in zip(keys, results, strict=True):
        alone = jmoga.minimize(posed, kind(SIZE), key=key, generations=3)
        assert result.message == alone.message
        np.testing.assert_allclose(result.population().x, alone.population().x, atol=1e-5)


@pytest.mark.slow_beyond_default
def test_float64_with_the_other_parts_and_a_population_of_two(kind, x64):
    """Integer objectives, the other encoding and the other constraint handling."""
    usual, calls = kind(), []
    binary = isinstance(usual.encoding, jmoga.BinaryCoded)
    penalised = isinstance(usual.constraints, jmoga.Penalty)
    algorithm = kind(
        2,
        encoding=jmoga.RealCoded() if binary else jmoga.BinaryCoded(gray=True),
        constraints=jmoga.FeasibleFirst() if penalised else jmoga.Penalty(1e4),
    )

    def rounded(x):
        jax.debug.callback(lambda x: calls.append(len(x)), x)
        f = jnp.stack([x[:, 0], 100 - x[:, 0] + x[:, 1]], axis=1).astype(int)
        return jmoga.Evaluation(f, ge_zero=x[:, 0] - 20)

    space = jmoga.Real(0, 100, shape=2)
    result = jmoga.minimize(jmoga.Problem(rounded, space, vectorized=True), algorithm, key=0)
    jax.effects_barrier()
    front = result.front()
    assert front.x.dtype == front.objectives.dtype == np.float64
    assert np.any(front.x != front.x.astype(np.float32))
    assert np.all(front.x[:, 0] >= 20)
    assert_is_front(front.objectives)
    assert result.evaluations == sum(calls) >= 600
    assert set(calls) <= {1, 2}


@pytest.mark.slow_beyond_default_and_papers
def test_it_exports_for_every_platform_as_one_program(kind):
    plan = make_plan(problem(), kind(SIZE), 0, RunOptions(generations=30))
    exported = jax.export.export(
        jax.jit(lambda: loop.advance(plan, loop.start(plan), np.int32(30))[1]),
        platforms=["cpu", "cuda", "tpu"],
    )()
    assert exported.platforms == ("cpu", "cuda", "tpu")
    assert "callback" not in exported.mlir_module()


@pytest.mark.slow_beyond_default
def test_fifteen_objectives_need_no_directions(kind):
    result = jmoga.minimize(jmoga.problems.dtlz2(15), kind(100), key=0, generations=5)
    assert result.front().objectives.shape[1] == 15
    assert_is_front(result.front().objectives)


def test_a_misspelt_keyword_is_an_error(kind):
    with pytest.raises(TypeError, match="populaton_size"):
        kind(populaton_size=10)
