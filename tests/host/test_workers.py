"""Simulators that hang, raise and die."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import unruly
from support import TESTS, assert_same, output_of, spawn

import jmoga

SPACE, SMALL = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(8)


def solve(function, params=None, vectorized=False, **options):
    problem = jmoga.Problem(function, SPACE, host=True, params=params, vectorized=vectorized)
    return jmoga.minimize(problem, SMALL, key=0, **{"generations": 3} | options)


def survivors(pids):
    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while (left := list(filter(alive, pids))) and time.monotonic() < deadline:
        time.sleep(0.05)
    return left


def test_a_pool_takes_a_lambda_gets_its_params_once_and_changes_nothing(tmp_path):
    class Counted:
        def __reduce__(self):
            return eval, (f"open({str(tmp_path / 'copies')!r}, 'a').write('.')",)

    found = solve(lambda x, one: [x[0], one - x[0] + x[1]], Counted(), workers=2)
    assert_same(found, solve(lambda x: [x[0], 1 - x[0] + x[1]]))
    assert (tmp_path / "copies").read_text() in (".", "..")


SPAWNING = """
import multiprocessing
from jmoga._host.pool import Pool
from jmoga._host.remote import Work

def double(x):
    return 2 * x

def work():
    pool = Pool(1, Work(double, (), ()), None)
    print(pool.submit(21, None).result())
    pool.close()

if __name__ == "__main__":
    multiprocessing.get_context("spawn").Process(target=work).start()
