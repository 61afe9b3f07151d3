"""A worker computes what the caller's process would, whatever its function does."""

import importlib
import os
import sys
import textwrap
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import jax
import numpy as np
import pytest
from support import output_of, spawn

import jmoga
from jmoga._core import contexts, hardware

ALGORITHM, SPACE = jmoga.NSGA2(4), jmoga.Real(0, 1, shape=2)
PLANT = """
import threading
import {name}_tables as tables

LOAD, SETTINGS, HANDLE = 1, {{"gain": 1}}, 0.5

class Model:
    SCALE = 1

    def __init__(self):
        self.lock, self.mass = threading.Lock(), 1

    def factor(self):
        return self.SCALE * self.mass

MODEL = Model()

def offset():
    return 0

def simulate(x, settings=SETTINGS):
    import {name}_late as late
    return [LOAD * settings["gain"] * MODEL.factor() * tables.DENSITY * late.AGE + offset(), x[0]]

class Diverged(Exception):
    def __init__(self, step, residual):
        super().__init__(f"residual {{residual}} at step {{step}}")

def diverge(x):
    raise Diverged(3, 0.5)
"""


def solve(function, **options):
    problem = jmoga.Problem(function, SPACE, host=True)
    return jmoga.minimize(problem, ALGORITHM, key=0, generations=1, **options).evaluated()


@pytest.fixture
def plant(tmp_path, monkeypatch):
    name = f"plant_{abs(hash(tmp_path))}"
    files = {"": PLANT.format(name=name), "_tables": "DENSITY = 1", "_late": "AGE = 1"}
    for suffix, text in files.items():
        (tmp_path / f"{name}{suffix}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module(name)


def test_a_worker_has_the_modules_as_they_are_now(plant):
    plant.LOAD, plant.SETTINGS["gain"], plant.Model.SCALE, plant.MODEL.mass = 2, 3, 5, 7
    plant.tables.DENSITY, plant.offset = 11, lambda: 1
    importlib.import_module(f"{plant.__name__}_late").AGE = 13
    with open(plant.__file__) as file:
        source = file.read()
    with open(plant.__file__, "w") as file:
        file.write(source.replace("SCALE * self.mass", "SCALE * self.mass * 1000"))
    assert solve(plant.simulate, timeout=1e10).objectives[:, 0].tolist() == [30031] * 4


def test_a_lambda_does_not_make_a_worker_import_its_module():
    found = solve(lambda x: [__name__ in sys.modules, "jax" in sys.modules], workers=1)
    assert not found.objectives.any()


def test_what_cannot_be_carried_over_is_refused_by_name(plant):
    plant.HANDLE = (value for value in [1.5])
    with pytest.raises(TypeError, match=rf"{plant.__name__}\.HANDLE .* cannot be sent"):
        solve(plant.simulate, workers=1)


def test_an_exception_with_its_own_constructor_keeps_its_message(plant):
    with pytest.raises(plant.Diverged, match=r"residual 0\.5 at step 3"):
        solve(plant.diverge, workers=1)


@pytest.mark.slow
def test_such_an_exception_does_not_break_a_process_pool(plant):
    pool = ProcessPoolExecutor(1, get_context("spawn"))
    with pool, pytest.raises(plant.Diverged, match="at step 3"):
        solve(plant.diverge, executor=pool)


def test_workers_and_threads_have_the_callers_precision():
    def function(x):
        import jax.numpy as jnp

        return [jnp.ones(()).dtype.itemsize, x[0]]

    with jax.enable_x64(True), ThreadPoolExecutor(1) as pool:
        for options in ({"workers": 1}, {"executor": pool}):
            assert solve(function, **options).objectives[:, 0].tolist() == [8] * 4


def test_workers_share_the_cores_and_a_gpu(monkeypatch):
    def function(x):
        preallocates = os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] != "false"
        return [int(os.environ["OMP_NUM_THREADS"]), preallocates]

    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(hardware, "cores", lambda: 8)
    assert solve(function, workers=2).objectives.tolist() == [[4, 0]] * 4


