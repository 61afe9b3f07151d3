"""Traces kept on disk. The command's own test covers JAX's cache of compiled programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga
from jmoga._core import programs
from jmoga._search import loop
from jmoga._solve import cache

SEARCH = jmoga.RandomSearch(4)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", tmp_path)
    monkeypatch.setattr(programs, "_kept", {})
    return tmp_path


def solve(function, algorithm=SEARCH):
    """As a new process would, with no program in memory."""
    programs._kept.clear()
    problem = jmoga.Problem(function, jmoga.Real(1, 2))
    return jmoga.minimize(problem, algorithm, key=0, generations=3).front()


def test_a_later_run_traces_nothing_and_a_changed_function_or_file_is_traced_anew(
    folder, monkeypatch
):
    first = solve(lambda x: [x, 3 - x**2])
    with monkeypatch.context() as patch:
        patch.setattr(loop.advance, "function", None)
        np.testing.assert_array_equal(solve(lambda x: [x, 3 - x**2]).objectives, first.objectives)
        shifted = solve(lambda x: [x, 5 - x**2])  # a number is data
    np.testing.assert_allclose(shifted.objectives[:, 1], 5 - shifted.x**2, rtol=1e-6)
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    np.testing.assert_array_equal(solve(lambda x: [x, 3 - x**2]).objectives, first.objectives)
    cubed = solve(lambda x: [x, 9 - x**3])
    np.testing.assert_allclose(cubed.objectives[:, 1], 9 - cubed.x**3, rtol=1e-6)
    assert len(list(folder.iterdir())) == 2
    monkeypatch.setattr(cache, "_folder", None)
    np.testing.assert_array_equal(solve(lambda x: [x, 3 - x**2]).objectives, first.objectives)


def test_runs_that_hold_python_code_are_not_kept(folder):
    class Own(jmoga.RandomSearch):
        pass

    def calls_back(x):
        return [x, jax.pure_callback(np.negative, x, x, vmap_method="expand_dims")]

    for front in (solve(calls_back), solve(lambda x: jnp.stack([x, -x]), Own(4))):
        np.testing.assert_array_equal(front.objectives[:, 1], -front.x)
    assert not list(folder.iterdir())


def test_a_folder_that_cannot_be_made_is_refused_and_changes_nothing(tmp_path):
    (tmp_path / "file").touch()
    before = dict(jax.config.values)
    with pytest.raises(NotADirectoryError, match="file"):
        jmoga.use_cache(tmp_path / "file" / "programs")
    assert jax.config.values == before