"""


def test_a_pool_in_a_spawned_process_takes_the_scripts_functions(tmp_path):
    (tmp_path / "script.py").write_text(SPAWNING)
    assert output_of(spawn(tmp_path / "script.py")).strip() == "(True, 42)"


def test_an_exception_keeps_its_traceback_and_what_cannot_be_sent_is_named():
    with pytest.raises(ZeroDivisionError) as caught:
        solve(lambda x: 1 // 0, workers=1, catch=KeyError)
    assert "<lambda>" in str(caught.value.__cause__)
    with pytest.raises(TypeError, match="cannot be sent to a worker"):
        solve(lambda x, lock: x, threading.Lock(), workers=1)
    with pytest.raises(ValueError, match=r"every evaluation failed.*\(KeyError: 'mesh'\)"):
        solve(lambda x: {}["mesh"], catch=KeyError)


def check_unruly(result, folder):
    table = result.evaluated()
    assert result.evaluations == len(table) == unruly.BUDGET
    assert table.failure.tolist() == list(map(unruly.fate, table.x))
    assert set(table.failure) == {"", *unruly.FATES}
    assert survivors(unruly.processes(folder)) == []


@pytest.mark.parametrize("asynchronous", [False, True])
def test_hangs_exceptions_and_deaths_fail_only_their_own_calls(tmp_path, asynchronous):
    result = unruly.run(tmp_path, asynchronous)
    check_unruly(result, tmp_path)
    result.save(tmp_path / "result")
    for name in ("result", "run"):
        loaded = jmoga.load(tmp_path / name).evaluated()
        assert loaded.columns()["failure"].tolist() == result.evaluated().failure.tolist()


def kill_and_resume(folder, kills, asynchronous):
    """Returns how many calls that had ended were not yet recorded at a kill."""
    random = np.random.default_rng(0)
    for calls in np.sort(random.integers(1, unruly.BUDGET - 5, kills)):
        with spawn(TESTS / "host/unruly.py", folder, int(asynchronous)) as child:
            wanted = max(calls, len(unruly.lines(folder / "begun")) + 1)
            while child.poll() is None and len(unruly.lines(folder / "begun")) < wanted:
                time.sleep(0.001)
            time.sleep(random.uniform(0, 0.02))
            family = psutil.Process(child.pid).children(True) if child.poll() is None else []
            child.kill()
        assert survivors([each.pid for each in family] + unruly.processes(folder)) == []
    result = unruly.run(folder, asynchronous)
    check_unruly(result, folder)
    ended = unruly.lines(folder / "ended")
    return len(ended) - np.sum(result.evaluated().failure == "")


@pytest.mark.slow
def test_a_kill_leaves_no_process_and_costs_only_the_calls_under_way(tmp_path):
    assert 0 <= kill_and_resume(tmp_path, 2, True) <= 2 * unruly.WORKERS


@pytest.fixture
def hang():
    """Blocks until the test ends."""
    released = threading.Event()
    yield lambda: released.wait(300)
    released.set()


def hanging_at(calls, hang):
    count = iter(range(999))

    def function(x):
        if next(count) in calls:
            hang()
        return np.stack([x[..., 0], 1 - x[..., 0] + x[..., 1]], axis=-1)

    return function


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_executors_late_call_is_abandoned(hang, vectorized):
    options = {"executor": ThreadPoolExecutor(2), "timeout": 0.5, "vectorized": vectorized}
    result = solve(hanging_at([3], hang), **options)
    assert result.evaluations == 24
    assert set(result.evaluated().failure) == {"", "timed out after 0.5 s"}
    assert result.failures == (4 if vectorized else 1)


def test_a_run_stops_when_abandoned_calls_hold_every_worker(hang):
    with pytest.warns(RuntimeWarning, match="hold every worker"):
        result = solve(hanging_at([10], hang), executor=ThreadPoolExecutor(1), timeout=0.2)
    assert (result.status, result.evaluations, result.failures) == ("interrupted", 11, 1)


@pytest.mark.parametrize("way", ["plain", "threads", "asynchronous"])
@pytest.mark.parametrize("place", [0, 11])
@pytest.mark.slow
def test_the_time_limit_does_not_wait_for_a_hung_call(hang, way, place):
    solve(hanging_at([], hang))
    options = {"executor": ThreadPoolExecutor(1) if way != "plain" else None, "time_limit": 2}
    result = solve(hanging_at([place], hang), asynchronous=way == "asynchronous", **options)
    assert (result.status, result.evaluations) == ("time_limit", place)
    assert result.mask.any() == bool(place)


def test_ctrl_c_does_not_wait_for_a_hung_call(tmp_path, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    parent, marker = os.getpid(), tmp_path / "calls"

    def function(x):
        with open(marker, "a") as file:
            file.write(f"{os.getpid()}\n")
        if len(marker.read_text().split()) == 12:
            subprocess.run(["sh", "-c", f"echo $$ >> {marker}; kill -INT {parent}; sleep 300"])
        return [x[0], -x[0]]

    with pytest.warns(RuntimeWarning, match="interrupted"):
        result = solve(function, workers=1, checkpoint=tmp_path / "run")
    assert (result.status, result.evaluations) == ("interrupted", 11)
    assert survivors(map(int, marker.read_text().split())) == []


@pytest.mark.slow
def test_a_run_that_resumes_with_more_workers_uses_them(tmp_path):
    def function(x):
        if barrier is not None:
            barrier.wait(100)
        return [x[0], 1 - x[0] + x[1]]

    def run(evaluations, **options):
        problem = jmoga.Problem(function, SPACE, host=True)
        with pytest.warns(RuntimeWarning) if barrier else contextlib.nullcontext():
            return jmoga.minimize(
                problem, key=0, evaluations=evaluations, checkpoint=tmp_path / "run", **options
            )

    barrier = None
    first = run(50)
    barrier = threading.Barrier(8)
    result = run(66, executor=ThreadPoolExecutor(8))
    assert result.evaluations == 66
    np.testing.assert_array_equal(result.evaluated().x[:50], first.evaluated().x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 2, "executor": ThreadPoolExecutor()}, "not both"),
        ({"timeout": 0}, "timeout must be above 0"),
        ({"catch": ValueError()}, "catch must be an exception's class"),
        ({"known": np.ones((3, 2))}, "use initial"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(np.cos, **options)


@pytest.mark.parametrize("name", ["workers", "asynchronous", "timeout", "catch", "known"])
def test_a_compiled_function_refuses_them(name):
    value = {"asynchronous": True, "catch": KeyError}.get(name, 1)
    with pytest.raises(ValueError, match=f"{name} is for a host=True function"):
        jmoga.minimize(jmoga.problems.zdt1(), key=0, **{name: value})
