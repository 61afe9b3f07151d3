import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import BUILT_IN, assert_is_front, output_of, spawn

import jmoga
from jmoga._cli import main as cli
from jmoga._core.struct import replace

SMALL = ["--algorithm", "nsga-ii", "--population-size", "10", "--generations", "20"]
PROBLEM_FILE = """
import os
import jmoga
print("loading")
os.write(1, b"from C")
class Still(jmoga.NSGA2):
    pass
line = jmoga.Problem(lambda x: [x["a"], 1 - x["a"]], {"a": jmoga.Real(0, 1)})
broken = jmoga.Problem(lambda x: int("seven"), jmoga.Real(0, 1))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(PROBLEM_FILE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_main_job_writes_a_front_a_picture_and_a_cache(folder, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    command = ["-m", "jmoga", "run", "osy", "--out", "front.csv", "--plot", "front.png"]
    out = output_of(spawn(*command, environment={"XDG_CACHE_HOME": str(folder)}))
    table = pd.read_csv("front.csv")
    assert "IndicatorGA on osy" in out
    assert table["feasible"].all()
    assert_is_front(table[["f0", "f1"]].to_numpy())
    assert jmoga.indicators.hypervolume(table[["f0", "f1"]], [0, 80]) > 16_000
    assert plt.imread("front.png").std() > 0.05
    assert any((folder / "jmoga").iterdir())


def test_a_batch_from_a_file_as_json(capfd):
    assert (
        cli.main(["run", "mine.py:line", *SMALL, "--runs", "3", "--json", "--out", "all.csv"]) == 0
    )
    data, table = json.loads(capfd.readouterr().out), pd.read_csv("all.csv")
    assert [run["evaluations"] for run in data["runs"]] == [200] * 3
    np.testing.assert_allclose(
        table[table["run"] == 2][["f0", "f1"]], data["runs"][2]["objectives"], 1e-6
    )


def test_a_checkpoint_extends_to_the_same_front(folder):
    cli.main(["run", "zdt1", *SMALL[:-1], "5", "--checkpoint", "saved"])
    cli.main(["run", "zdt1", *SMALL, "--checkpoint", "saved", "--out", "resumed.csv"])
    cli.main(["run", "zdt1", *SMALL, "--out", "whole.csv"])
    assert (folder / "resumed.csv").read_text() == (folder / "whole.csv").read_text()
    assert cli.main(["run", "zdt1", *SMALL, "--checkpoint", "saved", "--seed", "1"]) == 2


def test_start_points_and_an_algorithm_from_files(folder, capsys):
    (folder / "starts.csv").write_text("A;note\n0,25;mine\n")
    own = ["--algorithm", "mine.py:Still", "--population-size", "10", "--generations", "1"]
    assert cli.main(["run", "mine.py:line", *own, "--initial", "starts.csv", "--out", "f.csv"]) == 0
    assert 0.25 in pd.read_csv("f.csv")["a"].tolist()
    assert "Still on" in capsys.readouterr().out


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    cli.main(["run", "zdt1", *SMALL])
    assert capsys.readouterr().err in ("", "jmoga: compiling the search ...\n")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    cli.main(["run", "zdt1", *SMALL])
    assert "/20" in capsys.readouterr().err


def test_list(capsys):
    cli.main(["list"])
    words = capsys.readouterr().out.split()
    assert {"osy", "dtlz3_zheng", *(kind.__name__ for kind in BUILT_IN)} <= set(words)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ossy", "did you mean osy"),
        ("osy --algorithm nsga9", "unknown algorithm"),
        ("osy --population-size 1", "at least 2"),
        ("osy --generations many", "invalid int"),
        ("osy --generatons 5", "unrecognized"),
        ("osy --objectives 3", "fixed number of objectives"),
        ("osy --seed -1", "at least 0"),
        ("osy --out missing/front.csv", "there is no folder"),
        ("osy --out .", "is a directory"),
        ("osy --plot front.doc", "must end in"),
        ("osy --out same --checkpoint same", "different files"),
        ("mine.py:line --out mine.py", "different files"),
        ("osy --algorithm mine.py:line", "subclass of jmoga.Algorithm"),
        ("mine.py", "mine.py:problem"),
        ("mine.py:curve", "its problems are: line, broken"),
        ("yours.py:line", "no Python file"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(arguments, message, capsys, monkeypatch):
    monkeypatch.delattr(cli, "minimize")
    with pytest.raises(SystemExit, match="2"):
        raise SystemExit(cli.main(["run", *arguments.split()]))
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_an_error_in_the_users_file_keeps_its_traceback():
    with pytest.raises(ValueError, match="seven"):
        cli.main(["run", "mine.py:broken"])


@pytest.mark.slow
def test_the_check_of_a_device_reports_times_and_finds_wrong_results(capsys, monkeypatch):
    command = ["check", "--algorithms", "nsga2", "--population-size", "100", "--runs", "2"]
    assert cli.main(command) == 0
    report = capsys.readouterr().out
    assert "NSGA2 on dtlz2, 2 x 100" in report
    assert report.count("ms a generation") == 3
    ranks, objectives = jmoga.pareto.ranks, jmoga.Solutions.__init__

    def misreported(self, points, *rest):
        objectives(self, replace(points, objectives=0.99 * points.objectives), *rest)

    monkeypatch.setattr(jmoga.pareto, "ranks", lambda f: ranks(f[::-1]))
    monkeypatch.setattr(jmoga.Solutions, "__init__", misreported)
    assert cli.main(command) == 1
    assert "\nok " not in capsys.readouterr().out
