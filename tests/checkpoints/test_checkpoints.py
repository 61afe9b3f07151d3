import functools
import json
import multiprocessing
import os
import shutil
import time

import numpy as np
import pytest
import resumable
from support import ALGORITHMS, SIZE, TESTS, assert_same, output_of, problem, solve, spawn

import jmoga

VERSION_1 = [
    kind for kind in ALGORITHMS if (TESTS / f"data/version-1/{kind.__name__}.npz").exists()
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


def run(path, generations=10, posed=None, algorithm=None, key=0, **options):
    algorithm = algorithm or jmoga.NSGA2(SIZE)
    return jmoga.minimize(
        posed or problem(), algorithm, key=key, generations=generations, checkpoint=path, **options
    )


def stored_generation(path):
    with np.load(path) as arrays:
        return arrays["run.generation"]


@pytest.mark.slow
def test_ten_ten_and_ten_across_processes_equal_thirty(tmp_path):
    resumable.stage(tmp_path, 10)
    output_of(spawn(resumable.__file__, tmp_path, 20))
    for kind in ALGORITHMS:
        assert stored_generation(tmp_path / kind.__name__) == 20
        seen = []
        resumed = run(tmp_path / kind.__name__, 30, algorithm=kind(SIZE), callback=seen.append)
        assert len(seen) == 10
        assert_same(resumed, solve(kind, 30))


@pytest.mark.slow
def test_a_run_killed_at_twenty_random_moments_ends_the_same(path):
    reached, processes = [0], multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["jmoga"])  # so that it is imported once
    for delay in np.random.default_rng(0).uniform(0, 0.03, 20):
        reports, sender = processes.Pipe(duplex=False)
        child = processes.Process(target=resumable.forever, args=(path, sender), daemon=True)
        child.start()
        sender.close()
        first, _ = reports.recv(), reports.recv()
        time.sleep(delay)
        child.kill()
        child.join()
        assert first == reached[-1] + 1
        reached.append(stored_generation(path))
    assert np.all(np.diff(reached) > 0)
    assert_same(run(path, reached[-1] + 50), solve(jmoga.NSGA2, reached[-1] + 50))


def test_a_failed_write_keeps_the_previous_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    run(path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert run(path, 20).generations == 20
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def assert_refused(path, message, **options):
    before = path.read_bytes()
    with pytest.raises(jmoga.CheckpointError, match=message) as caught:
        run(path, **options)
    assert str(path) in str(caught.value)
    assert path.read_bytes() == before


def test_damaged_files_are_refused_and_left_alone(path):
    run(path)
    whole = path.read_bytes()
    place = whole.index(b"run.state.population.x") + 300
    flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
    for damaged in (b"", b"x0,x1\n", whole[: len(whole) // 2], flipped):
        path.write_bytes(damaged)
        assert_refused(path, "damaged")


def test_a_newer_format_is_refused(path):
    with open(path, "wb") as file:
        np.savez(file, header=json.dumps({"format": "jmoga checkpoint", "version": 99}))
    assert_refused(path, "newer format version 99")


def test_another_run_is_refused_by_what_differs(path):
    run(path)
    usual, encoding = problem(), jmoga.RealCoded(crossover_rate=0.5)
    other = jmoga.Problem(lambda x, params: x[:2], usual.space, params=usual.params)
    assert_refused(path, "its key", key=1)
    assert_refused(path, "its bounds", posed=problem(upper=(1, 1, 2)))
    assert_refused(path, "its params", posed=problem(least_x0=0.1))
    assert_refused(path, "algorithm is NSGA2, not SPEA2", algorithm=jmoga.SPEA2(SIZE))
    assert_refused(
        path, "crossover_rate is 0.9, not 0.5", algorithm=jmoga.NSGA2(SIZE, encoding=encoding)
    )
    assert_refused(path, "gives other values", posed=other)
    assert_refused(path, "already past this budget", generations=5)


@pytest.mark.slow
def test_a_batch_extends_with_its_history(path):
    history = {"volume": functools.partial(jmoga.indicators.hypervolume, reference=np.full(2, 9.0))}
    batch = functools.partial(
        jmoga.minimize_batch, problem(), jmoga.NSGA2(SIZE), key=0, runs=40, history=history
    )
    batch(generations=4, checkpoint=path)
    assert stored_generation(path).tolist() == [4] * 40
    assert_same(batch(generations=9, checkpoint=path), batch(generations=9))


def test_a_host_run_resumes_after_its_function_raised(path):
    def simulate(x):
        calls.append(x)
        if len(calls) == 30:
            raise ConnectionError
        return jmoga.Evaluation(x, aux={"total": x.sum()})

    calls, posed = [], jmoga.Problem(simulate, jmoga.Real(0, 1, shape=2), host=True)
    with pytest.raises(ConnectionError):
        run(path, 6, posed, jmoga.NSGA2(8))
    resumed = run(path, 6, posed, jmoga.NSGA2(8))
    assert len(calls) == 6 * 8 + 1
    assert_same(resumed, run(None, 6, posed, jmoga.NSGA2(8)))


@pytest.mark.parametrize("kind", VERSION_1, ids=lambda kind: kind.__name__)
def test_version_one_files_open(kind, path):
    """The files were written under JAX 0.10, and must never be written again."""
    shutil.copy(TESTS / f"data/version-1/{kind.__name__}.npz", path)
    with np.load(path) as arrays:
        valid = np.isfinite(arrays["run.state.population.violation"])
        stored = arrays["run.state.population.x"][valid]
    members = run(path, 10, algorithm=kind(SIZE)).population()
    assert sorted(members.x.tolist()) == sorted(stored.tolist())
    assert run(path, 15, algorithm=kind(SIZE)).generations == 15