def test_the_search_stays_on_the_cpu_and_the_function_keeps_its_device(monkeypatch):
    from jmoga._engine.search.stepper import Stepper

    def noting(self, *arguments):
        searched_on.append(jax.default_device.value)
        return absorb(self, *arguments)

    def function(x):
        called_on.append(jax.default_device.value)
        return x

    searched_on, called_on, absorb = [], [], Stepper.absorb
    monkeypatch.setattr(Stepper, "absorb", noting)
    monkeypatch.setattr(contexts.hardware, "is_cpu", lambda device: jax.default_device.value)
    solve(function)
    assert (set(searched_on), set(called_on)) == ({jax.devices("cpu")[0]}, {None})


def test_a_death_is_noticed_although_a_child_holds_the_pipe():
    def function(x):
        if x[0] == max_x:
            if os.fork() == 0:
                time.sleep(600)
            os._exit(1)
        return x

    max_x = solve(lambda x: x).x[:, 0].max()
    assert sorted(solve(function, workers=1).failure) == ["", "", "", "its worker died"]


def test_the_clock_of_a_timeout_starts_with_the_call():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(time.sleep, 3)
        assert not any(solve(lambda x: x, executor=pool, timeout=1).failure)


def test_a_function_that_changes_folder_moves_no_file(tmp_path, monkeypatch):
    def function(x):
        os.chdir(tmp_path / "case")
        return x

    (tmp_path / "case").mkdir()
    (tmp_path / "case/run.npz").write_text("the simulator's")
    monkeypatch.chdir(tmp_path)
    solve(function, checkpoint="run.npz")
    assert [path.read_text() for path in (tmp_path / "case").iterdir()] == ["the simulator's"]
    assert len(jmoga.load(tmp_path / "run.npz").evaluated()) == 4


def run_script(script):
    prelude = "import os, subprocess, jmoga\nSPACE = jmoga.Real(0, 1, shape=2)\n"
    return output_of(spawn("-c", prelude + textwrap.dedent(script)))


@pytest.mark.slow
def test_each_worker_takes_few_open_files():
    """In the proportion of 125 workers under the usual limit of 1,024, and with room to spare."""
    script = """
    import resource, time
    resource.setrlimit(resource.RLIMIT_NOFILE, (140, 140))
    problem = jmoga.Problem(lambda x: time.sleep(4) or [os.getpid(), 0], SPACE, host=True)
    result = jmoga.minimize(problem, jmoga.NSGA2(24), key=0, generations=1, workers=24)
    print(len(set(result.evaluated().objectives[:, 0])))
    """
    assert run_script(script).strip() == "24"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it opens a pseudo-terminal as Linux does")
def test_a_simulator_may_touch_the_terminal():
    script = """
    import fcntl, termios
    os.setsid()
    _, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSCTTY, 0)
    def function(x):
        return [subprocess.call("stty sane < /dev/tty", shell=True), x[0]]
    problem = jmoga.Problem(function, SPACE, host=True)
    result = jmoga.minimize(problem, jmoga.NSGA2(4), key=0, generations=1, timeout=20)
    print(result.evaluated().objectives[:, 0].tolist(), flush=True)
    os._exit(0)
    """
    assert run_script(script).strip() == "[0.0, 0.0, 0.0, 0.0]"


@pytest.mark.slow
def test_on_dask_a_design_that_kills_every_worker_is_one_failure():
    import dask
    from dask.distributed import Client

    deadly = solve(lambda x: x).x[0, 0]
    sizes = {"n_workers": 1, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        Client(**sizes, dashboard_address=None, host="127.0.0.1") as client,
    ):
        executor = client.get_executor(pure=False)
        found = solve(lambda x: os._exit(1) if x[0] == deadly else x, executor=executor, timeout=99)
    assert found.failure.tolist() == ["its worker died", "", "", ""]
    np.testing.assert_array_equal(found.objectives[1:], found.x[1:])
