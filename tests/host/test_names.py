"""Whatever has names is read by them, and what jmoga writes it reads back."""

import collections
import json
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jmoga

ALGORITHM, SPACE = jmoga.NSGA2(4), jmoga.Real(0, 1, shape=2)
NAMED_SPACE = {"a": jmoga.Real(0, 1), "b": jmoga.Real(0, 1)}


def as_record(values):
    return collections.namedtuple("Record", values)(**values)


def as_structured(values):
    return np.rec.fromarrays(list(map(np.asarray, values.values())), names=list(values))


SINGLE = {"series": pd.Series, "tuple": as_record, "structured": as_structured}
SEVERAL = {"frame": pd.DataFrame, "tuple": as_record, "structured": as_structured}


def solve(function, space=SPACE, generations=2, known=None, initial=None, **settings):
    problem = jmoga.Problem(function, space, **{"host": True} | settings)
    return jmoga.minimize(
        problem, ALGORITHM, key=0, generations=generations, known=known, initial=initial
    )


@pytest.mark.parametrize("form", [*SINGLE, *(f"rows in a {name}" for name in SEVERAL), "compiled"])
def test_outputs_are_read_by_name(form):
    vectorized, kind = form.startswith("rows"), form.split()[-1]
    make = (SEVERAL if vectorized else SINGLE).get(kind, as_record)
    members = solve(
        lambda x: make({"mass": x[..., 1], "cost": x[..., 0]}),
        objective_names=["cost", "mass"], vectorized=vectorized, host=form != "compiled",
    ).population()  # fmt: skip
    np.testing.assert_array_equal(members.objectives, members.x)


def test_without_names_the_first_order_holds_and_clashing_names_are_refused():
    def either_way(x):
        return pd.Series(x, ["cost", "mass"]).iloc[:: 1 if x[0] == first or x[0] < 0.5 else -1]

    first = solve(lambda x: x).evaluated().x[0, 0]
    calls = solve(either_way).evaluated()
    np.testing.assert_array_equal(calls.objectives, calls.x)
    assert calls.objective_names == ("f0", "f1")
    with pytest.raises(ValueError, match="objectives must be"):
        solve(either_way, objective_names=["mass", "time"])


def test_ask_tell_reads_a_frame_by_name():
    lab = jmoga.AskTell(
        jmoga.Problem(print, SPACE, host=True, objective_names=["cost", "mass"]), ALGORITHM, key=0
    )
    x = lab.ask()
    lab.tell(pd.DataFrame({"mass": x[:, 1], "cost": x[:, 0]}))
    np.testing.assert_array_equal(lab.result().evaluated().objectives, x)


@pytest.mark.parametrize("form", SINGLE)
def test_start_points_and_known_points_are_read_by_name(form):
    def function(x):
        return [x["a"] + 1, x["b"] + 1]

    start = SINGLE[form]({"b": 0.25, "a": 0.75})
    for initial in (start, [start]):
        first = solve(function, NAMED_SPACE, initial=initial).evaluated()[0]
        assert first.x == {"a": 0.75, "b": 0.25}
    known = SINGLE[form]({"f1": -2.0, "b": 0.25, "f0": -1.0, "a": 0.75})
    (best,) = solve(function, NAMED_SPACE, known=known).front()
    assert (best.x, best.objectives.tolist()) == ({"a": 0.75, "b": 0.25}, [-1, -2])


AWKWARD = [
    "f0",
    "f1",
    "violation",
    "feasible",
    "violation_",
    "samples",
    "-a",
    "failure",
    "F0",
    " b",
]


@pytest.mark.parametrize("seed", range(12))
def test_a_table_comes_back_whatever_things_are_called(seed, tmp_path):
    draws = np.random.default_rng(seed)
    variables, objectives, extras = (sorted(draws.choice(AWKWARD, 2, False)) for _ in range(3))
    variables, objectives, extras = (list(map(str, n)) for n in (variables, objectives, extras))

    def function(x):
        a, b = (x[name] for name in variables)
        aux = dict(zip(extras, [np.int64(2**62 + int(1e6 * a)), 3 * b], strict=True))
        return jmoga.Evaluation([a + penalty, 1 - a + b + penalty], ge_zero=a - 0.3, aux=aux)

    space, penalty = dict.fromkeys(variables, jmoga.Real(0, 1)), 0
    settings = {"objective_names": objectives} if seed % 2 else {}
    first = solve(function, space, **settings)
    first.evaluated().to_csv(tmp_path / "calls.csv")
    penalty, columns = 5, first.evaluated().columns()
    for known in (tmp_path / "calls.csv", columns, pd.DataFrame(columns)):
        front = solve(function, space, known=known, **settings).front()
        np.testing.assert_equal(front.columns(), first.front().columns())


