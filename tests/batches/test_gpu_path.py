"""The whole path of a GPU, on a CPU that jmoga takes for one: fused, placed, short of memory."""

import signal
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, compilations, output_of, spawn

import jmoga
from jmoga._core import hardware
from jmoga._engine.compiled.fused import FusedLanes, FusedRun
from jmoga._engine.search.stepper import Stepper

ALGORITHM = jmoga.RandomSearch(6, archive_size=6)
GB = 10**9


@pytest.fixture
def gpu(monkeypatch):
    """What the device reports of its memory."""
    statistics = {"bytes_limit": 60 * GB, "bytes_in_use": 0}
    monkeypatch.setattr(hardware, "is_cpu", lambda device: False)
    monkeypatch.setattr(hardware, "memory_statistics", lambda device: statistics)
    monkeypatch.delattr(Stepper, "advance")
    return statistics


@pytest.fixture
def widths(monkeypatch):
    """Of each loop that a batch has had compiled."""
    seen, compiled_loop = [], FusedLanes.compiled_loop

    def recorded(self, own):
        seen.append(len(own[0].first))
        return compiled_loop(self, own)

    monkeypatch.setattr(FusedLanes, "compiled_loop", recorded)
    return seen


def placed_problem(power):
    """Each power is another program."""
    weights = jax.device_put(np.arange(3, dtype=np.float32), jax.devices()[0])
    return jmoga.Problem(
        lambda x, w: [jnp.sum(w * x) ** power, 1 - x[1]], jmoga.Real(0, 1, shape=3), params=weights
    )


def test_a_run_a_batch_and_a_cell_each_compile_their_loop_once(gpu, tmp_path):
    def loops(solve, problem, **options):
        with compilations() as seen:
            solve(problem, ALGORITHM, key=0, generations=20, **options)
            solve(problem, ALGORITHM, key=0, generations=30, **options)
        return [details["fun_name"] for details in seen].count("jit(advance)")

    def one_cell(problem, algorithm, **options):
        assert not jmoga.study({"placed": problem}, [algorithm], **options).failures

    assert loops(jmoga.minimize, placed_problem(2), checkpoint=tmp_path / "run") == 1
    assert loops(jmoga.minimize_batch, placed_problem(2), runs=8, checkpoint=tmp_path / "all") == 1
    assert loops(one_cell, placed_problem(3), runs=8) == 1


def needs_a_matrix(x):
    """It holds a matrix of 1 MB, in a loop that XLA cannot fuse away."""
    matrix = jnp.sin(jnp.outer(jnp.arange(500.0) * x[0], jnp.arange(500.0) / 500))
    matrix = jax.lax.while_loop(lambda held: held.max() > 0.6, lambda held: held / 2, matrix)
    return [x[0], 1 - x[0] + x[1] + jnp.mean(matrix) ** 2]


HUNGRY = jmoga.Problem(needs_a_matrix, jmoga.Real(0, 1, shape=2))


def test_no_loop_is_compiled_wider_than_the_free_memory_holds(gpu, widths):
    gpu["bytes_in_use"] = 60 * GB - 10**8
    batch = jmoga.minimize_batch(HUNGRY, ALGORITHM, key=0, runs=20, generations=1)
    assert batch.evaluations.tolist() == [6] * 20
    assert len(widths) == 1
    assert 1 < widths[0] <= 10**8 / (6 * 1e6)


@pytest.mark.parametrize("runs", [None, 3])
def test_a_run_that_cannot_fit_names_batch_size_and_fits_with_it(gpu, runs):
    def solve(problem):
        if runs is None:
            return jmoga.minimize(problem, ALGORITHM, key=0, generations=2)
        return jmoga.minimize_batch(problem, ALGORITHM, key=0, generations=2, runs=runs)[0]

    gpu["bytes_limit"] = 4e6
    with pytest.raises(ValueError, match=r"6 candidates at once.*batch_size"):
        solve(HUNGRY)
    assert solve(jmoga.Problem(HUNGRY.fn, HUNGRY.space, batch_size=1)).evaluations == 12


