"""A host run's calls are never mixed up or lost."""

import multiprocessing
import os
import shutil
import signal
import stat
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import released
from support import TESTS, assert_same, spawn

import jmoga
from jmoga._storage.record import results

BOX, SMALL = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(8)
pytestmark = pytest.mark.filterwarnings("ignore:since .* was saved", "ignore:.*its old format")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


def line(x):
    return jmoga.Evaluation([x[0], 1 - x[0] + x[1]], ge_zero=x[0] - 0.3)


def solve(function, path=None, generations=8, executor=None, space=BOX, **options):
    problem = jmoga.Problem(function, space, host=True, **options)
    return jmoga.minimize(
        problem, SMALL, key=0, generations=generations, checkpoint=path, executor=executor
    )


def assert_true_table(table):
    sound = table[table.violation < np.inf]
    np.testing.assert_array_equal(sound.objectives[:, 0], sound.x[:, 0])
    np.testing.assert_allclose(sound.violation, np.maximum(0.3 - sound.x[:, 0], 0))


@pytest.mark.parametrize("failure", [None, [np.nan], np.nan, [np.inf] * 3])
@pytest.mark.parametrize("told", [False, True])
def test_a_first_generation_that_fails_in_any_shape(path, failure, told):
    calls = iter(range(1000))

    def function(x):
        return failure if next(calls) < 8 else line(x)

    if told:
        for generations in (1, 3, 8):
            run = jmoga.AskTell(BOX, SMALL, key=0, generations=generations, checkpoint=path)
            while not run.done:
                run.tell(list(map(function, run.ask())))
    result = run.result() if told else solve(function, path)
    assert (result.evaluations, result.failures) == (64, 8)
    for table in (result.evaluated(), jmoga.load(path).evaluated()):
        assert len(table) == 64
        assert_true_table(table)


def test_a_function_that_never_returns_anything_is_stopped():
    calls = []
    with pytest.raises(ValueError, match="number of objectives is unknown"):
        solve(calls.append, generations=300)
    assert len(calls) == 104


@pytest.mark.parametrize(("forgetful", "repeats"), [(45, 1), (5, 1), (1, 2)])
def test_a_call_that_forgets_its_constraint_is_made_again(path, forgetful, repeats):
    def function(x):
        calls.append(x)
        return line(x).objectives if len(calls) == forgetful else line(x)

    calls = []
    with pytest.raises(ValueError, match="same shapes for every candidate"):
        solve(function, path)
    resumed = solve(function, path)
    assert len(calls) == 64 + repeats
    assert_same(resumed, solve(line))
    assert len(jmoga.load(path).evaluated()) == 64
    assert_true_table(jmoga.load(path).evaluated())


def test_text_in_aux_is_refused_after_one_call():
    calls = []
    with pytest.raises(TypeError, match="aux must hold numbers"):
        solve(lambda x: calls.append(x) or jmoga.Evaluation(x, aux="fine"))
    assert len(calls) == 1


def test_a_buffer_is_copied_in_its_thread():
    local = threading.local()

    def function(x):
        buffer = vars(local).setdefault("buffer", np.zeros(2))
        buffer[:] = x
        return buffer

    with ThreadPoolExecutor(3) as pool:
        table = solve(function, executor=pool).evaluated()
    np.testing.assert_array_equal(table.objectives, table.x)


def test_dask_gives_the_function_its_seed_and_its_params():
    from dask.distributed import Client

    def function(x, params, key):
        return x + params["shift"][0] + np.random.default_rng(key).random(2)

    options = {"stochastic": True, "params": {"shift": [1.0, (min, 2)]}, "generations": 2}
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp",
    }
    with Client(**settings) as client:
        result = solve(function, executor=client.get_executor(pure=False), **options)
    assert_same(result, solve(function, **options))


class Heavy:
    def __init__(self):
        self.data, self.copies = np.zeros(10**5), 0

    def __setstate__(self, state):
        Heavy.arrived = getattr(Heavy, "arrived", 0) + 1
        vars(self).update(state, copies=Heavy.arrived)


