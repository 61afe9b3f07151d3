"""Start points from CSV files, DataFrames and mappings of columns."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import jmoga
from jmoga._core import sheets
from jmoga._engine.search.starts import read_starts
from jmoga._problem.domain import Domain

LABELS = ["Stahl; 1,5", "=1+1", "naïve", "007", None, (1, 2)]
SPACE = {
    "width": jmoga.Real(-2000.1, 2000.1, shape=2),
    "count": jmoga.Integer(0, 5000),
    "metal": jmoga.Choice(LABELS),
    "bolt": jmoga.Choice([1, 2.5, True]),
}
POSED = jmoga.Problem(print, SPACE, host=True, objective_names=["count", "Width[0]"])


def read(source, problem=POSED):
    domain = Domain.of(problem.space)
    return read_starts(domain, source, 1).x


@pytest.fixture(autouse=True)
def wide(x64):
    pass


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    run, path = (
        jmoga.AskTell(POSED, jmoga.NSGA2(40), key=0),
        tmp_path_factory.mktemp("csv") / "front",
    )
    run.ask()
    run.tell(np.c_[np.arange(40), -np.arange(40)])
    front = run.result().front()
    front.to_csv(path)
    return front, path


def test_what_was_written_comes_back_exactly(written):
    front, path = written
    frame = pd.read_csv(path, dtype=str)
    for source in (
        path,
        str(path),
        front.columns(),
        frame,
        frame.iloc[:, ::-1],
        {**front.x, "other": 3},
    ):
        np.testing.assert_array_equal(read(source), front._points.x)


@pytest.mark.parametrize(
    ("encoding", "separator", "mark"),
    [("utf-8-sig", ";", ","), ("utf-16", "\t", "."), ("cp1252", ",", ","), ("utf-16-le", "|", ".")],
)
def test_as_a_spreadsheet_saves_it(written, tmp_path, encoding, separator, mark):
    def cell(text):
        return (
            text.replace(".", mark) if "." in text else {"007": "7", "True": "TRUE"}.get(text, text)
        )

    header, *rows = csv.reader(io.StringIO(written[1].read_text("utf-8")))
    rows = [
        [f" {name.title()} " for name in header[:5]],
        [""] * 5,
        *(map(cell, row[:5]) for row in rows),
        [],
    ]
    with open(tmp_path / "saved", "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows([["Best, so far; count"], [], *rows])
    np.testing.assert_array_equal(read(tmp_path / "saved"), written[0]._points.x)


HEADER = "width[0];width[1];count;metal;bolt\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1;2;3;007;1\n\n1;;3;007;1", r"row 4, column width\[1\]: the value is missing"),
        (HEADER + "1;2", "row 2, column bolt: the value is missing"),
        (HEADER + "1;2;3;tin;1", "row 2, column metal: 'tin' is not one of"),
        (HEADER + "1;2;3,5;007;1", "row 2, column count: 3.5 is not a whole number"),
        (HEADER + "1;9000;3;007;1", r"row 2, column width\[1\]: 9000 is outside its bounds"),
        (HEADER + "1;#N/A;3;007;1", "'#N/A' is not a number"),
        (HEADER + "1.234;2;3;007;1", r"row 2, column width\[0\]: '1.234' is ambiguous"),
        (HEADER + "1;2;3;007;1;9", "row 2: it has 6 cells"),
        (HEADER, "no rows below its header"),
        ("width[0];count\n1;2", "no column bolt"),
        ("Count;" + HEADER.upper() + "1;1;2;3;007;1", "column count is ambiguous"),
        ("", "is empty"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "starts.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "starts.csv")


def test_grouped_digits_follow_the_tables_decimal_mark(tmp_path):
    (tmp_path / "starts.csv").write_text(HEADER + "1.234;0,5;4 000;007;2,5")
    assert read(tmp_path / "starts.csv").tolist() == [[1, 4000, 3, 1234, 0.5]]


def test_a_missing_value_in_a_frame_and_the_size_limit(written, monkeypatch):
    frame = pd.DataFrame(written[0].columns())
    frame.loc[3, "width[0]"] = np.nan
    with pytest.raises(ValueError, match=r"row 3, column width\[0\]: the value is missing"):
        read(frame)
    monkeypatch.setattr(sheets, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(written[1])


def test_a_frame_without_names_is_read_by_position():
    box = jmoga.Problem(print, jmoga.Real(0, 9, shape=2))
    assert (
        read(pd.DataFrame([[1, 2]]), box).tolist() == read({"X[1]": [2], "x[0]": [1]}, box).tolist()
    )
