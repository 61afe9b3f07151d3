"""An interrupt at any line loses no call, repeats none, and changes no result.

The suite tries a drawn slice of the lines. With JMOGA_EVERY_LINE=1 it tries them all.
"""

import os
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from interrupting import Lines

import jmoga

ALGORITHM, SPACE, GENERATIONS = jmoga.NSGA2(4), jmoga.Real(0, 1, shape=2), 3
BUDGET = ALGORITHM.population_size * GENERATIONS
OPTIONS = {"key": 0, "generations": GENERATIONS}


def costs(x):
    return [x[0], 1 - x[0] + x[1]]


def by_minimize(path, calls, **options):
    def function(x):
        calls.append(tuple(x))
        if len(calls) % 4 == 2 and "catch" in options:
            raise ArithmeticError
        return costs(x)

    problem = jmoga.Problem(function, SPACE, host=True)
    return jmoga.minimize(problem, ALGORITHM, checkpoint=path, **OPTIONS, **options)


def again_if_interrupted(action, *arguments):
    try:
        return action(*arguments)
    except KeyboardInterrupt:
        return action(*arguments)


def by_ask_tell(path, calls, asynchronous=False):
    lab = jmoga.AskTell(SPACE, ALGORITHM, checkpoint=path, asynchronous=asynchronous, **OPTIONS)
    while not again_if_interrupted(lambda: lab.done):
        x = again_if_interrupted(lab.ask, *[3] * asynchronous)
        calls += map(tuple, x)
        again_if_interrupted(lab.tell, list(map(costs, x)), *[x] * asynchronous)
    return again_if_interrupted(lab.result)


WAYS = {
    "synchronous": (by_minimize, {}),
    "caught": (by_minimize, {"catch": ArithmeticError}),
    "asynchronous": (by_minimize, {"asynchronous": True}),
    "ask_tell": (by_ask_tell, {}),
    "asynchronous ask_tell": (by_ask_tell, {"asynchronous": True}),
}


@pytest.mark.parametrize("way", WAYS)
def test_an_interrupt_at_any_line(way, tmp_path):
    warnings.filterwarnings("ignore", "interrupted|since")
    run, options = WAYS[way]

    def watched(due):
        calls, result, path = [], None, tmp_path / str(due)
        lines = Lines(lambda: len(calls) > ALGORITHM.population_size, due)
        try:
            with lines.watching():
                result = run(path, calls, **options)
        except KeyboardInterrupt:  # after the last generation, when all has been saved
            assert len(calls) == BUDGET, lines.seen[-1]
        return lines, calls, result, path

    unbroken = run(None, [], **options)
    run(tmp_path / "warm", [], **options)
    visits = watched(None)[0].first_and_last_visits()
    assert len(visits) > 500
    for due in visits if "JMOGA_EVERY_LINE" in os.environ else random.Random(0).sample(visits, 40):
        lines, calls, result, path = watched(due)
        where = lines.seen[-1]
        assert not jax.config.jax_enable_x64, where
        if result is not None:
            assert list(map(tuple, result.evaluated().x)) == calls, where
        resumed = run(path, calls, **options)
        assert len(calls) == len(set(calls)) == resumed.evaluations == BUDGET, where
        if not options.get("asynchronous"):
            np.testing.assert_array_equal(resumed.evaluated().x, unbroken.evaluated().x, str(where))
            np.testing.assert_array_equal(resumed.objectives, unbroken.objectives, str(where))


@pytest.mark.parametrize("n_calls", [3, 7])
def test_without_a_checkpoint_every_finished_call_is_returned(n_calls):
    calls = []

    def function(x):
        if len(calls) == n_calls:
            raise KeyboardInterrupt
        calls.append(x)
        return costs(x)

    with pytest.warns(RuntimeWarning, match="interrupted"):
        result = jmoga.minimize(jmoga.Problem(function, SPACE, host=True), ALGORITHM, key=0)
    np.testing.assert_array_equal(result.evaluated().x, calls)
    assert result.evaluations == n_calls


def test_a_call_that_the_same_interrupt_made_fail_is_made_again(tmp_path, monkeypatch):
    from jmoga._host.dispatch import Dispatcher

    def run(function):
        with ThreadPoolExecutor(4) as pool:
            problem = jmoga.Problem(lambda x: function[0](x), SPACE, host=True)
            return jmoga.minimize(
                problem, ALGORITHM, executor=pool, checkpoint=tmp_path / "run", **OPTIONS
            )

    def interrupted(self):
        for future in list(self._running):
            future.result()
        raise KeyboardInterrupt

    warnings.filterwarnings("ignore", "interrupted|since")
    with monkeypatch.context() as patch:
        patch.setattr(Dispatcher, "_wait_for_workers", interrupted)
        partial = run([lambda x: costs(x) if x[0] < 0.5 else None])
    assert 0 < partial.evaluations < 4
    assert run([costs]).failures == 0


def test_four_threads_share_an_asynchronous_ask_tell():
    lab = jmoga.AskTell(SPACE, ALGORITHM, key=0, evaluations=400, asynchronous=True)
    told, start = [], threading.Barrier(4)

    def work(_):
        start.wait()
        for _ in range(98):
            x = lab.ask(1)
            lab.tell([costs(x[0])], x=x)
            told.append(tuple(x[0]))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert sorted(map(tuple, lab.result().evaluated().x)) == sorted(set(told))
    assert len(told) == lab.result().evaluations == 392