def count_copies(x, heavy):
    return jmoga.Evaluation(x, aux=heavy.copies)


def test_large_params_reach_each_worker_once():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert set(solve(count_copies, executor=pool, params=Heavy()).evaluated().aux) == {1}


@pytest.mark.parametrize("failing", [2, 7])
def test_a_vectorised_noisy_run_resumes_to_the_same_end(path, failing):
    def function(x, key):
        if next(calls) == failing:
            raise ConnectionError
        noise = np.random.default_rng(key).normal(size=len(x))
        return [x[:, 0] + noise, x[:, 1] - x[:, 0]]

    calls, options = iter(range(1000)), {"vectorized": True, "stochastic": True}
    with ThreadPoolExecutor(3) as pool:
        with pytest.raises(ConnectionError):
            solve(function, path, executor=pool, **options)
        assert_same(*(solve(function, each, executor=pool, **options) for each in (path, None)))


def test_a_discrete_run_loads_with_the_front_that_it_returned(path):
    weights = np.arange(1, 9)
    problem = jmoga.Problem(
        lambda x: [x @ weights, -x @ weights], jmoga.Integer(0, 1, shape=8), host=True
    )
    result = jmoga.minimize(problem, jmoga.NPGA(8), key=0, generations=20, checkpoint=path)
    assert len(result.front()) == 8
    np.testing.assert_equal(jmoga.load(path).front().columns(), result.front().columns())


def test_a_late_round_does_the_work_of_an_early_one(path, monkeypatch):
    """Bytes written, and the rows that a result looks at."""

    def counted(known, tolerance, trials, *rest):
        looked.append(len(trials))
        return as_rows(known, tolerance, trials, *rest)

    looked, sizes, as_rows = [], [], results._as_rows
    monkeypatch.setattr(results, "_as_rows", counted)
    run = jmoga.AskTell(jmoga.Integer(0, 10**6, shape=2), SMALL, key=0, checkpoint=path)
    for _ in range(60):
        run.tell(run.ask())
        run.result()
        sizes.append([file.stat().st_size for file in (path, path.with_name("run.journal"))])
    checkpoint, journal = np.transpose(sizes)
    assert np.ptp(checkpoint) < 50 and np.ptp(np.diff(journal)) < 20
    assert len(looked) == 60 and max(looked) < 20


def test_calls_and_their_folder_are_synced_while_the_next_takes_long(path, monkeypatch):
    def noting(descriptor):
        synced.append(os.fstat(descriptor))
        event.set()

    def function(x):
        if next(calls) == 4:
            size = path.with_name("run.journal").stat().st_size
            while not any(each.st_size == size for each in synced):
                assert event.wait(60)
                event.clear()
            assert any(stat.S_ISDIR(each.st_mode) for each in synced)
            raise ConnectionError
        return x

    synced, event, calls = [], threading.Event(), iter(range(99))
    monkeypatch.setattr(os, "fsync", noting)
    with pytest.raises(ConnectionError):
        solve(function, path)


HOLDER = """
import os, sys, time, jmoga
def function(x, shift):
    if next(calls) == 3:
        print(os.fork() or time.sleep(99), flush=True)
        time.sleep(99)
    return x + shift
calls = iter(range(9))
problem = jmoga.Problem(function, jmoga.Real(0, 1, shape=2), params=1, host=True)
jmoga.minimize(problem, jmoga.NSGA2(8), key=0, checkpoint=sys.argv[1])
"""


