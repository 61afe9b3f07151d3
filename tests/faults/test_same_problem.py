"""Old work is never taken for new: in memory, in a study, or in a checkpoint."""

import functools
import importlib
import os
import shutil
import sys
import types
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import released
from support import TESTS, assert_same, compilations, output_of, spawn

import jmoga
from jmoga._problem.tracing import sources
from jmoga._problem.tracing.identity import Identity
from jmoga._studies import running

BOX, SMALL = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(8)


def solve(function, generations=3, algorithm=SMALL, checkpoint=None, **options):
    problem = jmoga.Problem(function, BOX, **options)
    return jmoga.minimize(problem, algorithm, key=0, generations=generations, checkpoint=checkpoint)


def test_callbacks_use_this_runs_objects():
    def simulate(config, x):
        return x + config["shift"]

    def run(config, log):
        def function(x):
            jax.debug.callback(functools.partial(list.append, log), x)
            call = functools.partial(simulate, config)
            return jax.pure_callback(call, x, x, vmap_method="expand_dims")

        front = solve(function).front()
        jax.effects_barrier()
        return np.mean(front.objectives - front.x)

    config, first, second = {"shift": 1}, [], []
    assert run(config, first) == pytest.approx(1)
    config["shift"] = 5
    assert run({"shift": 1}, second) == pytest.approx(1)
    assert len(first) == len(second) == 24


def test_a_removed_stop_gradient_is_seen():
    def reached(hold):
        problem = jmoga.Problem(lambda x: [x[0], hold(x[1] - 0.5) ** 2], BOX)
        steps = jmoga.GradientSteps(30, every=1)
        result = jmoga.minimize(problem, SMALL, key=0, generations=2, gradients=steps)
        return result.front().objectives[:, 1].min()

    assert reached(lambda v: v) < reached(jax.lax.stop_gradient) / 10


def test_a_users_algorithm_sees_its_globals():
    class Fixed(jmoga.NPGA):
        def ask(self, step, state):
            return jnp.full_like(state.population.x, place)

    for place in (0.25, 0.5):
        assert np.all(solve(lambda x: x, algorithm=Fixed(8)).population().x == place)


# Each defines `f`, which returns its input shifted by VALUE.
HOST_EDITS = {
    "generator": "def f(x): return list(v + VALUE for v in x)",
    "inner def": "def f(x):\n  def g(v): return v + VALUE\n  return g(x)",
    "keyword default": "def f(x, *, by=VALUE): return x + by",
    "JAX array": "BY = jnp.array(VALUE)\ndef f(x): return x + int(BY)",
    "int attribute": "class F:\n  def __call__(s, x): return x + s.by\nf = F(); f.by = VALUE",
    "lru_cache": "@functools.lru_cache\ndef by(): return VALUE\ndef f(x): return x + by()",
    "dict": "CONFIG = {'a': [VALUE]}\ndef f(x): return x + CONFIG['a'][0]",
    "property": "class C:\n  @property\n  def by(s): return VALUE\nf = lambda x, c=C(): x + c.by",
    "enum": "E = enum.Enum('E', 'a b')\nE_ = E(VALUE)\ndef f(x): return x + E_.value",
    "environment": "os.environ['JMOGA_BY'] = 'VALUE'\nf = lambda x: x + int(os.getenv('JMOGA_BY'))",
    "spline": (
        "from scipy.interpolate import make_interp_spline as spline\n"
        "f = spline([0, 1], [VALUE, VALUE + 1], 1)"
    ),
}  # fmt: skip
COMPILED_EDITS = {
    "data in a scan": (
        "W = np.full(1000, VALUE, np.float32)\n"
        "step = jax.jit(lambda c, _: (c + jnp.mean(W + 0 * c[0]), None))\n"
        "def f(x): return jax.lax.scan(step, x, length=1)[0]"
    ),
    "callback": (
        "def g(x): return x + VALUE\n"
        "def f(x): return jax.pure_callback(g, x, x, vmap_method='expand_dims')"
    ),
}  # fmt: skip


def defined(source, value):
    namespace = {name: importlib.import_module(name) for name in ("functools", "enum", "os", "jax")}
    namespace |= {"np": np, "jnp": jnp, "jmoga": jmoga}
    exec(source.replace("VALUE", str(value)), namespace)
    return namespace["f"]


@pytest.fixture
def studied(tmp_path, monkeypatch):
    """`studied(problem)` gives how many cells were run, and the least first objective."""

    def counted(*arguments):
        cells.append(arguments)
        return run_cell(*arguments)

    def study(problem, algorithm=SMALL):
        cells.clear()
        named = problem if isinstance(problem, dict) else {"mine": problem}
        found = jmoga.study(named, {"a": algorithm}, key=0, runs=1, generations=2, out=tmp_path)
        table = np.genfromtxt(tmp_path / found.runs[0]["front"], delimiter=",", names=True)
        return len(cells), int(np.min(table["f0"]))

    cells, run_cell = [], running.run_cell
    monkeypatch.setattr(running, "run_cell", counted)
    monkeypatch.setattr(jmoga.Study, "_write", lambda self, folder: None)
    return study


