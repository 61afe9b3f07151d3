"""Features that meet, judged by the user's own function.

The suite runs a slice. `python3 dev.py combinations [seed]` covers every pair of features.
"""

import collections
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from cases import FEATURES, GENERATIONS, NOISE, SIZE, STEADY, covering, pairs_in
from ways import Crash, Way, freeze

import jmoga

SEED = os.environ.get("JMOGA_COMBINATIONS")
STOPS = ("exception", "kill", "interrupt")
EVERY_PAIR = covering(int(SEED or 0))


def slice_of(cases):
    """One for each way in, with the events in turn."""
    events = FEATURES["event"]

    def fits(case, place, way):
        if way == "asynchronous":  # any other algorithm is only refused
            return case.way == way and case.algorithm in STEADY
        return (case.way, case.event) == (way, events[place % len(events)])

    return [next(c for c in cases if fits(c, *each)) for each in enumerate(FEATURES["way"])]


def test_every_pair_is_covered():
    sizes = list(map(len, FEATURES.values()))
    covered = set().union(*map(pairs_in, EVERY_PAIR))
    assert len(covered) == (sum(sizes) ** 2 - sum(size**2 for size in sizes)) // 2


def assert_true_points(case, x, objectives, violation, shifts, exact=None):
    f, value, fails = case.exact(x)
    slack = 1e-5 + NOISE * (case.noise == "noisy")
    offsets = objectives - f
    assert not fails.any()
    assert np.all(np.min([np.abs(offsets[:, 0] - shift) for shift in shifts], axis=0) <= slack)
    assert np.all(np.abs(offsets[:, 1]) <= slack)
    np.testing.assert_allclose(violation, case.violation(value), atol=1e-5)
    if exact is not None:
        np.testing.assert_allclose(exact[:, 1], f[:, 1], atol=1e-5)


def assert_true(case, result, generations, shifts=(0,)):
    for points in (result.front(), result.population()):
        assert len(points)
        parts = points.x, points.objectives, points.violation
        assert_true_points(case, *parts, shifts, points.aux["exact"])
    per_generation = SIZE * (1 + (case.noise == "noisy") + (case.algorithm == "FMOGA"))
    assert result.generations == generations or result.status in ("exhausted", "no_new_point")
    assert result.evaluations <= generations * per_generation
    if result._host:
        table = result.evaluated()
        sound = table[table.violation < np.inf]
        assert (len(table), len(table) - len(sound)) == (result.evaluations, result.failures)
        assert_true_points(case, sound.x, sound.objectives, sound.violation, shifts)


def assert_true_study(case, rows, folder, shift):
    table = pd.read_csv(folder / "run" / rows[0]["front"])
    x = {"a": table.filter(like="a[").to_numpy()} | (
        {"b": table["b"].to_numpy()} if "b" in table else {}
    )
    assert_true_points(case, x, table[["f0", "f1"]].to_numpy(), table["violation"], [shift])


def assert_equal(one, other):
    def content(result):
        if isinstance(result, dict):
            return {k: v for k, v in result.items() if "seconds" not in k and k != "front"}
        table = result.evaluated().columns() if result._host else {}
        table.pop("failure", None)  # a worker's death and its hang happen once
        return jax.device_get(jax.tree.leaves(result)), table

    np.testing.assert_equal(*([content(each) for each in side] for side in (one, other)))


def crash():
    raise Crash