def test_a_compiled_problems_choices_can_be_told_as_they_were_asked():
    space = {"metal": jmoga.Choice(["tin", "zinc"]), "size": jmoga.Choice([0.1, 3]), "x": SPACE}
    lab = jmoga.AskTell(jmoga.Problem(print, space), ALGORITHM, key=0, asynchronous=True)
    x = lab.ask(3)
    lab.tell(x["x"], x=x)
    assert len(lab.pending["x"]) == 0
    assert lab.result().evaluated().x["metal"].tolist() == [["tin", "zinc"][i] for i in x["metal"]]


def test_a_result_keeps_its_own_calls_through_jax():
    first, second = (solve(lambda x, power=power: x**power, generations=power) for power in (2, 3))
    assert len(jax.device_get(first).evaluated()) == 8
    same = jax.jit(lambda result: result)
    assert len(same(first).evaluated()) == 8
    with pytest.raises(ValueError, match="keeps every point"):  # JAX reuses the first's structure
        same(second).evaluated()


def test_known_points_do_not_count_towards_convergence():
    problem = jmoga.Problem(lambda x: [x[0], x[1] - x[0]], SPACE, host=True)
    first = jmoga.minimize(problem, ALGORITHM, key=0, generations=200)
    wider = jmoga.Problem(problem.fn, jmoga.Real(-1, 1, shape=2), host=True)
    result = jmoga.minimize(wider, ALGORITHM, key=0, known=first, tolerance=0.01)
    assert result.generations > 20
    assert result.front().objectives.min() < -1


@pytest.mark.parametrize("host", [True, False])
def test_an_equality_that_every_first_point_meets_gets_a_warning(host):
    def coil(unit):
        def function(x):
            return jmoga.Evaluation([x[0], 1 - x[0]], eq_zero=unit * (x[1] - 0.55))

        return solve(function, generations=5, host=host)

    with pytest.warns(RuntimeWarning, match="eq_zero was within equality_tolerance"):
        coil(1e-4)
    warnings.simplefilter("error")
    coil(1.0)


def test_small_things(tmp_path):
    def raising(x):
        raise ArithmeticError("no licence")

    problem = jmoga.Problem(raising, SPACE, host=True, objective_names=["a", "b"])
    caught = jmoga.minimize(problem, ALGORITHM, key=0, generations=2, catch=ArithmeticError)
    assert "no licence" in caught.message

    bits = jmoga.Integer(0, 1, shape=2)
    covered = solve(lambda x: x, bits, known=solve(lambda x: x, bits))
    assert (covered.status, len(covered.evaluated())) == ("exhausted", 0)

    gaps = solve(lambda x: jmoga.Evaluation(x, aux=x[0] if x[0] < 0.5 else np.nan)).evaluated()
    gaps.to_html(tmp_path / "page.html")
    column = json.loads(re.search(r'{"name": "aux".*?}', (tmp_path / "page.html").read_text())[0])
    assert "labels" not in column
    assert [value is None for value in column["values"]] == (gaps.x[:, 0] >= 0.5).tolist()

    with pytest.raises(ValueError, match="for SurrogateGA"):
        large = jmoga.Problem(pytest.fail, jmoga.Real(0, 1, shape=1001), host=True)
        jmoga.minimize(large, jmoga.SurrogateGA(), key=0, evaluations=40)
    with pytest.warns(RuntimeWarning, match="give a larger budget"):
        jmoga.AskTell(SPACE, key=0, evaluations=4)
    assert jnp.ones(()).dtype == np.float32


@pytest.mark.slow
def test_means_under_noise_are_unbiased_past_the_hand_over(monkeypatch):
    def noisy(x, key):
        return np.array([x[0], 1 - x[0]]) + 0.3 * np.random.default_rng(key).normal(size=2)

    monkeypatch.setattr("jmoga._host.choosing.SMALL_BUDGET", 200)
    problem, errors = jmoga.Problem(noisy, SPACE, host=True, stochastic=True), []
    for key in range(12):
        result = jmoga.minimize(problem, key=key, evaluations=400)
        assert result.algorithm == "IndicatorGA"
        members = result.population()
        audited = members[members.samples > 3]
        errors += list((audited.objectives.sum(axis=1) - 1) / 2 * audited.samples**0.5)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / len(errors) ** 0.5
