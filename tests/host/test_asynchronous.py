"""Points that go out at any time, and outputs that come back in any order."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import assert_is_front

import jmoga

SPACE, SMALL = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(8)


def line(x):
    return np.stack([x[..., 0], 1 - x[..., 0] + x[..., 1]], axis=-1)


def lab(algorithm=SMALL, **options):
    return jmoga.AskTell(
        SPACE, algorithm, key=0, asynchronous=True, **{"evaluations": 48} | options
    )


def assert_true(points):
    np.testing.assert_array_equal(points.objectives, line(points.x))


@pytest.mark.parametrize("algorithm", [SMALL, None])
def test_the_others_go_on_while_one_call_waits_and_none_comes_near_it(algorithm):
    def simulate(x):
        calls.append(x)
        if len(calls) == 48:
            last_has_begun.set()
        if x is calls[12 % len(calls)] and len(calls) > 12:
            assert last_has_begun.wait(200)
        return line(x)

    calls, last_has_begun = [], threading.Event()
    with ThreadPoolExecutor(3) as pool:
        result = jmoga.minimize(
            jmoga.Problem(simulate, SPACE, host=True), algorithm, key=0,
            evaluations=48 if algorithm else 50, executor=pool, asynchronous=True,
        )  # fmt: skip
    assert result.evaluations == len(calls) == len(result.evaluated()) == (48 if algorithm else 50)
    assert result.status == "evaluations"
    assert np.abs(np.array(calls[13:48]) - calls[12]).max(axis=1).min() > 0.001
    assert_true(result.evaluated())
    assert_is_front(result.front().objectives)


def test_any_number_is_asked_and_any_points_are_told(tmp_path):
    run = lab(checkpoint=tmp_path / "run")
    x = run.ask(13)
    assert x.shape == (13, 2)
    run.tell(line(x[[7, 2]]), x=x[[7, 2]])
    run.tell(line(x[0]), x=x[0])
    run.tell(None, x=x[1])
    mine = np.array([0.5, 0.0])
    run.tell([line(mine)], x=[mine])
    assert (run.result().evaluations, run.result().failures) == (5, 1)
    waiting = np.delete(x, [0, 1, 2, 7], axis=0)
    np.testing.assert_array_equal(run.pending, waiting)

    run = lab(checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(run.pending, waiting)
    rounded = pd.DataFrame(waiting.round(7), columns=["x[0]", "x[1]"])
    run.tell(line(rounded.to_numpy()), x=rounded)
    assert len(run.pending) == 0
    for result in (run.result(), jmoga.load(tmp_path / "run")):
        assert result.evaluations == len(result.evaluated()) == 14
        assert mine.tolist() in result.front().x.tolist()
        assert_true(result.front())
    assert len(run.ask(100)) == 48 - 14
    assert len(run.ask()) == 0
    assert not run.done
    run.tell(line(run.pending))
    assert run.done
    assert len(np.unique(run.result().evaluated().x, axis=0)) == run.result().evaluations == 48


def test_a_bad_tell_changes_nothing_and_a_repeat_is_kept():
    run = lab()
    x = run.ask(3)
    with pytest.raises(ValueError, match="must have 3 rows"):
        run.tell(line(x[:2]), x=x)
    with pytest.raises(ValueError, match=r"row 0 of x: variable x\[0\] is 2, outside"):
        run.tell([1.0, 2.0], x=[2.0, 0.0])
    assert len(run.pending) == 3
    run.tell(line(x[[0, 0]]), x=x[[0, 0]])
    assert len(run.result().evaluated()) == 2
    with pytest.raises(ValueError, match="asynchronous=True"):
        jmoga.AskTell(SPACE, SMALL, key=0).ask(3)


@pytest.mark.parametrize("kind", [jmoga.MOEAD, jmoga.FMOGA, jmoga.NPGA, jmoga.Osyczka])
def test_an_algorithm_of_whole_generations_is_refused(kind):
    with pytest.raises(ValueError, match="needs whole generations"):
        lab(kind(8), evaluations=480)


def test_start_points_come_first_also_after_a_restart(tmp_path):
    starts = np.c_[np.linspace(0, 0.001, 12), np.zeros(12)]
    run = lab(initial=starts, checkpoint=tmp_path / "run")
    run.tell(line(first := run.ask(9)))
    rest = lab(initial=starts, checkpoint=tmp_path / "run").ask(3)
    np.testing.assert_array_equal(np.r_[first, rest], starts)


def test_a_small_space_is_used_up():
    problem = jmoga.Problem(lambda n: [n, -n], jmoga.Integer(0, 19), host=True)
    result = jmoga.minimize(problem, SMALL, key=0, asynchronous=True)
    assert (result.status, result.evaluations) == ("exhausted", 20)
    assert sorted(result.evaluated().x) == list(range(20))


@pytest.mark.parametrize("first", [False, True])
def test_a_run_resumes_in_the_other_mode_with_all_its_calls(tmp_path, first):
    def simulate(x):
        time.sleep(0.01 * x[0])
        if next(count) == 13:
            raise ConnectionError
        ended.append(tuple(x))
        return line(x)

    def run(asynchronous):
        with ThreadPoolExecutor(3) as pool:
            return jmoga.minimize(
                jmoga.Problem(simulate, SPACE, host=True), SMALL, key=0, evaluations=48,
                executor=pool, asynchronous=asynchronous, checkpoint=tmp_path / "run",
            )  # fmt: skip

    count, ended = iter(range(999)), []
    with pytest.raises(ConnectionError):
        run(first)
    kept = set(map(tuple, jmoga.load(tmp_path / "run").evaluated().x))
    result = run(not first)
    assert result.evaluations == len(result.evaluated()) == 48
    assert len(kept) >= 11
    assert kept <= set(map(tuple, result.evaluated().x))
    assert all(ended.count(point) == 1 for point in kept)
    np.testing.assert_array_equal(jmoga.load(tmp_path / "run").evaluated().x, result.evaluated().x)
