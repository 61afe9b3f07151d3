"""Inputs that once gave a wrong answer without a word, or an unclear refusal."""

import os

import jax
import jax.numpy as jnp
import jax.scipy.stats
import numpy as np
import pandas as pd
import pytest
from support import assert_same

import jmoga
from jmoga._engine.search.planning import make_plan

BOX, SMALL = jmoga.Real(0, 1, shape=2), jmoga.NSGA2(8)


def solve(function, space=BOX, problem=None, **options):
    posed = jmoga.Problem(function, space, **problem or {})
    return jmoga.minimize(posed, SMALL, **{"key": 0, "generations": 3} | options)


def test_choosing_passes_over_failed_infeasible_and_dominated_rows():
    run = jmoga.AskTell(BOX, SMALL, key=0)
    run.ask()
    f = [[9, 9], [np.nan, 0], [-5, -5], [0, 4], [1, 1], [4, 0], [5, 5], [2, 3]]
    run.tell(jmoga.Evaluation(np.array(f), le_zero=np.eye(8)[2]))
    table = run.result().evaluated()
    for best in (table.knee(), table.by_weights([1, 1]), table.nearest([-5, -5])):
        assert best.objectives.tolist() == [1, 1]
    assert table.spread(2).objectives.tolist() == [[0, 4], [4, 0]]
    assert len(table.spread(20)) == 3
    with pytest.raises(ValueError, match="no solutions"):
        table[[1]].knee()


@pytest.mark.parametrize(
    ("method", "settings"),
    [(jmoga.RVEA, {}), (jmoga.MOEAD, {"scalarization": "pbi"})],
)
@pytest.mark.slow
def test_directions_on_a_part_of_the_front(method, settings):
    w = np.linspace(0.68, 0.83, 28)
    algorithm = method(directions=np.c_[w, 1 - w], **settings)
    result = jmoga.minimize(jmoga.problems.dtlz2(2), algorithm, key=0)
    f = result.front().objectives
    assert len(result.population()) == 28
    np.testing.assert_allclose(np.median(f, axis=0), [0.95, 0.31], atol=0.04)


