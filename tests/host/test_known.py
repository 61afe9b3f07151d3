"""Points that come with their outputs."""

import numpy as np
import pandas as pd
import pytest

import jmoga

SMALL = jmoga.NSGA2(8)


def beam(x):
    objectives = {"mass": x["width"] + (x["metal"] == "zinc"), "gain": x["width"] - x["depth"]}
    limits = [x["width"] - 0.8, 0.1 - x["width"]]
    return jmoga.Evaluation(objectives, le_zero=limits, aux={"area": x["width"] * x["depth"]})


def problem(function=beam, widest=1.0, **options):
    space = {"width": jmoga.Real(0, widest), "depth": jmoga.Real(0, 1)}
    space["metal"] = jmoga.Choice(["tin", "zinc"])
    return jmoga.Problem(function, space, host=True, maximize=[False, True], **options)


@pytest.fixture(scope="module")
def earlier():
    failing = problem(lambda x: None if x["depth"] > 0.9 else beam(x))
    return jmoga.minimize(failing, SMALL, key=1, evaluations=160)


def assert_true(points):
    assert len(points)
    for point in points:
        found = beam(point.x)
        assert point.objectives.tolist() == pytest.approx(list(found.objectives.values()))
        assert point.aux["area"] == pytest.approx(found.aux["area"])
        assert point.violation == pytest.approx(np.maximum(found.le_zero, 0).sum())


def as_spreadsheet(result, path):
    frame = pd.DataFrame(result.evaluated().columns()).assign(notes="checked")
    frame.rename(columns={"width": " Width"}).to_csv(path, sep=";", decimal=",", index=False)
    return path


SOURCES = {
    "result": lambda result, path: result,
    "loaded": lambda result, path: result.save(path) or jmoga.load(path),
    "two parts": lambda result, path: [result.front(), result.evaluated()[:50]],
    "file": lambda result, path: result.evaluated().to_csv(path) or path,
    "frame": lambda result, path: pd.DataFrame(result.front().columns()),
    "spreadsheet": as_spreadsheet,
    "frame and result": lambda result, path: [pd.DataFrame(result.front().columns()), result],
    "members and calls": lambda result, path: [result.population(), result.evaluated()],
}


@pytest.mark.filterwarnings("error:known")
@pytest.mark.parametrize("source", SOURCES)
def test_known_points_cost_nothing_and_return_with_their_outputs(earlier, source, tmp_path):
    calls = []
    result = jmoga.minimize(
        problem(lambda x: calls.append(x) or beam(x), widest=2.0), SMALL, key=1, evaluations=8,
        known=SOURCES[source](earlier, tmp_path / "known"),
    )  # fmt: skip
    assert len(calls) == result.evaluations == len(result.evaluated()) == 8
    assert not any(point.x in calls for point in earlier.front())
    assert_true(result.population())
    assert result.objective_names == ("mass", "gain")
    assert sum(point.x not in calls for point in result.front()) >= 3


@pytest.mark.parametrize("algorithm", [SMALL, None])
@pytest.mark.slow
def test_points_outside_the_bounds_are_not_returned(earlier, algorithm, tmp_path):
    def run(known):
        options = {"evaluations": 40, "checkpoint": tmp_path / "run"}
        return jmoga.minimize(problem(widest=0.4), algorithm, key=0, known=known, **options)

    for result in (run(earlier), run(earlier), jmoga.load(tmp_path / "run")):
        assert result.population().x["width"].max() <= 0.4
        assert_true(result.population())
    with pytest.raises(jmoga.CheckpointError, match="its known"):
        run(earlier.front())


def test_sources_of_two_kinds_keep_what_is_feasible_before_any_call(earlier):
    table = pd.DataFrame(earlier.evaluated()[:8].columns())
    front = jmoga.AskTell(problem(), SMALL, key=0, known=[table, earlier]).result().front()
    assert front.feasible.all()
    assert front.objectives[:, 0].min() == earlier.front().objectives[:, 0].min()


