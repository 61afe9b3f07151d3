"""Results and checkpoints as files that open without the problem, and files of earlier releases."""

import collections
import dataclasses
import functools
import os
import shutil
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import released
from support import TESTS, assert_same

import jmoga
from jmoga._core import bundles

Extra = collections.namedtuple("Extra", "low whole")
SPACE = {"at": [jmoga.Real(0, 1)], "kind": jmoga.Choice(["a", (1, 2), None])}
SMALL = jmoga.NSGA2(8)
OPTIONS = {"key": 0, "history": released.HISTORY, "initial": {"at": [0.5], "kind": None}}


def design(x, shift):
    f = [x["at"][0] + shift, x["at"][0] - x["kind"].astype(float)]
    return jmoga.Evaluation(f, aux=Extra((-f[0]).astype(jnp.bfloat16), {"n": x["kind"]}))


POSED = jmoga.Problem(design, SPACE, params=1.0, maximize=[False, True], objective_names=["a", "b"])


def assert_same_content(one, other):
    assert (type(one), one.objective_names, one.algorithm) == (type(other), ("a", "b"), "NSGA2")
    jax.tree.map(np.testing.assert_array_equal, *map(jax.tree.leaves, (one, other)))
    fronts = [
        each[(0,) * len(each.shape)].front() if each.shape else each.front()
        for each in (one, other)
    ]
    assert repr(fronts[0]) == repr(fronts[1])
    assert fronts[0].aux.low.dtype == jnp.bfloat16


def test_a_result_and_its_checkpoint_open_whole(tmp_path):
    run = functools.partial(jmoga.minimize, POSED, SMALL, **OPTIONS)
    run(generations=2, checkpoint=tmp_path / "run")
    result = run(generations=5, checkpoint=tmp_path / "run")
    result.save(tmp_path / "result")
    for name in ("run", "result"):
        assert_same_content(jmoga.load(tmp_path / name), run(generations=5))
    again = run(generations=5, initial=jmoga.load(tmp_path / "result"))
    assert again.front().objectives[:, 1].max() >= result.front().objectives[:, 1].max()
    result.front().to_csv(tmp_path / "front.csv")
    assert pd.read_csv(tmp_path / "front.csv")["low"].max() <= -1
    with pytest.raises(jmoga.CheckpointError, match="is a saved result"):
        run(generations=5, checkpoint=tmp_path / "result")


def test_a_batch_and_its_checkpoint_open_whole(tmp_path):
    batch = jmoga.minimize_batch(
        POSED,
        SMALL,
        runs=2,
        grid={"params": [1.0, 2.0]},
        generations=5,
        checkpoint=tmp_path / "run",
        **OPTIONS,
    )
    batch.save(tmp_path / "batch")
    for name in ("run", "batch"):
        loaded = jmoga.load(tmp_path / name)
        assert_same_content(loaded, batch)
        assert (loaded.shape, loaded.grid) == ((2, 2), {"params": [1.0, 2.0]})


def test_a_users_classes_come_back_as_dicts_and_text(tmp_path):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Part:
        size: object
        act: object

    space = Part(jmoga.Real(0, 1), jmoga.Choice([min, max]))
    posed = jmoga.Problem(lambda x: [x.size, x.act(-x.size, 0)], space, host=True)
    result = jmoga.minimize(posed, SMALL, key=0, generations=2)
    result.save(tmp_path / "result")
    loaded = jmoga.load(tmp_path / "result")
    assert loaded.front().x["size"].tolist() == result.front().x.size.tolist()
    assert loaded.front().x["act"].tolist() == list(map(str, result.front().x.act))
    assert_same(
        jmoga.minimize(posed, SMALL, key=1, generations=1, initial=loaded).front().objectives,
        result.front().objectives,
    )


def test_damaged_and_newer_files_are_refused(tmp_path):
    for header, message in (
        ({"format": "jmoga result", "version": 2}, "newer format version 2"),
        ({"format": "jmoga result", "version": 1, "labels": {}}, "damaged"),
        ({}, "damaged"),
    ):
        bundles.write(tmp_path / "file", header, {})
        with pytest.raises(jmoga.CheckpointError, match=message):
            jmoga.load(tmp_path / "file")


