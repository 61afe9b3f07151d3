import functools
import socket

import jax
import moocore
import numpy as np
import pytest
from scipy import stats
from support import SIZE, TESTS, output_of, problem, solve, spawn

import jmoga
from jmoga._core import programs
from jmoga._kernels import regression

ALGORITHM = jmoga.NSGA2(SIZE)
batch_of = functools.partial(jmoga.minimize_batch, problem(), ALGORITHM, key=0)


def assert_lanes_equal_single_runs(early, late):
    """Rounding differs between programs, so runs agree at first and then only in distribution."""
    keys = jax.random.split(jax.random.key(0), len(early))
    alone = {g: [solve(jmoga.NSGA2, g, key).objectives for key in keys] for g in (3, 40)}
    np.testing.assert_allclose(early, alone[3], atol=1e-5)
    volumes = [[moocore.hypervolume(f, ref=[2, 2]) for f in runs] for runs in (late, alone[40])]
    assert stats.mannwhitneyu(*volumes).pvalue > 0.01


def test_lanes_equal_single_runs_across_chunks():
    assert_lanes_equal_single_runs(*(batch_of(runs=71, generations=g).objectives for g in (3, 40)))


@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.slow
def test_four_virtual_devices_or_two_processes(tmp_path, processes):
    arguments = [TESTS / "batches/on_devices.py", tmp_path / "out"]
    if processes == 1:
        children = [
            spawn(*arguments, environment={"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"})
        ]
    else:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        children = [
            spawn(*arguments, address, i, environment={"JAX_PLATFORMS": "cpu"}) for i in (0, 1)
        ]
    try:
        list(map(output_of, children))
    finally:
        for child in children:
            child.kill()
    for process in range(processes):
        out = np.load(tmp_path / f"out{process}.npz")
        assert out["devices"] == (4 if processes == 1 else 2)
        assert out["loops"] > 0
        assert out["collectives"] == 0
        assert_lanes_equal_single_runs(out["batch3"], out["batch40"])
        np.testing.assert_array_equal(out["resumed"], out["batch40"])
        np.testing.assert_allclose(
            out["shared"], solve(jmoga.NSGA2, 3).front().objectives, atol=1e-5
        )


def test_meshes_and_placed_arrays():
    devices = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    assert "done" in output_of(spawn(TESTS / "batches/on_meshes.py", environment=devices))


def test_a_grid_and_its_summary():
    grid = {"encoding.crossover_rate": [0.2, 0.9], "params.least_x0": [0.0, 0.5, 2.0]}
    batch = batch_of(runs=5, grid=grid, generations=3)
    assert batch.shape == (2, 3, 5)
    assert (
        "<td>29</td><td>0.9</td><td>2.0</td><td>generations</td><td>75</td><td>0</td>"
        in batch._repr_html_()
    )
    algorithm = jmoga.NSGA2(SIZE, encoding=jmoga.RealCoded(crossover_rate=0.2))
    key = jax.random.split(jax.random.key(0), 5)[4]
    alone = jmoga.minimize(problem(least_x0=0.5), algorithm, key=key, generations=3)
    np.testing.assert_allclose(batch[0, 1, 4].front().x, alone.front().x, atol=1e-5)

    rows = batch.summary(functools.partial(jmoga.indicators.hypervolume, reference=[2, 9]))
    volumes = [moocore.hypervolume(run.front().objectives, ref=[2, 9]) for run in batch[1, 1]]
    assert (rows[4]["encoding.crossover_rate"], rows[4]["params.least_x0"]) == (0.9, 0.5)
    spread = [rows[4][name] for name in ("lower_quartile", "median", "upper_quartile")]
    assert spread == pytest.approx(np.quantile(volumes, [0.25, 0.5, 0.75]))
    assert rows[5]["median"] == 0, "nothing is feasible there"
    with pytest.raises(IndexError):
        batch[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 2, "grid": {"population_size": [4, 8]}}, "only numbers"),
        ({"runs": 2, "grid": {"encoding.eta": [1]}}, "has no 'eta'"),
        ({"runs": 2, "grid": {"encoding.crossover_rate": [7]}}, "at most 1"),
        ({}, "the number of runs"),
        ({"runs": 10**6, "archive": 10**5}, "limit of"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        batch_of(**options)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["models", "equalities", "own"])
def test_a_batch_that_solves_linear_systems_ends(case):
    """In another process, so that a deadlock of XLA's threads fails by its timeout."""
    assert output_of(spawn(TESTS / "batches/with_systems.py", case)).split() == ["True"] * 8


def test_only_batched_lapack_calls_of_an_older_jax_must_run_alone():
    def alone(function):
        systems = np.ones((4, 3, 3), np.float32)
        return programs.must_run_alone(jax.jit(jax.vmap(function)).lower(systems).compile())

    assert alone(jax.numpy.linalg.cholesky) == (jax.__version_info__ < (0, 11, 2))
    assert not alone(lambda matrix: regression.solve(matrix, matrix))
