"""Orders and yes/no variables."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jmoga
from jmoga import problems
from jmoga._algorithms.variation import orders
from jmoga._core.random import Stream


def brute_force(problem, points):
    found = jax.jit(jax.vmap(problem.fn))(np.array(list(points)))
    found = found if isinstance(found, jmoga.Evaluation) else jmoga.Evaluation(found)
    f = (
        np.transpose(found.objectives)
        if isinstance(found.objectives, list)
        else np.array(found.objectives)
    )
    if found.le_zero is not None:
        f = f[np.all(np.asarray(found.le_zero) <= 0, axis=1)]
    if found.eq_zero is not None:
        f = f[np.asarray(found.eq_zero) == 0]
    return np.unique(moocore.filter_dominated(f.round(4), maximise=problem.maximize), axis=0)


@pytest.mark.parametrize(
    ("problem", "points"),
    [
        (problems.knapsack(14), itertools.product((0, 1), repeat=14)),
        (problems.subset_selection(14), itertools.product((0, 1), repeat=14)),
        (problems.tour(7), itertools.permutations(range(7))),
        (problems.flow_shop(7, 4), itertools.permutations(range(7))),
    ],
    ids=["knapsack", "subset", "tour", "flow_shop"],
)
@pytest.mark.slow
def test_small_cases_equal_brute_force(problem, points):
    f = jmoga.minimize(problem, jmoga.IndicatorGA(40), key=0, generations=200).front().objectives
    found = np.unique(moocore.filter_dominated(f.round(4), maximise=problem.maximize), axis=0)
    np.testing.assert_allclose(found, brute_force(problem, points), atol=2e-4)


def test_a_flow_shop_equals_the_recurrence():
    order, work = [3, 0, 4, 1, 2], np.random.RandomState(0).randint(1, 100, (3, 5))
    done = np.zeros((4, 6))
    for machine, turn in np.ndindex(3, 5):
        done[machine + 1, turn + 1] = (
            max(done[machine, turn + 1], done[machine + 1, turn]) + work[machine, order[turn]]
        )
    assert list(map(int, problems.flow_shop(5, 3).fn(jnp.array(order)))) == [
        done[-1, -1],
        done[-1].sum(),
    ]


def test_the_changes_to_an_order():
    own, ends = jnp.tile(jnp.arange(6), (4, 1)), jnp.array([[1, 4], [1, 4], [4, 1], [1, 4]])
    kinds = jnp.array([[orders.REVERSE], [orders.MOVE], [orders.MOVE], [orders.SWAP]])
    assert orders.altered(own, kinds, ends[:, :1], ends[:, 1:]).tolist() == [
        [0, 4, 3, 2, 1, 5], [0, 2, 3, 4, 1, 5], [0, 4, 1, 2, 3, 5], [0, 4, 2, 3, 1, 5],
    ]  # fmt: skip


def test_order_crossover_keeps_a_stretch_and_the_mates_order():
    own = jnp.tile(jnp.arange(9), (50, 1))
    children = jax.jit(orders.crossed)(Stream.from_key(0).fold_in(0), own, own[:, ::-1]).tolist()
    allowed = []
    for start, end in itertools.combinations(range(9), 2):
        rest = [item for item in range(8, -1, -1) if not start <= item < end]
        allowed.append([*rest[:start], *range(start, end), *rest[start:]])
    assert all(child in allowed for child in children)
    assert len(set(map(tuple, children))) > 15


def test_orders_in_a_batch_a_checkpoint_and_a_table(tmp_path):
    problem, options = problems.tour(7), {"key": 0, "runs": 2, "checkpoint": tmp_path / "run"}
    for generations in (2, 9):
        batch = jmoga.minimize_batch(problem, jmoga.NSGA2(8), generations=generations, **options)
    front = jmoga.load(tmp_path / "run")[1].front()
    front.to_csv(tmp_path / "front.csv")
    asked = jmoga.AskTell(
        problem.space, jmoga.NSGA2(8), key=0, initial=tmp_path / "front.csv"
    ).ask()
    np.testing.assert_array_equal(asked[: len(front)], batch[1].front().x)
    with pytest.raises(ValueError, match=r"x\[6\] is 1, in its order twice"):
        jmoga.minimize(problem, key=0, initial=[0, 1, 2, 3, 4, 5, 1])