def test_a_checkpoint_knows_its_known_points_by_their_values(earlier, tmp_path):
    def run(known, name):
        options = {"evaluations": 8, "checkpoint": tmp_path / name}
        return jmoga.minimize(problem(), SMALL, key=0, known=known, **options)

    earlier.save(tmp_path / "earlier")
    first = run(earlier, "result")
    np.testing.assert_array_equal(run(jmoga.load(tmp_path / "earlier"), "result").mask, first.mask)
    table = pd.DataFrame(earlier.front().columns())
    run(table, "table")
    with pytest.raises(jmoga.CheckpointError, match="its known"):
        run(table.assign(violation=1.0), "table")


def test_points_outside_the_bounds_inform_the_model():
    def line(x):
        return np.stack([x[..., 0], 1 - x[..., 0] + 5 * (x[..., 1] - 0.3) ** 2], axis=-1)

    x = np.random.default_rng(0).uniform([1.01, 0], [2, 1], (40, 2))
    table = dict(zip(["x[0]", "x[1]", "f0", "f1"], np.c_[x, line(x)].T, strict=True))
    run = jmoga.AskTell(jmoga.Real(0, 1, shape=2), key=0, evaluations=50, known=table)
    run.tell(line(run.ask()))  # with no point inside the bounds, the first round is random
    assert np.median(np.abs(run.ask()[:, 1] - 0.3)) < 0.05


def test_a_table_that_does_not_say_what_is_feasible_gives_no_feasible_point(earlier):
    table = pd.DataFrame(earlier.evaluated().columns()).drop(columns=["violation", "area"])
    posed = problem(objective_names=["mass", "gain"])
    with pytest.warns(RuntimeWarning) as caught:
        result = jmoga.minimize(posed, SMALL, key=0, evaluations=16, known=table)
    assert {"violation", "aux"} <= {word for w in caught for word in str(w.message).split()}
    assert_true(result.front())


def test_points_from_before_a_constraint_are_not_taken_for_feasible():
    free = problem(lambda x: jmoga.Evaluation(beam(x).objectives, aux=beam(x).aux))
    known = jmoga.minimize(free, SMALL, key=1, generations=10)
    assert known.front().x["width"].min() < 0.1
    with pytest.warns(RuntimeWarning, match="other constraints than the function"):
        result = jmoga.minimize(problem(), SMALL, key=0, evaluations=16, known=known)
    assert_true(result.front())


def test_a_tables_order_of_objectives_does_not_decide_what_is_maximised(earlier):
    order = ["width", "depth", "metal", "gain", "mass", "violation", "area"]
    options = {"key": 0, "evaluations": 16}
    options["known"] = pd.DataFrame(earlier.evaluated().columns())[order]
    with pytest.raises(ValueError, match=r"in the order \['gain', 'mass'\].*objective_names"):
        jmoga.minimize(problem(), SMALL, **options)
    front = jmoga.minimize(problem(objective_names=["mass", "gain"]), SMALL, **options).front()
    assert_true(front)
    assert front.objectives[:, 1].max() >= earlier.front().objectives[:, 1].max()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0.5,0.5,tin,1,,0", "row 2, column gain: the value is missing"),
        ("0.5,0.5,tin,1,high,0", "row 2, column gain: 'high' is not a number"),
        ("0.5,0.5,lead,1,1,0", "row 2, column metal: 'lead' is not one of"),
        ("0.5,0.5,tin,1,1,-1", "cannot be negative"),
        ("0.5,0.5,tin,1,1,", "column violation: the value is missing"),
    ],
)
def test_a_bad_cell_is_named(row, message, tmp_path):
    (tmp_path / "known.csv").write_text(f"width,depth,metal,mass,gain,violation\n{row}\n")
    with pytest.raises(ValueError, match=message):
        jmoga.AskTell(problem(), SMALL, key=0, known=tmp_path / "known.csv")


def test_other_objectives_or_variables_are_refused(earlier):
    with pytest.raises(ValueError, match=r"has the objectives \['mass', 'gain'\]"):
        jmoga.AskTell(problem(objective_names=["mass", "cost"]), SMALL, key=0, known=earlier)
    with pytest.raises(ValueError, match="known is from a space with other variables"):
        jmoga.AskTell(jmoga.Real(0, 1), SMALL, key=0, known=earlier)