@pytest.mark.parametrize("case", slice_of(EVERY_PAIR) if SEED is None else EVERY_PAIR, ids=str)
@pytest.mark.slow
def test_a_combination(case, tmp_path, monkeypatch):
    warnings.filterwarnings(
        "ignore", "No feasible|Rounding|since|cannot tell|one failed|interrupted|The equality"
    )
    way, folder, is_study = Way(case), tmp_path / "files", "study" in case.way
    folder.mkdir()
    if case.way == "asynchronous" and case.algorithm not in STEADY:
        with pytest.raises(ValueError, match="needs whole generations"):
            way.run(folder, GENERATIONS)
        return None
    unbroken = way.run(None, GENERATIONS)
    calls, repeats, log = collections.Counter(way.log.calls), 0, way.log
    log.calls = []
    if case.event == "edit":
        return check_an_edit(case, way, folder)
    if case.event == "table":
        return check_a_table(case, way, unbroken, tmp_path / "table.csv")
    if case.event == "threads":  # two runs at once, each in a thread that is not the main one
        with ThreadPoolExecutor(2) as pool:
            found = list(pool.map(lambda _: Way(case).run(None, GENERATIONS), range(2)))
        for results in found if case.way != "asynchronous" else ():
            assert_equal(results, unbroken)
        for result in () if is_study else found[0]:
            assert_true(case, result, GENERATIONS)
        return None
    if case.event == "interrupt":
        way.interrupted_inside(folder, GENERATIONS)
    elif case.event == "folder":
        monkeypatch.chdir(tmp_path)
        (tmp_path / "elsewhere").mkdir()
        # A search's file is the user's own business.
        relative = folder if case.is_search else Path(folder.name)
        way.interrupted(relative, GENERATIONS, lambda: os.chdir(tmp_path / "elsewhere"))
        assert not list((tmp_path / "elsewhere").iterdir())
    elif case.event == "exception":
        with pytest.raises(Crash):
            way.interrupted(folder, GENERATIONS, crash)
    elif case.event == "kill":
        before = []
        way.interrupted(folder, GENERATIONS, lambda: (freeze(folder), before.extend(log.calls)))
        folder, log.calls = tmp_path / "files-killed", before
    else:
        first = way.run(folder, 3 if case.event == "budget" else GENERATIONS)
    if case.event == "load" and not is_study:
        for index, result in enumerate(first):
            result.save(tmp_path / "result")
            assert_equal([jmoga.load(tmp_path / "result")], [result])
            if not case.is_search:
                loaded = jmoga.load(folder / "run")
                assert_equal([loaded[index] if loaded.shape else loaded], [result])
    resumed = way.run(folder, GENERATIONS)

    if is_study:
        assert_true_study(case, resumed, folder, 0)
    for result in () if is_study else resumed:
        assert_true(case, result, GENERATIONS)
    if case.event == "budget" and case.algorithm == "RVEA" and not is_study:
        return None  # its schedule follows the budget
    if (case.event, case.algorithm) == ("budget", "FMOGA") and case.is_search:
        return None  # see docs/pipelines.md
    if case.way == "asynchronous":  # it depends on timing; three calls can have been under way
        assert resumed[0].evaluations == unbroken[0].evaluations
        assert 0 <= len(log.calls) - resumed[0].evaluations <= 3 * (case.event in STOPS)
        return None
    assert_equal(resumed, unbroken)
    if case.event in STOPS:  # those under way, or not yet told
        repeats = {
            "executor": 2 + (case.event == "interrupt"),
            "vectorised": 2 * SIZE,
            "ask_tell": 2 * SIZE,
        }.get(case.way, 0)
    if not is_study or case.event == "load":  # a study resumes from whole cells
        again = collections.Counter(log.calls) - calls
        assert not calls - collections.Counter(log.calls)
        assert again.total() <= repeats


def check_a_table(case, way, results, path):
    """Its objectives are called as other columns are. It serves as start points and known ones."""
    if "study" in case.way:
        return assert_true_study(case, way.run(path.parent, GENERATIONS), path.parent, 0)
    front, names = results[0].front(), ("violation", "a[0]")
    front.objective_names = names
    front.to_csv(path)
    space = way.problem().space
    problem = jmoga.Problem(print, space, host=True, maximize=[False, True], objective_names=names)
    lab = jmoga.AskTell(problem, jmoga.NSGA2(len(front) + 1), key=0, known=path)
    back = lab.result().population()
    for name, column in front.columns().items():
        if name.startswith(("a[", "violation")) and "error" not in name:
            np.testing.assert_allclose(np.sort(back.columns()[name]), np.sort(column), rtol=1e-6)
    started = jmoga.AskTell(space, jmoga.NSGA2(len(front) + 1), key=0, initial=path).ask()
    np.testing.assert_allclose(started["a"][: len(front)], front.x["a"], rtol=1e-6)


def check_an_edit(case, way, folder):
    way.run(folder, GENERATIONS)
    way.shift = 0.25
    if "study" in case.way:
        return assert_true_study(case, way.run(folder, GENERATIONS), folder, 0.25)
    if case.way in ("compiled", "batch"):
        with pytest.raises(jmoga.CheckpointError, match="gives other values"):
            way.run(folder, GENERATIONS + 2)
        return
    if case.way == "ask_tell":  # it has no function to look at, but a space
        way.upper = 1.0
        with pytest.raises(jmoga.CheckpointError, match="its variables differ"):
            way.run(folder, GENERATIONS + 2)
        way.upper = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (result,) = way.run(folder, GENERATIONS + 2)
    assert any("shift" in str(w.message) for w in caught) == (
        case.way not in ("search", "rescored", "ask_tell")
    )
    if case.way == "rescored":
        assert_true(case, result, GENERATIONS + 2, (0.25,))
    elif case.noise == "exact":  # the mean of a design's draws may span the edit
        assert_true(case, result, GENERATIONS + 2, (0, 0.25))
