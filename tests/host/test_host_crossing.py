"""Values that come from outside keep their size, precision and type."""

import enum
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same

import jmoga

BOX, SMALL = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(8)


def solve(function, space=BOX, algorithm=SMALL, executor=None, **options):
    problem = jmoga.Problem(function, space, host=True, **options)
    return jmoga.minimize(problem, algorithm, key=0, generations=20, executor=executor)


def test_large_integers():
    def cost(n):
        return jmoga.Evaluation([n, n], le_zero=n * 10**8 - 10**9, aux=n * 10**17)

    (best,) = solve(cost, jmoga.Integer(1, 60), maximize=True).front()
    assert (best.x, best.aux) == (10, 10**18)
    huge = solve(lambda n: [n, -n * 10**30], jmoga.Integer(2**40, 2**40 + 3)).front()
    assert huge.x.tolist() == [2**40 + step for step in range(4)]


@pytest.mark.parametrize(("offset", "scale"), [(1.3e8, 30), (0, 1e-39), (0, 1e43), (0, 1e300)])
def test_float64_with_no_flag(offset, scale):
    def cost(x):
        assert not jax.enable_x64.value
        return [offset + scale * x[0], (1 - x[0]) ** 2]

    result = solve(cost)
    front = result.front()
    np.testing.assert_array_equal(front.x, solve(lambda x: [x[0], (1 - x[0]) ** 2]).front().x)
    assert len(front) > 5
    assert front.objectives.tolist() == list(map(cost, front.x))
    assert np.any(front.x != front.x.astype(np.float32))
    assert result.objectives[result.mask].dtype == result.x.dtype == np.float64


def test_ask_tell_widens_a_compiled_problem_when_it_is_told_float64(tmp_path):
    for generations in (3, 9):
        run = jmoga.AskTell(
            jmoga.Problem(jnp.sin, BOX),
            SMALL,
            key=0,
            generations=generations,
            checkpoint=tmp_path / "run",
        )
        while not run.done:
            x = np.asarray(run.ask(), float)
            exact = generations == 3 and run._run.state.run is None
            run.tell(np.float32(2e8 + x) if exact else np.c_[1.3e8 + 30 * x[:, 0], 1 - x[:, 0]])
    front = run.result().front()
    assert len(front) > 5
    np.testing.assert_array_equal(front.objectives[:, 0], 1.3e8 + 30 * front.x[:, 0])


class Gear(enum.IntEnum):
    LOW, HIGH = 1, 2


@pytest.mark.parametrize("options", [[1, 2, 0.5], [True, 2, 2**70], list(Gear), [1, "a", None]])
def test_options_keep_their_type(options):
    def cost(x):
        index = [repr(option) for option in options].index(repr(x))
        return [index, -index]

    front = solve(cost, jmoga.Choice(options)).front()
    assert repr([solution.x for solution in front]) == repr(list(front.x)) == repr(options)


def test_mixed_numbers_still_take_arithmetic():
    def cost(x):
        return np.sqrt(x), -x

    front = solve(cost, jmoga.Choice([1, 4, 0.25]), vectorized=True).front()
    assert np.sqrt(front.x).tolist() == [0.5, 1, 2]


@pytest.mark.parametrize("workers", [None, 4])
def test_lists_of_columns_and_of_rows(workers):
    """With four workers, each chunk has as many rows as there are objectives."""
    expected = solve(lambda x: (x[:, 0], 1 - x[:, 0] + x[:, 1]), vectorized=True)
    with ThreadPoolExecutor(workers) as pool:
        for listed in (
            lambda x: [x[:, 0], 1 - x[:, 0] + x[:, 1]],
            lambda x: [[a, 1 - a + b] for a, b in x],
        ):
            assert_same(solve(listed, vectorized=True, executor=workers and pool), expected)


def test_a_square_list_of_arrays_is_never_guessed():
    run = jmoga.AskTell(BOX, jmoga.NSGA2(2), key=0)
    x = run.ask()
    with pytest.raises(ValueError, match="an item per candidate or per objective"):
        run.tell([x[:, 0], x[:, 1]])
    run.tell(x.tolist())
    np.testing.assert_array_equal(run.result().objectives, run.result().x)


@pytest.mark.slow
def test_a_square_list_is_refused_where_jmoga_chose_its_size_until_a_round_has_shown_its_way():
    def columns(x):
        return [x[:, 0] * k + x[:, 1] for k in range(-2, 3)]

    run = jmoga.AskTell(BOX, key=0, evaluations=100)
    with pytest.raises(ValueError, match="ambiguous"):
        run.tell(columns(run.ask()))
    run.tell(np.stack(columns(run.ask()), axis=1))
    with pytest.raises(ValueError, match="ambiguous"):
        run.tell(columns(run.ask()))

    run = jmoga.AskTell(jmoga.Integer(0, 9), SMALL, key=0)
    for size in (8, 2):
        assert len(run.ask()) == size
        run.tell([run.ask(), 50 - run.ask()])
    table = run.result().evaluated()
    np.testing.assert_array_equal(table.objectives, np.c_[table.x, 50 - table.x])


def test_every_worker_gets_work():
    everyone = threading.Barrier(16, timeout=60)

    def cost(x):
        everyone.wait()
        return x

    problem = jmoga.Problem(cost, BOX, host=True, vectorized=True)
    with ThreadPoolExecutor(16) as pool:
        result = jmoga.minimize(problem, jmoga.NSGA2(40), key=0, generations=2, executor=pool)
    assert result.evaluations == 80


def test_a_function_may_reuse_its_buffer():
    buffer = np.zeros(2)

    def cost(x):
        buffer[:] = x[0], 1 - x[0] + x[1]
        return jmoga.Evaluation(buffer, aux={"same": buffer})

    front = solve(cost).front()
    np.testing.assert_array_equal(front.objectives[:, 0], front.x[:, 0])
    np.testing.assert_array_equal(front.aux["same"], front.objectives)