@pytest.mark.parametrize("edit", HOST_EDITS | COMPILED_EDITS)
def test_a_study_runs_an_edited_function_again_and_no_other(edit, studied):
    def problem(value):
        function = defined((HOST_EDITS | COMPILED_EDITS)[edit], value)
        return jmoga.Problem(function, BOX, host=edit in HOST_EDITS)

    assert [studied(problem(value)) for value in (1, 2, 1)] == [(1, 1), (1, 2), (0, 1)]


def test_a_study_sees_an_inner_def_of_an_algorithm(studied):
    source = (
        "class f(jmoga.NPGA):\n  def ask(self, step, state):\n    def place(): return VALUE\n"
        "    return 0 * state.population.x + place()"
    )
    problem = jmoga.Problem(lambda x: x, BOX)
    assert [studied(problem, defined(source, v)(8)) for v in (0, 1, 0)] == [(1, 0), (1, 1), (0, 0)]


def test_a_study_evaluates_its_rows_again(studied, tmp_path):
    def from_file(x):
        return x + int((tmp_path / "data").read_text())

    problem = jmoga.Problem(
        lambda x: jax.pure_callback(from_file, x, x, vmap_method="expand_dims"), BOX
    )
    for value, cells in ((1, 1), (1, 0), (2, 1)):
        (tmp_path / "data").write_text(str(value))
        assert studied(problem) == (cells, value)


def test_counting_its_calls_makes_no_other_function(studied):
    def noted(x, by):
        nonlocal count
        count += 1
        calls.append(x)
        return x + by

    calls, count = [], 0
    problems = {str(by): jmoga.Problem(noted, BOX, params=by, host=True) for by in (1, 2)}
    assert [studied(problems), studied(problems), count] == [(2, 1), (0, 1), 32]


def test_what_cannot_be_compared_runs_again(studied, monkeypatch):
    shifts = (1 for _ in range(10**6))
    opaque, plain = (jmoga.Problem(f, BOX, host=True) for f in (lambda x: x + next(shifts), np.cos))
    studied(opaque)
    with pytest.warns(RuntimeWarning, match="cannot tell.*generator"):
        assert studied(opaque) == (1, 1)
    monkeypatch.setattr(sources, "_AT_IMPORT", sources._AT_IMPORT[1:])  # as after an upgrade
    monkeypatch.setattr(sources, "own", sources.own.__wrapped__)
    studied(plain)
    with pytest.warns(RuntimeWarning, match="cannot tell.*jmoga's own files"):
        assert studied(plain) == (1, 0)


