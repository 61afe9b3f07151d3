"""Functions whose every call counts: none is wasted, and none is lost."""

import dataclasses
import os
import time

import killable
import numpy as np
import pytest
from support import TESTS, assert_same, spawn

import jmoga

SMALL = jmoga.NSGA2(8)


def bowls(x):
    if x[1] > 0.9:
        return None
    return jmoga.Evaluation([np.sum((x - 0.2) ** 2), np.sum((x - 0.6) ** 2)], ge_zero=x[0] - 0.3)


BOWLS = jmoga.Problem(bowls, jmoga.Real(0, 1, shape=5), host=True)


@pytest.mark.slow
def test_a_small_budget_gets_the_model(tmp_path):
    result = jmoga.minimize(BOWLS, key=0, evaluations=80, checkpoint=tmp_path / "run")
    plain, table = jmoga.minimize(BOWLS, SMALL, key=0, evaluations=400), result.evaluated()
    assert (result.algorithm, result.evaluations, len(table)) == ("SurrogateGA", 80, 80)
    assert 0 < result.failures == np.isnan(table.objectives[:, 0]).sum() < 15
    volumes = [jmoga.indicators.hypervolume(f, [1, 1]) for f in (result, table, plain)]
    assert volumes[0] == volumes[1] > volumes[2]
    longer = jmoga.AskTell(BOWLS, key=0, evaluations=5000, checkpoint=tmp_path / "run")
    assert (longer.result().objectives.shape, len(longer.ask())) == ((100, 2), 5)
    result.save(tmp_path / "result")
    for name in ("run", "result"):
        np.testing.assert_array_equal(jmoga.load(tmp_path / name).evaluated().x, table.x)


def test_a_larger_budget_begins_as_a_small_one_and_has_the_usual_shapes(tmp_path, monkeypatch):
    def run(evaluations, **options):
        return jmoga.minimize(BOWLS, key=0, evaluations=evaluations, **options)

    monkeypatch.setattr("jmoga._host.choosing.SMALL_BUDGET", 100)
    seen = []
    small = run(80, checkpoint=tmp_path / "run")
    whole = run(400, callback=lambda r: seen.append((r.generations, r.objectives.shape)))
    assert seen == [(generation, (100, 2)) for generation in (1, 2, 3, 4)]
    assert (whole.algorithm, whole.evaluations, whole.status) == ("IndicatorGA", 400, "evaluations")
    np.testing.assert_array_equal(whole.evaluated().x[:80], small.evaluated().x)
    for evaluations in (200, 400):
        extended = run(evaluations, checkpoint=tmp_path / "run")
    assert_same(extended, whole)
    np.testing.assert_array_equal(jmoga.load(tmp_path / "run").front().x, whole.front().x)
    assert jmoga.indicators.hypervolume(whole, [1, 1]) > jmoga.indicators.hypervolume(small, [1, 1])


@pytest.mark.parametrize("placeholder", [1e12, 100.0])
@pytest.mark.slow
def test_a_huge_value_for_a_failure_does_not_ruin_the_model(placeholder):
    def volume(function):
        result = jmoga.minimize(dataclasses.replace(BOWLS, fn=function), key=0, evaluations=80)
        return jmoga.indicators.hypervolume(result, [1, 1])

    def failing(value):
        return lambda x: bowls(x) if x.view(np.uint64).sum() % 7 else value

    huge = jmoga.Evaluation([placeholder] * 2, ge_zero=np.float64(0))
    assert volume(failing(huge)) > 0.98 * volume(failing(None))


@pytest.mark.slow
def test_the_model_serves_a_log_scaled_variable():
    """The front has x[1] at 0.01, which random steps do not find so closely."""

    def function(x):
        place, miss = np.log10(x[0]), np.log10(x[1] / 0.01) ** 2
        return [place + miss, miss - place]

    problem = jmoga.Problem(function, jmoga.Real(1e-4, 1, shape=2, log=True), host=True)
    table = jmoga.minimize(
        problem, jmoga.SurrogateGA(5, archive_size=40), key=0, evaluations=40
    ).evaluated()
    assert np.median(np.abs(np.log10(table.x[20:, 1] / 0.01))) < 0.05


def test_a_budget_of_few_generations_warns():
    with pytest.warns(RuntimeWarning, match="only 2 generation.*SurrogateGA"):
        jmoga.AskTell(BOWLS, SMALL, key=0, evaluations=20)


