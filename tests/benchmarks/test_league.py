"""The league covers the default's thresholds, scores honestly, and notices a worse cell."""

import jax
import numpy as np
import pytest

import jmoga
from benchmarks.judges import built_in, suites, traps
from benchmarks.league import records, verdict
from benchmarks.league.tasks import all_tasks
from benchmarks.quality.peer_runs import as_peers_take_it
from jmoga._core import thresholds
from jmoga._engine.search.generation import empty_run
from jmoga._engine.search.planning import outline_plan, with_outputs
from jmoga._problem.outputs import Outputs

THRESHOLDS = {k: v for k, v in vars(thresholds).items() if isinstance(v, thresholds.Threshold)}
CELLS = [
    (task, budget, task.sizes() | {"evaluations of a costly function": budget * task.costly})
    for task in all_tasks().values()
    for budget in task.budgets
]


@pytest.mark.parametrize("name", THRESHOLDS)
def test_each_threshold_has_smooth_and_rugged_cells_close_by_on_both_sides(name):
    threshold = THRESHOLDS[name]
    reach = max(threshold.least / 5, 1)
    covered = {
        (threshold.reached_by(sizes[threshold.quantity]), task.rugged)
        for task, _, sizes in CELLS
        if abs(sizes[threshold.quantity] - threshold.least) <= reach
    }
    assert covered == {(False, False), (False, True), (True, False), (True, True)}


def parts_in_use(reals=10, objectives=2, inequalities=0, equalities=0, members=100):
    """The names of a run's arrays, which show the parts and stages that serve it."""
    problem = jmoga.Problem(np.cos, jmoga.Real(0, 1, shape=reals), host=True)
    sizes = objectives, inequalities, equalities
    shapes = Outputs(*(jax.ShapeDtypeStruct((1, n), np.float32) for n in sizes), aux=None)
    plan = with_outputs(outline_plan(problem, jmoga.IndicatorGA(members), 0), None, shapes)
    run = jax.eval_shape(lambda: empty_run(plan, shapes))
    return {jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(run)}


@pytest.mark.parametrize(
    "quantity", ["reals", "objectives", "inequalities", "equalities", "members"]
)
def test_the_default_takes_on_parts_only_at_listed_thresholds(quantity):
    """Between two listed sizes the parts must be the same at both ends, and in the middle."""
    listed = sorted({each.least for each in THRESHOLDS.values() if each.quantity == quantity})
    last = 60 if quantity == "objectives" else 3000
    for first, beyond in zip([2, *listed], [*listed, last], strict=True):
        sizes = {first, (first + beyond - 1) // 2, beyond - 1}
        first_parts, *others = (parts_in_use(**{quantity: size}) for size in sizes)
        assert all(parts == first_parts for parts in others), f"{quantity} among {sizes}"
    assert parts_in_use(**{quantity: 2}) != parts_in_use(**{quantity: last})


def test_each_release_has_played_every_cell():
    assert len(CELLS) >= 150
    for release in records.RELEASES:
        played = records.read_scores(records.of_release(release))
        assert played.keys() == {(task.name, budget) for task, budget, _ in CELLS}
    assert records.fronts().keys() == {task.yardstick for task, _, _ in CELLS}


def test_a_cell_is_worse_only_beyond_the_ratio_and_the_seeds():
    released = np.linspace(0.9, 1.1, 11)
    assert verdict.is_worse(1.3 * released, released)
    assert not verdict.is_worse(1.2 * released, released)
    scattered = np.geomspace(0.1, 10, 11)
    assert not verdict.is_worse(1.3 * scattered, scattered)
    assert verdict.is_worse(np.r_[0.5 * released[:7], [np.inf] * 4], released)
    assert not verdict.is_worse([np.inf] * 11, [np.inf] * 11)
    assert verdict.better_release({"a": [1, 1, np.inf], "b": [2, 2, 2], "c": [3, 3, 3]}) == "b"


def test_later_seeds_join_a_cells_earlier_ones(tmp_path):
    records.add_scores(tmp_path / "scores", "zdt1", 100, 0, [0.25, np.inf])
    records.add_scores(tmp_path / "scores", "zdt1", 100, 2, [0.125])
    assert records.read_scores(tmp_path / "scores") == {
        ("zdt1", 100): {0: 0.25, 1: np.inf, 2: 0.125}
    }


@pytest.mark.parametrize(
    "name",
    [
        "lircmop3", "lircmop7", "lircmop12", "portfolio", "balances", "cut_sphere", "dispatch",
        "knapsack", "subset_selection", "tour", "flow_shop",
    ],
)  # fmt: skip
def test_the_judges_agree_with_the_built_in_problems(name):
    problem, random = getattr(jmoga.problems, name)(), np.random.default_rng(0)
    judge = built_in.lircmop(int(name[7:])) if "lircmop" in name else getattr(built_in, name)()
    if isinstance(judge.space, jmoga.Permutation):
        x = random.permutation(judge.space.n)
    else:
        x = random.uniform(*judge.bounds)
        x = x.round().astype(int) if isinstance(judge.space, jmoga.Integer) else x
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        objectives, limits = jax.jit(lambda x: as_peers_take_it(problem, x))(x)
    found = judge.values(x[None], np)
    theirs = found.inequalities if found.equalities is None else np.abs(found.equalities) - 1e-3
    np.testing.assert_allclose(objectives, found.objectives[0], rtol=1e-4)
    np.testing.assert_allclose(limits, [] if theirs is None else theirs[0], rtol=1e-3, atol=1e-5)


def test_the_judges_meet_published_values():
    assert traps.Lake().safe_phosphorus == pytest.approx(0.5445, abs=1e-3)
    best = np.r_[0.3, np.full(10, np.pi / 3), np.zeros(89)]
    np.testing.assert_allclose(suites.smop(1, 100).values(best, np).objectives, [0.3, 0.7])
    on_set = np.r_[0.25, np.sin(6 * np.pi * 0.25 + np.arange(2, 31) * np.pi / 30)]
    np.testing.assert_allclose(suites.uf(1).values(on_set, np).objectives, [0.25, 0.5])
