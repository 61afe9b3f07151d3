import multiprocessing
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same

import jmoga

SPACE, ALGORITHM = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(8)


def simulate(x):
    f = np.stack([x[..., 0], 1 - x[..., 0] + x[..., 1]], axis=-1)
    return jmoga.Evaluation(f, le_zero=x[..., 0] - 0.9, aux={"total": x.sum(axis=-1)})


def crash(x):
    raise ZeroDivisionError("the mesh is singular")


def run(function=simulate, executor=None, **options):
    problem = jmoga.Problem(function, SPACE, host=True, **options)
    return jmoga.minimize(problem, ALGORITHM, key=0, generations=6, executor=executor)


@pytest.mark.parametrize("vectorized", [False, True])
def test_batches_and_threads_change_nothing(vectorized):
    with ThreadPoolExecutor(3) as pool:
        assert_same(run(executor=pool, vectorized=vectorized), run(vectorized=not vectorized))


def test_processes_change_nothing():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(run(executor=pool), run())


@pytest.mark.parametrize("threads", [False, True])
def test_the_users_exception_keeps_its_traceback(threads):
    with ThreadPoolExecutor() as pool, pytest.raises(ZeroDivisionError, match="mesh") as caught:
        run(crash, pool if threads else None)
    assert traceback.extract_tb(caught.tb)[-1].name == "crash"


def test_a_function_that_changes_its_input_does_not_change_the_run():
    def careless(x):
        output = simulate(x.copy())
        x[:] = 0
        return output

    assert_same(run(careless), run())


def test_a_first_generation_that_fails_entirely():
    calls = iter(range(1000))
    result = run(lambda x: simulate(x) if next(calls) >= 8 else None, objective_names=["a", "b"])
    assert result.failures == 8
    np.testing.assert_allclose(result.front().aux["total"], result.front().x.sum(axis=1), rtol=1e-6)


def test_repair_and_params_on_the_host():
    def capped(x, cap):
        return np.minimum(x, cap)

    result = run(lambda x, cap: simulate(x), params=0.25, repair=capped)
    assert result.population().x.max() == 0.25


def test_a_bad_tell_loses_nothing():
    loop = jmoga.AskTell(SPACE, ALGORITHM, key=0, generations=6)
    with pytest.raises(RuntimeError, match="call ask first"):
        loop.tell(np.zeros((8, 2)))
    while not loop.done:
        x = loop.ask()
        with pytest.raises(ValueError, match="must have 8 rows"):
            loop.tell(simulate(x[:5]))
        loop.tell(simulate(loop.ask()))
    assert_same(loop.result(), run())


def test_a_batch_of_host_runs():
    problem = jmoga.Problem(simulate, SPACE, host=True)
    batch = jmoga.minimize_batch(problem, ALGORITHM, key=np.uint32([[0, 5], [0, 0]]), generations=6)
    assert_same(batch[1], run())
