"""A compiled function is taken as it is at the moment of each call, with its data."""

import dataclasses
import functools
import gc
import weakref

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, compilations, output_of, spawn

import jmoga
from jmoga._core import programs
from jmoga._engine.search.phase_programs import PhasePrograms

BOX, SMALL = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(12)
TARGET = 0.0


def solve(function, space=BOX, generations=40, **options):
    problem = jmoga.Problem(function, space, **options)
    return jmoga.minimize(problem, SMALL, key=0, generations=generations)


def aiming(x, target):
    miss = jnp.sum((x[1:] - target) ** 2)
    return [x[0] + miss, 1 - x[0] + miss]


def aim_of(result):
    return np.median(result.front().x[:, 1])


class Model:
    target = 0.0

    def cost(self, x):
        return aiming(x, self.target)


def reads_a_global(x):
    return aiming(x, TARGET)


def test_every_call_sees_the_data_of_its_moment():
    global TARGET
    model, array = Model(), np.zeros(1)
    ways = [
        lambda: solve(model.cost),
        lambda: solve(reads_a_global),
        lambda: solve(lambda x: aiming(x, array)),
        lambda: solve(lambda x, p: p.cost(x), params=model),
        lambda: solve(jax.jit(lambda x: aiming(x, array.copy()))),
        lambda: jmoga.minimize_batch(jmoga.Problem(model.cost, BOX), SMALL, key=0, runs=2)[1],
    ]
    for way in ways:
        for target in (0.2, 0.8):
            model.target = TARGET = array[0] = target
            with compilations() as seen:
                assert aim_of(way()) == pytest.approx(target, abs=0.05)
        assert not seen


def test_repairs_indicators_and_operators_see_their_data_too():
    held = {"cap": 0.0}
    parts = {"repair": lambda x: jnp.minimum(x, held["cap"])}
    encoding = jmoga.RealCoded(mutation=lambda key, x: x.at[0].set(held["cap"] / 2))
    history = {"cap": lambda f, mask: held["cap"] + 0 * f[0, 0]}
    for held["cap"] in (0.25, 0.5):
        problem = jmoga.Problem(lambda x: -x, BOX, **parts)
        algorithm = jmoga.NPGA(12, encoding=encoding)
        result = jmoga.minimize(problem, algorithm, key=0, generations=9, history=history)
        assert result.population().x.max(axis=0).tolist() == [held["cap"] / 2, held["cap"]]
        assert result.history["cap"][-1] == held["cap"]


def test_a_custom_derivative_sees_its_data():
    def problem(sign):
        flipped = jax.custom_jvp(lambda x: x)
        flipped.defjvp(lambda x, slope: (x[0], sign * slope[0]))
        return jmoga.Problem(lambda x: aiming(flipped(x), 0.5), BOX)

    rough = jmoga.minimize(problem(1.0), SMALL, key=0, generations=1)
    right, wrong = (jmoga.refine(problem(sign), rough, steps=60) for sign in (1.0, -1.0))
    assert np.abs(right.x[:, 1] - 0.5).max() < 0.02 < 0.1 < np.abs(wrong.x[:, 1] - 0.5).max()


def test_new_closures_compile_once_and_are_let_go():
    def run(index):
        array = jnp.full(1, index / 50)
        solve(lambda x: aiming(jax.nn.relu(x), array), generations=2)
        return weakref.ref(array)

    run(0)
    with compilations() as seen:
        arrays = [run(index) for index in range(1, 50)]
    gc.collect()
    assert not seen
    assert not any(array() is not None for array in arrays)


def test_the_programs_of_dead_functions_are_dropped():
    alive, kept = Model(), programs.programs_of("alive", lambda: True)
    kept["program"] = alive
    for index in range(3 * programs.MOST_ORPHANS):
        programs.programs_of(("dead", index), lambda: None)["program"] = Model()
    assert programs.programs_of("alive", lambda: True)["program"] is alive
    assert programs.programs_of(("dead", index), lambda: None)
    assert not programs.programs_of(("dead", 0), lambda: None)


def test_any_object_can_be_params():
    def cost(x, p):
        target = jax.nn.sigmoid(p["network"](jnp.ones(p["length"]))) * int(p["mode"] == "on")
        return aiming(x, target)

    for seed in (0, 1):
        network = eqx.nn.MLP(3, 1, 4, 1, key=jax.random.key(seed))
        with compilations() as seen:
            result = solve(cost, params={"network": network, "length": 3, "mode": "on"})
        assert aim_of(result) == pytest.approx(
            float(jax.nn.sigmoid(network(jnp.ones(3)))[0]), abs=0.05
        )
    assert not seen
    with pytest.raises(TypeError, match="a length"):
        solve(lambda x, p: x + jnp.ones(p).sum(), params=jnp.array(3))


def test_large_integers_in_params_do_not_wrap():
    with pytest.warns(RuntimeWarning, match="integers beyond int32"):
        result = solve(lambda x, p: aiming(x, p / 2.0**41), params=np.array([2**40]))
    assert aim_of(result) == pytest.approx(0.5, abs=0.05)


def drawn(x, key):
    return aiming(x, jax.random.uniform(key))


def test_a_key_in_params_with_a_checkpoint_and_in_a_grid(tmp_path):
    keys = jax.random.split(jax.random.key(3))
    run = functools.partial(
        jmoga.minimize_batch, jmoga.Problem(drawn, BOX, params=keys[0]), SMALL, key=0, runs=1,
        grid={"params": keys}, checkpoint=tmp_path / "run",
    )  # fmt: skip
    run(generations=5)
    for key, runs in zip(keys, run(generations=40), strict=True):
        assert aim_of(runs[0]) == pytest.approx(float(jax.random.uniform(key)), abs=0.05)