@pytest.mark.parametrize("columns", [["x2", "x0", "x1"], ["v_10", "v_1", "v_9"], [2, 0, 1]])
def test_numbered_columns_are_read_by_number(columns):
    run = jmoga.AskTell(
        jmoga.Real(0, 9, shape=3), SMALL, key=0, initial=pd.DataFrame([[2, 0, 1]], columns=columns)
    )
    assert run.ask()[0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_table_from_savetxt(tmp_path, separator):
    np.savetxt(tmp_path / "t", [[0.5, 0.25]], delimiter=separator, header=separator.join("ba"))
    run = jmoga.AskTell(dict.fromkeys("ab", jmoga.Real(0, 1)), SMALL, key=0, initial=tmp_path / "t")
    assert (run.ask()["a"][0], run.ask()["b"][0]) == (0.25, 0.5)


def test_a_study_builds_each_problem_once_and_says_when_runs_are_too_few(tmp_path, monkeypatch):
    def drawn(n_objectives):
        built.append(n_objectives)
        return jmoga.Problem(lambda x: x, BOX, host=True)

    built, algorithms = [], {"a": SMALL, "b": jmoga.RandomSearch(8, archive_size=8)}
    monkeypatch.setattr(jmoga.Study, "_write_pictures", lambda self, folder: None)
    for runs, verdict, words in ((3, "?", "too few runs"), (6, "-", "worse")):
        found = jmoga.study(
            [drawn], algorithms, key=0, runs=runs, objectives=2, generations=40, out=tmp_path
        )
        assert found.summary[1]["verdict"] == verdict
        assert ("Too few runs" in found.table()) == (runs == 3)
        assert pd.read_csv(tmp_path / "summary.csv")["verdict"][1] == words
    assert built == [2, 2]


@pytest.mark.slow
def test_the_gradient_through_a_search_loop_is_minimizes():
    def costs(x, s):
        return jnp.stack([x**2, (x - s) ** 2])

    space, reference = jmoga.Real(-1, 3), jnp.array([5.0, 5])
    search = jmoga.Search(space, SMALL, outputs=jnp.zeros(2), archive=5)

    def own_loop(s):
        def step(state, _):
            x = search.ask(state)
            return search.tell(state, x, jax.vmap(costs, (0, None))(x, s)), None

        return search.result(jax.lax.scan(step, search.init(0), length=9)[0])

    def whole(s):
        problem = jmoga.Problem(costs, space, params=s)
        return jmoga.minimize(problem, SMALL, key=0, generations=9, archive=5)

    slopes = [
        jax.jit(jax.grad(lambda s, run=run: jmoga.indicators.hypervolume(run(s), reference)))(1.0)
        for run in (own_loop, whole)
    ]
    assert slopes[1] < -0.3
    assert float(slopes[0]) == pytest.approx(float(slopes[1]), rel=1e-3)


TABLE = jnp.linspace(0, 1, 1001)
WITHOUT_SLOPES = {
    "table": lambda x: (x, TABLE[(1000 * x[0]).astype(int)] + TABLE[(1000 * x[1]).astype(int)] - 1),
    "one of two": lambda x: (x, jnp.stack([x[0] - x[1], jnp.round(x[0], 2) - 0.5])),
    "svd": lambda x: (jnp.linalg.svd(jnp.outer(x, jnp.ones(3)))[0][0] + x, x.sum() - 1),
    "cdf": lambda x: (x + jax.scipy.stats.beta.cdf(0.5, 1 + x[0], 2.0), x.sum() - 1),
    "multiply": lambda x: (x.at[jnp.array([0, 0])].multiply(x), x.sum() - 1),
}


def balanced(parts):
    return jmoga.Problem(lambda x: jmoga.Evaluation(parts(x)[0], eq_zero=parts(x)[1]), BOX)


@pytest.mark.parametrize("name", WITHOUT_SLOPES)
def test_an_equality_without_slopes_gets_the_model(name):
    assert not make_plan(balanced(WITHOUT_SLOPES[name]), None, 0).differentiates
    assert make_plan(
        balanced(lambda x: (jnp.floor(x), x[0] - jnp.floor(x[1]))), None, 0
    ).differentiates


@pytest.mark.parametrize("name", ["table", "multiply"])
def test_the_model_meets_such_an_equality(name):
    algorithm = jmoga.NSGA2(20, constraints=jmoga.Relaxed())
    result = jmoga.minimize(balanced(WITHOUT_SLOPES[name]), algorithm, key=0, generations=5)
    assert result.population().feasible.all()


def test_own_operators_with_a_checkpoint_and_in_a_study(tmp_path):
    def run(spread, generations, path):
        encoding = jmoga.RealCoded(
            mutation=lambda key, x: x + spread * jax.random.normal(key, (2,))
        )
        algorithm = jmoga.NSGA2(8, encoding=encoding)
        problem = jmoga.Problem(jnp.cos, BOX)
        return (
            problem,
            algorithm,
            jmoga.minimize(problem, algorithm, key=0, generations=generations, checkpoint=path),
        )

    problem, algorithm, _ = run(0.1, 2, tmp_path / "run")
    assert_same(run(0.1, 4, tmp_path / "run")[2], run(0.1, 4, None)[2])
    with pytest.raises(jmoga.CheckpointError, match="mutate"):
        run(0.2, 5, tmp_path / "run")
    assert len(jmoga.study([problem], [algorithm], key=0, runs=1, generations=2).runs) == 1


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_dicts_keys_name_the_objectives(host, vectorized, tmp_path):
    def named(x):
        return {"weight": x[..., 0], "cost": x[..., 0] - x[..., 1]}

    settings = {"host": host, "vectorized": vectorized, "maximize": [False, True]}
    for generations in (2, 3):
        result = solve(
            named, problem=settings, generations=generations, checkpoint=tmp_path / "run"
        )
    listed = solve(
        lambda x: tuple(named(x).values()),
        problem=settings | {"objective_names": ["weight", "cost"]},
    )
    assert_same(result, listed)
    assert jmoga.load(tmp_path / "run").objective_names == ("weight", "cost")
    ordered = solve(named, problem=settings | {"objective_names": ["cost", "weight"]}).front()
    np.testing.assert_array_equal(ordered.objectives[:, 1], ordered.x[:, 0])


@pytest.mark.parametrize("host", [False, True])
def test_a_pair_of_objectives_and_constraints_is_explained(host):
    with pytest.raises(TypeError, match=r"a pair .* Evaluation\(f, le_zero=g\)"):
        solve(lambda x: (x, x[0]), problem={"host": host})


def test_a_pymoo_problem_runs_and_a_seed_is_explained():
    from pymoo.problems import get_problem

    theirs = get_problem("bnh")
    table = jmoga.minimize(theirs, SMALL, key=0, generations=3).evaluated()
    f, g = theirs.evaluate(table.x)
    np.testing.assert_allclose(np.c_[table.objectives, table.violation], np.c_[f, g.clip(0).sum(1)])
    assert jmoga.study([theirs], [SMALL], key=0, runs=1, generations=2).runs[0]["problem"] == "BNH"
    for way in (jmoga.minimize, jmoga.minimize_batch, jmoga.AskTell, jmoga.study):
        with pytest.raises(TypeError, match="write key="):
            way(theirs, seed=1)


def test_a_variable_inside_an_option_is_refused():
    with pytest.raises(TypeError, match="only some choices use"):
        jmoga.Problem(print, jmoga.Choice([{"rate": jmoga.Real(0, 1)}, {}]), host=True)


def test_other_bounds_and_options_are_named_with_both_values(tmp_path):
    def run(upper=1, options="pq", **more):
        space = {"a": jmoga.Real(0, [1, upper]), "b": jmoga.Choice(list(options))}
        return solve(lambda x: x["a"], space, {"host": True}, **more)

    result = run(checkpoint=tmp_path / "run")
    with pytest.raises(jmoga.CheckpointError, match=r"a\[1\] are \[0, 1\], not \[0, 2\]"):
        run(2, checkpoint=tmp_path / "run")
    for more in ({"checkpoint": tmp_path / "run"}, {"initial": result}):
        with pytest.raises(ValueError, match=r"b, choice of \['p', 'q'\].*\['q', 'p'\]"):
            run(options="qp", **more)


@pytest.mark.parametrize("host", [False, True])
def test_with_nothing_feasible_the_broken_constraints_are_named(host, tmp_path):
    def impossible(x):
        return jmoga.Evaluation(x, ge_zero=[x[0], x[1] - 5], le_zero={"stress": 2 + 0 * x[0]})

    solve(impossible, problem={"host": host}).save(tmp_path / "result")
    with pytest.warns(
        RuntimeWarning, match=r"misses ge_zero\[1\] by 4.*, le_zero\['stress'\] by 2\. .*initial"
    ):
        jmoga.load(tmp_path / "result").front()


def test_a_file_that_a_spreadsheet_holds_open_is_kept_under_another_name(tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError(13, "The file is being used by another process")

    result = solve(lambda x: x, problem={"host": True})
    (tmp_path / "front.csv").write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.warns(RuntimeWarning, match=r"wrote .*front \(2\).csv"):
        result.front().to_csv(tmp_path / "front.csv")
    assert (tmp_path / "front.csv").read_text() == "old"
    assert len(pd.read_csv(tmp_path / "front (2).csv")) == len(result.front())