SMALL_SPACE = {
    "n": jmoga.Integer(0, 5, shape=2),
    "order": jmoga.Permutation(3),
}


@pytest.mark.parametrize(
    ("repair", "size"), [(None, 216), (lambda x: x | {"n": np.sort(x["n"])}, 126)]
)
def test_no_point_is_called_twice_until_the_space_is_used_up(repair, size):
    def cost(x):
        calls.append(str(x))
        return [x["n"][0], x["order"][0] - x["n"].sum()]

    calls = []
    result = jmoga.minimize(
        jmoga.Problem(cost, SMALL_SPACE, host=True, repair=repair), SMALL, key=0
    )
    assert len(calls) == len(set(calls)) == result.evaluations == size
    assert (result.status, result.failures, len(result.front())) == ("exhausted", 0, 6)


def test_ask_tell_goes_on_asking():
    run, asked = jmoga.AskTell(jmoga.Integer(0, 19), SMALL, key=0, generations=5), []
    while not run.done:
        asked.append(run.ask())
        run.tell(np.c_[asked[-1], -asked[-1]])
    assert list(map(len, asked)) == [8, 8, 4, 8, 8]
    assert sorted(np.concatenate(asked[:3])) == list(range(20))


def test_the_record_forgets_its_older_half(monkeypatch):
    monkeypatch.setattr("jmoga._storage.record.ledger.MOST_BYTES", 30_000)
    result = jmoga.minimize(BOWLS, SMALL, key=0, evaluations=400)
    assert 30 < len(result.evaluated()) < 130


@pytest.mark.parametrize("stop", [ConnectionError, KeyboardInterrupt])
@pytest.mark.parametrize("after", [3, 21])
def test_an_error_or_ctrl_c_and_a_torn_record_cost_one_call(tmp_path, stop, after):
    def simulate(x):
        calls.append(x)
        if len(calls) == after:
            raise stop
        return bowls(x)

    def run(path):
        return jmoga.minimize(problem, SMALL, key=0, generations=6, checkpoint=path)

    calls, problem = [], jmoga.Problem(simulate, BOWLS.space, host=True)
    returns = stop is KeyboardInterrupt
    with pytest.warns(RuntimeWarning, match="interrupted") if returns else pytest.raises(stop):
        run(tmp_path / "run")
    assert len(jmoga.load(tmp_path / "run").evaluated()) == after - 1
    with open(tmp_path / "run.journal", "ab") as file:
        file.write(b'\n0badc0de {"x": [0.1')
    resumed = run(tmp_path / "run")
    assert len(calls) == 48 + 1
    assert sorted(os.listdir(tmp_path)) == ["run", "run.journal"]
    assert_same(resumed, run(None))
    np.testing.assert_array_equal(resumed.evaluated().x, run(None).evaluated().x)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def kill_and_resume(folder, kills):
    """The extra calls, after checking that the run ends as an unbroken one."""
    log, random = folder / "calls", np.random.default_rng(0)
    for calls in np.sort(random.integers(1, 380, kills)):
        with spawn(TESTS / "host/killable.py", log, folder / "run") as child:
            wanted = max(calls, len(lines(log)) + 1)
            while child.poll() is None and len(lines(log)) < wanted:
                time.sleep(0.001)
            time.sleep(random.uniform(0, 0.01))
            child.kill()
    resumed = killable.run(log, folder / "run", algorithm=SMALL)
    assert_same(resumed, killable.run(folder / "unbroken", algorithm=SMALL))
    assert set(lines(log)) == set(lines(folder / "unbroken"))
    return len(lines(log)) - 400


def test_a_kill_costs_only_the_calls_in_flight(tmp_path):
    assert 0 < kill_and_resume(tmp_path, 3) <= 3 * killable.WORKERS


def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    from dask.distributed import Client, LocalCluster

    def line(x):
        return [x[0], 1 - x[0] + x[1]]

    def fatal_once(x):
        if x[0] > 0.5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return line(x)

    def run(function, **options):
        problem = jmoga.Problem(function, jmoga.Real(0, 1, shape=2), host=True)
        return jmoga.minimize(problem, SMALL, key=0, generations=6, **options)

    marker, settings = tmp_path / "died", {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        result = run(
            fatal_once, executor=client.get_executor(pure=False), checkpoint=tmp_path / "run"
        )
    assert marker.exists()
    assert_same(result, run(line))