def test_a_failed_allocation_halves_the_chunk_and_loses_no_generation(gpu, monkeypatch):
    def solve():
        return jmoga.minimize_batch(placed_problem(2), ALGORITHM, key=0, runs=8, generations=20)

    unbroken, calls, advance = solve(), [], FusedLanes.advance

    def failing(self, own, runs, generations):
        calls.append(np.asarray(runs.generation).tolist())
        if len(calls) > 1 and len(runs.generation) > 4:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return advance(self, own, runs, generations)

    monkeypatch.setattr(FusedLanes, "advance", failing)
    np.testing.assert_allclose(solve().objectives, unbroken.objectives, atol=1e-6)
    assert calls[:3] == [[0] * 8, [1] * 8, [1] * 4]
    assert [0] * 4 not in calls
    cell = jmoga.study({"placed": placed_problem(2)}, [ALGORITHM], key=0, runs=8, generations=20)
    assert len(cell.runs) == 8


def test_one_run_that_fails_to_allocate_says_what_to_do_and_other_errors_pass(gpu, monkeypatch):
    for text, expected in [("RESOURCE_EXHAUSTED", "batch_size"), ("INTERNAL", "INTERNAL")]:

        def failing(*arguments, text=text):
            raise jax.errors.JaxRuntimeError(text)

        monkeypatch.setattr(FusedRun, "advance", failing)
        with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match=expected):
            jmoga.minimize(placed_problem(2), ALGORITHM, key=0)


def test_an_equality_from_a_coarse_product_gets_a_warning(gpu, recwarn):
    def warnings_of(equality):
        def function(x):
            return jmoga.Evaluation(np.ones((2, 3), "f") @ x, eq_zero=equality(x))

        recwarn.clear()
        jmoga.Search(jmoga.Problem(function, jmoga.Real(0, 1, shape=3)), ALGORITHM)
        return [str(each.message) for each in recwarn]

    matrix = np.ones((2, 3), np.float32)
    assert "jax_default_matmul_precision" in warnings_of(lambda x: matrix @ x - 1)[0]
    assert not warnings_of(lambda x: jnp.sum(x) - 1)
    assert not warnings_of(lambda x: jnp.matmul(matrix, x, precision="highest"))
    with jax.default_matmul_precision("highest"):
        assert not warnings_of(lambda x: matrix @ x - 1)


@pytest.mark.parametrize(
    ("membership", "folder", "names"),
    [
        ("0::/slurm/job/step", "slurm/job", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:cpu:/\n3:memory:/slurm/job/step",
            "memory/slurm/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_jobs_limit_of_memory_counts(tmp_path, monkeypatch, membership, folder, names):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / "own").write_text(membership)
    (tmp_path / folder / "step" / names[0]).write_text("max")
    (tmp_path / folder / names[0]).write_text("1000")
    (tmp_path / folder / names[1]).write_text("700")
    (tmp_path / folder / "memory.stat").write_text(f"{names[2]} 100\n")
    monkeypatch.setattr(hardware, "_CGROUPS", tmp_path)
    monkeypatch.setattr(hardware, "_MEMBERSHIPS", tmp_path / "own")
    assert hardware.host_memory.__wrapped__() == 1000
    assert hardware.free_memory(jax.devices("cpu")[0]) == 400


@pytest.mark.slow
def test_a_second_process_with_a_cache_compiles_nothing(tmp_path):
    script = """
import sys, jax, jmoga
from jmoga._core import hardware
from batches.test_gpu_path import ALGORITHM, placed_problem

hardware.is_cpu = lambda device: False
jmoga.use_cache(sys.argv[1])
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
jmoga.minimize(placed_problem(2), ALGORITHM, key=0, generations=20)
jmoga.minimize_batch(placed_problem(2), ALGORITHM, key=0, runs=4, generations=20)
print(events.count("/jax/compilation_cache/cache_misses"))
"""
    first, second = (int(output_of(spawn("-c", script, tmp_path))) for _ in range(2))
    assert first > 0
    assert second == 0


@pytest.mark.slow
def test_a_batch_in_the_command_saves_on_sigterm_and_resumes(tmp_path):
    def command(name, generations):
        options = ["--algorithm", "nsga2", "--population-size", "8", "--runs", "4", "--no-cache"]
        files = ["--checkpoint", tmp_path / name, "--out", tmp_path / f"{name}.csv"]
        return spawn("-m", "jmoga", "run", "zdt1", *options, "--generations", generations, *files)

    process = command("broken", 10**8)
    assert "compiling" in process.stderr.readline()
    time.sleep(20)
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=120)
    assert process.returncode == 130
    assert (tmp_path / "broken.csv").exists()
    reached = int(jmoga.load(tmp_path / "broken").generations.max())
    assert reached > 0
    for name in ("broken", "unbroken"):
        output_of(command(name, reached + 3000))
    assert_same(*(jmoga.load(tmp_path / name).objectives for name in ("broken", "unbroken")))
