"""Choosing from a front, exporting it and drawing it."""

import csv
import functools
import html.parser
import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import SIZE, problem

import jmoga

LABELS = ["=1+1", "-2+3", "@cmd", 'tall, "thin"', "naïve"]


def front_of(gain, cost):
    """A front of 21 given points; the first objective is maximised."""
    space = {"id": jmoga.Integer(0, 20), "label": jmoga.Choice(LABELS)}
    posed = jmoga.Problem(
        print, space, host=True, maximize=[True, False], objective_names=["gain", "=cost"]
    )
    starts = [{"id": row, "label": LABELS[row % 5]} for row in range(21)]
    run = jmoga.AskTell(posed, jmoga.NSGA2(21), key=0, initial=starts)
    run.ask()
    run.tell(jmoga.Evaluation(np.c_[gain, cost], aux={"id": -np.arange(21)}))
    return run.result().front()


SHARE = np.linspace(0, 1, 21)


@pytest.fixture(scope="module")
def front():
    """Cost rises slowly up to row 15, and steeply after it."""
    return front_of(SHARE, 1000 * np.interp(SHARE, [0, 0.75, 1], [0, 0.2, 1]))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_choosing_one_solution(front):
    assert front.knee().x == {"id": 15, "label": "=1+1"}
    assert front.by_weights([1, 0]).x["id"] == 20
    assert front.by_weights({"gain": 0, "=cost": 1}).x["id"] == 0
    assert front.nearest([0.5, 130]).x["id"] == 10
    with pytest.raises(ValueError, match="one per objective"):
        front.by_weights([1, 2, 3])


def test_weights_reach_the_middle_of_a_concave_front():
    concave = front_of(1 - np.cos(SHARE * np.pi / 2), np.sin(SHARE * np.pi / 2))
    assert concave.by_weights([1, 1]).x["id"] == 10


def test_a_spread_subset_has_the_ends_and_even_gaps():
    line = front_of(SHARE, SHARE)
    assert line.spread(5).x["id"].tolist() == [0, 5, 10, 15, 20]
    assert len(line.spread(99)) == 21


def test_columns_suit_pandas_and_the_repr_is_short(front):
    table = pd.DataFrame(front.columns())
    assert list(table) == ["id", "label", "gain", "=cost", "violation", "feasible", "id_"]
    assert table["label"][:5].tolist() == LABELS
    assert repr(front).startswith("21 solutions")
    assert len(repr(front).splitlines()) == 13


def test_csv_keeps_numbers_exact_and_formulas_as_text(front, tmp_path):
    front.to_csv(tmp_path / "front.csv")
    with open(tmp_path / "front.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["label"] for row in rows[:5]] == ["'=1+1", "'-2+3", "'@cmd", *LABELS[3:]]
    assert rows[3]["id_"] == "-3"
    np.testing.assert_array_equal(
        np.float64([row["'=cost"] for row in rows]), front.objectives[:, 1]
    )


def test_a_front_is_drawn_on_the_given_axes(front):
    ax = plt.figure().add_subplot()
    assert jmoga.plot.front(front, true_front=np.eye(2), ax=ax) is ax
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), np.eye(2))
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), front.objectives)
    assert (ax.get_xlabel(), ax.get_ylabel()) == front.objective_names


def test_more_objectives_get_3d_axes_or_parallel_coordinates():
    assert jmoga.plot.front(np.eye(3)).name == "3d"
    lines = jmoga.plot.front(7 * np.eye(5)).collections[0].get_segments()
    np.testing.assert_array_equal(np.array(lines)[:, :, 1], np.eye(5))
    with pytest.raises(ValueError, match="projection='3d'"):
        jmoga.plot.front(np.eye(3), ax=plt.figure().add_subplot())


def test_history_is_drawn_as_a_median_with_a_band():
    history = {"volume": functools.partial(jmoga.indicators.hypervolume, reference=np.full(2, 9.0))}
    batch = jmoga.minimize_batch(
        problem(), jmoga.NSGA2(SIZE), key=0, runs=5, generations=9, history=history
    )
    ax = jmoga.plot.history(batch)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.median(batch.history["volume"], axis=0))
    assert len(ax.collections) == 1


def test_fronts_in_parallel_coordinates_share_their_scales():
    ax = jmoga.plot.parallel(np.eye(4))
    jmoga.plot.parallel(10 * np.eye(4), ax=ax)
    assert [np.max(np.array(lines.get_segments())[..., 1]) for lines in ax.collections] == [0.1, 1]
    assert len({tuple(lines.get_color()[0]) for lines in ax.collections}) == 2
    assert {text.get_text() for text in ax.texts} == {"0", "10"}


HOSTILE = '</script><img src=x onerror="alert(1)">&amp; $a$'


@pytest.fixture(scope="module")
def oddly_named():
    space = {HOSTILE: jmoga.Real(0, 1), "kind": jmoga.Choice(["<b>bold</b>", "plain"])}

    def design(x):
        return None if x[HOSTILE] > 0.9 else {"<i>": x[HOSTILE], "b": len(x["kind"]) - x[HOSTILE]}

    problem = jmoga.Problem(design, space, host=True)
    return jmoga.minimize(problem, jmoga.NSGA2(20), key=0, generations=3)


def texts_in(markup):
    """{tag: the texts that a browser would show in it}"""
    found, reader = {}, html.parser.HTMLParser()
    reader.handle_data = lambda text: found.setdefault(reader.lasttag, []).append(text)
    reader.feed(markup)
    return found


def test_a_notebook_shows_short_tables_with_names_as_text(oddly_named):
    for shown in (oddly_named, oddly_named.evaluated()):
        texts = texts_in(shown._repr_html_())
        assert set(texts) == {"th", "td", "p"}
        assert {HOSTILE, "<i>"} <= set(texts["th"])
        assert shown._repr_html_().count("<tr>") == 12
    assert "<b>bold</b>" in texts["td"]
    assert texts["p"] == ["60 solutions"]


def test_a_page_holds_its_library_and_every_sound_design_as_data(oddly_named, tmp_path):
    points = oddly_named.evaluated()
    points.to_html(tmp_path / "front.html")
    library, own = texts_in((tmp_path / "front.html").read_text("utf-8"))["script"][:3:2]
    data = json.loads(re.search(r"const data = (.*);", own)[1])
    assert "parcoords" in library
    assert [column["name"] for column in data["columns"][:3]] == ["<i>", "b", HOSTILE]
    assert 0 < len(data["rows"]) == points.feasible.sum() < 60
    assert data["columns"][1]["values"] == points.objectives[data["rows"], 1].tolist()
    kinds = data["columns"][3]
    assert [kinds["labels"][k] for k in kinds["values"]] == list(points.x["kind"][data["rows"]])