def changed_in_the_middle(value):
    frame = pd.DataFrame({"load": np.arange(100.0), "name": "x"})
    frame.loc[50, "load"] = value
    return frame


class Plain:
    def __init__(self, value):
        self.inner = types.SimpleNamespace(value=value, owner=self)


@pytest.mark.parametrize("make", [changed_in_the_middle, Plain])
def test_a_checkpoint_of_other_data_is_refused(tmp_path, make):
    def run(value):
        posed = jmoga.Problem(
            lambda x, data: x, jmoga.Real(0, 1, shape=2), params=make(value), host=True
        )
        return jmoga.minimize(posed, SMALL, key=0, generations=2, checkpoint=tmp_path / "run")

    assert_same(run(1.0), run(1.0))
    with pytest.raises(jmoga.CheckpointError, match="its params"):
        run(2.0)


def test_a_gpus_rounding_of_matrix_products_is_no_other_problem(tmp_path):
    def run(weights):
        posed = jmoga.Problem(
            lambda x: jnp.tanh(x @ weights) @ weights.T + 3, jmoga.Real(0, 1, shape=2)
        )
        return jmoga.minimize(posed, SMALL, key=0, generations=2, checkpoint=tmp_path / "run")

    weights = np.linspace(-1, 1, 40, dtype=np.float32).reshape(2, 20)
    run(weights)
    header, arrays = bundles.read(tmp_path / "run")
    bundles.write(
        tmp_path / "run",
        header,
        arrays
        | {k: arrays[k] * np.float32(1 + 2.6e-4) for k in arrays if k.endswith(".objectives")},
    )
    assert run(weights).generations == 2
    with pytest.raises(jmoga.CheckpointError, match="reads other data"):
        run(weights * np.float32(1.00001))


def test_a_disk_without_modes(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError("chmod")

    monkeypatch.setattr(os, "chmod", refuse)
    for generations in (2, 5):
        jmoga.minimize(
            POSED, SMALL, generations=generations, checkpoint=tmp_path / "run", **OPTIONS
        )
    assert jmoga.load(tmp_path / "run").generations == 5


FILES = [path for path in sorted(TESTS.glob("data/version-*/*.npz")) if path.stem in released.RUNS]


@pytest.mark.parametrize("file", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_files_of_earlier_releases_open_and_resume(file, tmp_path):
    """They must never be written again."""
    path, run = shutil.copy(file, tmp_path), released.RUNS[file.stem]
    for journal in file.parent.glob(f"{file.name}.journal"):
        shutil.copy(journal, tmp_path)
    stored, opened = bundles.read(path)[1], jmoga.load(path)
    for result in (opened, run(path, 6), jmoga.load(path)):
        for name in ("x", "objectives", "violation"):
            ours, theirs = getattr(result._points, name), stored[f"run.state.population.{name}"]
            if result.standard_errors is None or name == "x":  # noisy rows are reported as means
                assert sorted(np.ravel(ours).tolist()) == sorted(np.ravel(theirs).tolist())
    assert np.all(run(path, 9).evaluations > opened.evaluations.max())
    assert jmoga.load(path).algorithm == opened.algorithm


def test_a_result_of_format_version_one_opens():
    result = jmoga.load(TESTS / "data/results-1/host.npz")
    params = {"price": {"tin": 0.3, "zinc": 0.1}}
    for solution in [*result.front(), *result.evaluated()]:
        found = released.simulate(solution.x, params)
        assert (solution.objectives.tolist(), solution.aux) == (found.objectives, found.aux)
    assert len(result.evaluated()) == 8 * len(result.history["volume"]) == 48


def test_a_version_one_host_run_opens_with_its_signs_aux_and_history(tmp_path):
    path = shutil.copy(TESTS / "data/version-1/host.npz", tmp_path)
    opened, resumed = jmoga.load(path), released.host(path, 6)
    front = opened.front()
    np.testing.assert_allclose(front.objectives[:, 0], front.x[:, 0] * front.x[:, 2], rtol=1e-6)
    np.testing.assert_array_equal(front.aux["pieces"], 2 * front.x[:, 0])
    np.testing.assert_array_equal(resumed.front().objectives, front.objectives)
    np.testing.assert_array_equal(resumed.history["volume"], opened.history["volume"])
    assert released.host(path, 9).front().x["width"].dtype == np.float64