@pytest.fixture
def modules(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "my_model.py").write_text("def f(x):\n  import my_solver\n  return my_solver.g(x)")

    def load(value):
        (tmp_path / "my_solver.py").write_text(f"def g(x): return x + {value}")
        for name in ("my_model", "my_solver"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("my_model").f

    return load


def test_a_changed_source_file_is_named_and_the_run_goes_on(modules, studied, tmp_path):
    def run(value, generations):
        return solve(modules(value), generations, host=True, checkpoint=tmp_path / "run")

    with warnings.catch_warnings(action="error"):
        run(1, 2), run(1, 3)
    with pytest.warns(RuntimeWarning, match="the file my_solver.py"):
        assert run(2, 4).evaluations == 32
    with warnings.catch_warnings(action="error"):
        run(2, 5)
    found = [studied(jmoga.Problem(modules(value), BOX, host=True)) for value in (1, 2, 1)]
    assert found == [(1, 1), (1, 2), (0, 1)]


def test_a_mended_lambda_goes_on_too(tmp_path):
    solve(lambda x: x, 2, host=True, checkpoint=tmp_path / "run")
    with pytest.warns(RuntimeWarning, match="the code of <lambda> in test_same_problem.py"):
        solve(lambda x: 2 * x, 3, host=True, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(("before", "after"), [("ab", "ba"), (None, "ba"), ("ba", None)])
def test_objectives_that_changed_places_are_refused(tmp_path, before, after):
    def run(names, generations):
        options = {"checkpoint": tmp_path / "run", "objective_names": names and list(names)}
        return solve(lambda x: {"a": x[0], "b": 5 - x[0]}, generations, host=True, **options)

    run(before, 2)
    with pytest.raises(jmoga.CheckpointError, match=r"its objectives are \['.', '.'\], not"):
        run(after, 3)
    front = run(before or "ab", 3).front()
    np.testing.assert_array_equal(front.columns()["a"], front.x[:, 0])


@pytest.mark.parametrize("way", [jmoga.minimize, jmoga.AskTell])
def test_a_host_run_names_a_changed_indicator(tmp_path, way):
    def run(corner):
        volume = functools.partial(jmoga.indicators.hypervolume, reference=np.full(2, corner))
        options = {"generations": 2, "history": {"v": volume}, "checkpoint": tmp_path / "run"}
        found = way(jmoga.Problem(np.cos, BOX, host=True), SMALL, key=0, **options)
        while way is jmoga.AskTell and not found.done:
            found.tell(np.cos(found.ask()))

    with warnings.catch_warnings(action="error"):
        run(2.0), run(2.0)
    with pytest.warns(RuntimeWarning, match="have changed: the indicators of the history"):
        run(3.0)


def test_another_process_finds_the_same_identity():
    script = (
        "import released, support; from jmoga._problem.tracing.identity import Identity;"
        "import pandas, threading, logging, numpy as np;"
        "data = [pandas.DataFrame({'a': ['x', 'y']}), {'b', 'c', 'd'}, threading.Lock(),"
        "logging.getLogger(), np.random.default_rng(0)];"
        "found = Identity({'f': [released.simulate, support.ALGORITHMS, data]});"
        "print(found.digest, found.doubts)"
    )
    one, other = (spawn("-c", script, environment={"PYTHONHASHSEED": seed}) for seed in "12")
    assert (text := output_of(one)) == output_of(other)
    assert "[]" in text
    assert Identity({"f": types.SimpleNamespace(a=1)}).digest != Identity({"f": {"a": 1}}).digest


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_limit_that_random_points_meet_is_no_less_changed(tmp_path, stochastic):
    def run(limit, generations, in_rows_only=False):
        def function(x, key=None):
            f = jnp.stack([x[0], 1 + 9 * x[1] - x[0]])
            f += 0 if key is None else jax.random.normal(key) / 1000
            slack = jnp.minimum(x[1] - limit, 1e-4) if in_rows_only else x[1] - limit
            return jmoga.Evaluation(f, ge_zero=slack + 1e-4)

        return solve(
            function, generations, checkpoint=tmp_path / f"{in_rows_only}", stochastic=stochastic
        )

    for in_rows_only in (False, True):
        run(0.0, 60, in_rows_only)
        with pytest.raises(
            jmoga.CheckpointError, match="at the stored" if in_rows_only else "at fixed"
        ):
            run(0.002, 70, in_rows_only)


def test_the_rows_of_a_released_checkpoint_are_evaluated_again(tmp_path):
    def edited(x, total):
        found = released.balanced(x, total)
        return jmoga.Evaluation(x[:2], eq_zero=found.eq_zero, ge_zero=found.ge_zero, aux=-x[2])

    path = shutil.copy(TESTS / "data/version-2/default.npz", tmp_path)
    problem = jmoga.Problem(edited, released.BALANCED.space, params=1.5, equality_tolerance=0.05)
    with pytest.raises(jmoga.CheckpointError, match="at the stored points, in its aux"):
        jmoga.minimize(problem, key=0, generations=9, checkpoint=path)


def test_a_rewrite_with_the_same_values_goes_on_with_a_word(tmp_path):
    solve(lambda x: x * x, checkpoint=tmp_path / "run")
    with pytest.warns(RuntimeWarning, match="have changed: the function"):
        assert_same(solve(lambda x: x**2, 5, checkpoint=tmp_path / "run"), solve(lambda x: x**2, 5))


def test_equal_functions_compile_once_with_the_settings_that_jax_means_to_adopt():
    names = ("jax_custom_jvp3", "jax_custom_vjp3", "jax_remat3", "jax_scan3")
    before = {name: jax.config.values[name] for name in names if name in jax.config.values}

    def run(power):
        doubled = jax.custom_vjp(lambda v: 2 * v)
        doubled.defvjp(lambda v: (2 * v, None), lambda _, slope: (2 * slope,))

        def function(x):
            x = jax.lax.scan(lambda c, _: (jax.nn.relu(c) ** power, None), x, length=1)[0]
            return jax.checkpoint(doubled)(x)

        front = solve(function).front()
        np.testing.assert_allclose(front.objectives, 2 * front.x**power, rtol=1e-5)

    try:
        for name in before:
            jax.config.update(name, True)
        run(2)
        with compilations() as seen:
            run(2)
        assert before and not seen
        run(3)
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def test_an_operations_context_is_compared():
    def run(partitionable):
        def function(x):
            with jax.threefry_partitionable(partitionable):
                return x + jax.random.uniform(jax.random.key(0), (2,))

        front = solve(function).front()
        np.testing.assert_allclose(front.objectives[0], function(front.x[0]), rtol=1e-6)

    run(True), run(False)


def test_jaxs_private_switch_is_not_needed_outside_shard_map(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax._src.config", types.ModuleType("config"))
    assert len(solve(lambda x: x).front())


def test_the_cache_serves_a_cpu_beside_another_default_backend(tmp_path):
    script = (
        "import jax, jmoga, sys; jax.default_backend = lambda: 'gpu'\n"
        "jmoga.use_cache(sys.argv[1])\n"
        "with jax.default_device(jax.devices('cpu')[1]):\n"
        "  r = jmoga.minimize(jmoga.problems.zdt1(2), jmoga.NSGA2(4), key=0, generations=2)\n"
        "print(r.evaluations)"
    )
    flags = {"XLA_FLAGS": f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count=2"}
    assert output_of(spawn("-c", script, tmp_path, environment=flags)).strip() == "8"


def test_a_path_is_the_same_however_it_was_joined():
    joined, whole, other = (
        Identity({"params": path}).digest for path in (Path("a") / "b", Path("a/b"), Path("a/c"))
    )
    assert joined == whole != other