def test_a_second_writer_is_refused_and_a_killed_one_leaves_its_calls_and_no_lock(path):
    def function(x, shift):
        return x + shift

    function.__qualname__ = "function"
    with spawn("-c", HOLDER, path) as holder:
        orphan = int(holder.stdout.readline())  # as a forked pool's worker would be
        try:
            for shift in (1, 2):
                with pytest.raises(jmoga.CheckpointError, match="being written by another run"):
                    solve(function, path, params=shift)
            holder.kill(), holder.wait()
            table = jmoga.load(path).evaluated()
            np.testing.assert_array_equal(table.objectives, table.x + 1)
            assert len(table) == 3
            with pytest.raises(jmoga.CheckpointError, match="its params is 1, not 2"):
                solve(function, path, params=2)
            assert_same(solve(function, path, params=1), solve(function, params=1))
        finally:
            holder.kill(), os.kill(orphan, signal.SIGKILL)


def test_two_writers_in_one_process(path):
    first, second = (jmoga.AskTell(BOX, SMALL, key=key, checkpoint=path) for key in (0, 1))
    first.tell(first.ask())
    with pytest.raises(jmoga.CheckpointError, match="written by another run"):
        second.tell(second.ask())
    again = jmoga.AskTell(BOX, SMALL, key=0, checkpoint=path)
    again.tell(again.ask())
    with pytest.raises(jmoga.CheckpointError, match="written by another run"):
        first.tell(first.ask())
    assert len(jmoga.load(path).evaluated()) == 16
    with pytest.raises(jmoga.CheckpointError, match="being written"):
        solve(lambda x: solve(line, path.with_name("other")), path.with_name("other"))


def test_a_journal_belongs_to_one_run(tmp_path):
    for name in ("a", "b"):
        solve(line, tmp_path / name, 2)
    shutil.copy(tmp_path / "a.journal", tmp_path / "b.journal")
    with pytest.raises(jmoga.CheckpointError, match=r"journal .* is from another run"):
        solve(line, tmp_path / "b")
    (tmp_path / "b.journal").unlink()
    with pytest.warns(RuntimeWarning, match="16 calls are missing"):
        assert len(solve(line, tmp_path / "b").evaluated()) == 64 - 16
    (tmp_path / "a").unlink()
    assert_true_table(solve(lambda x: line(x), tmp_path / "a", 1).evaluated())
    assert len(jmoga.load(tmp_path / "a").evaluated()) == 8


def test_a_full_disk_delays_the_journal_and_loses_nothing(path, monkeypatch):
    def function(x):
        monkeypatch.undo() if next(calls) == 12 else None
        return line(x)

    def full(*arguments):
        raise OSError(28, "No space left on device")

    calls = iter(range(99))
    monkeypatch.setattr(os, "replace", full)
    with pytest.warns(RuntimeWarning, match="could not write the journal"):
        solve(function, path, 2)
    assert len(jmoga.load(path).evaluated()) == 16


@pytest.mark.parametrize("after", [5, 21])
def test_what_a_kill_left_of_the_last_release_opens_and_resumes(tmp_path, after):
    for file in TESTS.glob(f"data/journals-2/after-{after}.*"):
        shutil.copy(file, tmp_path)
    path, calls = tmp_path / f"after-{after}.npz", []
    table = jmoga.load(path).evaluated()
    sound = table[table.violation < np.inf]
    assert len(table) == after
    np.testing.assert_array_equal(sound.objectives, sound.x * [1, -1])
    resumed = released.killed(path, 6, calls=calls)
    assert len(calls) == 48 - after
    assert_same(resumed, released.killed(None, 6))
    np.testing.assert_equal(jmoga.load(path).evaluated().columns(), resumed.evaluated().columns())
    assert len(resumed.evaluated()) == 48


@pytest.mark.slow
def test_a_repair_that_hides_points_gives_a_true_status():
    def keep_three(x):
        return np.isin(np.arange(30), np.argsort(-x, kind="stable")[:3]).astype(int)

    space, weights = jmoga.Integer(0, 1, shape=30), np.arange(30)
    problem = jmoga.Problem(
        lambda x: [x @ weights, x @ weights**2], space, host=True, repair=keep_three
    )
    result = jmoga.minimize(problem, SMALL, key=0, generations=600)
    assert (result.status, result.evaluations < 4060) == ("no_new_point", True)