def test_large_params_are_copied_once(monkeypatch):
    def watched(self, *arguments):
        large.extend(leaf for leaf in self._leaves if leaf.size > 1000)
        return bound(self, *arguments)

    large, bound = [], PhasePrograms.bound
    monkeypatch.setattr(PhasePrograms, "bound", watched)
    solve(lambda x, data: aiming(x, data[0]), params=np.zeros(10**5))
    assert len(large) > 1
    assert isinstance(large[0], jax.Array)
    assert all(leaf is large[0] for leaf in large)


def shares(w):
    return [w[0], w[1] + w[2] / 2]


@pytest.mark.parametrize("way", ["compiled", "host", "told"])
def test_a_repair_that_fails_is_a_failed_evaluation(way):
    def repair(w):
        with np.errstate(invalid="ignore"):
            return w / w.sum()

    def checked(w):
        assert way == "compiled" or w.sum() == pytest.approx(1)
        return shares(w)

    problem = jmoga.Problem(checked, jmoga.Real(0, 1, shape=3), repair=repair, host=way == "host")
    options = {"key": 0, "generations": 5, "initial": [0, 0, 0]}
    if way == "told":
        run = jmoga.AskTell(problem, SMALL, **options)
        while not run.done:
            run.tell(list(map(checked, np.asarray(run.ask()))))
    result = run.result() if way == "told" else jmoga.minimize(problem, SMALL, **options)
    assert result.failures == 1
    np.testing.assert_allclose(result.front().x.sum(axis=1), 1, rtol=1e-6)


@pytest.mark.parametrize("offset", [1.3e8, 1e10])
def test_a_front_that_rounding_limits_warns(offset):
    def cost(x):
        return [offset + 30 * x[0], (1 - x[0]) ** 2]

    with pytest.warns(RuntimeWarning, match="objective cost .* jax_enable_x64"):
        solve(cost, objective_names=["cost", "miss"])
    with pytest.warns(RuntimeWarning, match="variable x has few float32 values"):
        jmoga.Problem(cost, jmoga.Real(offset, offset + 1))


def test_a_square_list_of_columns_or_of_rows():
    def run(function):
        problem = jmoga.Problem(function, BOX, vectorized=True)
        return jmoga.minimize(problem, jmoga.NSGA2(2), key=0, generations=3)

    expected = run(lambda x: (x[:, 0], -x[:, 0]))
    assert_same(run(lambda x: [x[:, 0], -x[:, 0]]), expected)
    assert_same(run(lambda x: [[row[0], -row[0]] for row in x]), expected)


def test_a_batch_keeps_the_threads_settings():
    with jax.enable_x64(True):
        problem = jmoga.Problem(lambda x: [1.3e8 + 30 * x[0], (1 - x[0]) ** 2], BOX)
        front = jmoga.minimize_batch(problem, SMALL, key=0, runs=2, generations=9)[1].front()
    np.testing.assert_allclose(front.objectives[:, 0], 1.3e8 + 30 * front.x[:, 0], rtol=1e-15)
    assert len(front) == 12


def test_debug_nans_raises_only_for_the_users_own():
    run = functools.partial(jmoga.minimize, algorithm=SMALL, key=0, generations=9, stall=2)
    history = {"first": lambda f, mask: f[0, 0]}
    with jax.debug_nans(True):
        result = run(jmoga.Problem(lambda x: 0 * x, BOX), history=history)
        assert np.isnan(result.history["first"]).tolist() == [False] * 3 + [True] * 6
        failing = jmoga.Problem(lambda x: jmoga.Evaluation(x, aux=jnp.log(-x[0])), BOX)
        with pytest.raises(FloatingPointError):
            run(failing)


@pytest.mark.parametrize("kind_of_key", ["unsafe_rbg", "threefry4x32", "philox4x32"])
def test_run_i_uses_the_ith_part_of_any_key(kind_of_key):
    try:
        key = jax.random.key(5, impl=kind_of_key)
    except ValueError:
        pytest.skip("this JAX lacks that kind of key")
    problem = jmoga.Problem(Model().cost, BOX)
    batch = jmoga.minimize_batch(problem, SMALL, key=key, runs=2, generations=1)
    alone = jmoga.minimize(problem, SMALL, key=jax.random.split(key)[1], generations=1)
    np.testing.assert_allclose(batch[1].x, alone.x, atol=1e-6)


def test_building_a_problem_touches_no_device():
    program = """
import jmoga, jax._src.xla_bridge as bridge
jmoga.problems.zdt1(), jmoga.problems.dtlz2(), jmoga.NSGA3()
jmoga.Problem(print, [jmoga.Integer(0, 3), jmoga.Choice([1, 2])], host=True)
print(bridge.backends_are_initialized())
"""
    assert output_of(spawn("-c", program)).strip() == "False"


def test_a_grid_reaches_into_a_dataclass():
    @dataclasses.dataclass
    class Settings:
        target: float

    problem = jmoga.Problem(lambda x, p: aiming(x, p.target), BOX, params=Settings(0.0))
    batch = jmoga.minimize_batch(problem, SMALL, key=0, runs=1, grid={"params.target": [0.2, 0.8]})
    assert [aim_of(runs[0]) for runs in batch] == pytest.approx([0.2, 0.8], abs=0.05)
