import html
import time

import matplotlib.pyplot as plt
import moocore
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import output_of, spawn

import jmoga
from jmoga._studies import running, scores

ODD = "=a|b_$x$ 5% <i>"
ALGORITHMS = {"_nsga": jmoga.NSGA2(8), "random": jmoga.RandomSearch(8, archive_size=8)}


def mine(target=0.3):
    return jmoga.Problem(
        lambda x: [x[0], x[0] - (x[1] - target) ** 2],
        jmoga.Real(0, 1, shape=2),
        maximize=[False, True],
    )


def run(folder, problems, **options):
    options = {"key": 0, "runs": 8, "generations": 30, "objectives": [3]} | options
    return jmoga.study(problems, ALGORITHMS, out=folder, **options)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.warns(RuntimeWarning, match="failed on broken, 3 objectives: ZeroDivisionError"):
        return folder, run(folder, {"dtlz2": "dtlz2", "broken": lambda m: 1 / 0, ODD: mine()})


def test_rows_fronts_and_statistics(done):
    folder, found = done
    rows, summary = (pd.read_csv(folder / f"{name}.csv") for name in ("runs", "summary"))
    assert rows["reference"].tolist() == ["true"] * 16 + ["pooled"] * 16
    assert set(rows["evaluations"]) == {240}
    assert np.all(rows["seconds"] * 8 > 0) and np.all(rows["seconds"] * 8 < rows["compile_seconds"])
    fronts = pd.read_csv(folder / rows["front"][3])
    f, true = (
        fronts[fronts["run"] == 3][["f0", "f1", "f2"]],
        jmoga.problems.true_front(jmoga.problems.dtlz2(), 2000),
    )
    assert rows["igd_plus"][3] == pytest.approx(moocore.igd_plus(f, ref=true), rel=1e-5)
    curves = pd.read_csv(folder / "convergence.csv")
    assert curves["median"][7] == pytest.approx(summary["median"][0])
    values = rows["igd_plus"].to_numpy().reshape(2, 2, 8)
    p = stats.mannwhitneyu(values[:, 1], values[:, 0], axis=1).pvalue
    np.testing.assert_allclose(summary["p"][1::2], p)
    np.testing.assert_allclose(summary["median"], np.median(values, axis=2).ravel())
    assert summary["p_corrected"].min() == pytest.approx(2 * p.min())
    assert found.summary[1]["verdict"] == "-"
    assert len(found.failures) == 2


def test_holms_correction():
    np.testing.assert_allclose(
        scores.holm([0.01, 0.04, 0.03, 0.005, 0.9]), [0.04, 0.09, 0.09, 0.025, 0.9]
    )


def test_names_stay_text(done):
    folder = done[0]
    assert ODD in (folder / "table.txt").read_text()
    assert r"| =a\|b\_\$x\$ 5% \<i\> | 2 |" in (folder / "table.md").read_text()
    assert r"=a\textbar{}b\_\$x\$ 5\% \textless{}i" in (folder / "table.tex").read_text()
    assert f"<td>{html.escape(ODD)}</td>" in done[1]._repr_html_()
    assert f"'{ODD}" in (folder / "runs.csv").read_text()
    assert all(
        plt.imread(folder / f"{name}.png").std() > 0.05
        for name in ("quality", "time", "convergence")
    )


def test_only_new_or_changed_cells_are_run(done, monkeypatch, tmp_path):
    def counted(*arguments):
        calls.append(arguments)
        return original(*arguments)

    calls, original = [], running.run_cell
    monkeypatch.setattr(running, "run_cell", counted)
    monkeypatch.setattr(jmoga.Study, "_write", lambda self, folder: None)
    assert run(done[0], {"dtlz2": "dtlz2", ODD: mine()}).runs == done[1].runs
    assert not calls
    for changed, options in ((0.4, {}), (0.3, {"generations": 20}), (0.3, {"key": 1})):
        run(done[0], {ODD: mine(changed)}, **options)
    assert len(calls) == 6


def test_a_host_problem_with_its_true_front(tmp_path):
    def study(slope):
        posed = jmoga.Problem(
            lambda x: [x[0], slope * (1 - x[0])], jmoga.Real(0, 1, shape=2), host=True
        )
        return jmoga.study(
            [posed],
            [jmoga.NSGA2(8)],
            key=0,
            runs=2,
            generations=4,
            out=tmp_path,
            true_fronts={"problem 1": np.eye(2)},
        )

    assert study(1).summary[0]["median"] < 0.2 < study(50).summary[0]["median"]


@pytest.mark.slow
def test_the_command_killed_at_random_moments_ends_the_same(tmp_path):
    def command(folder):
        options = "--algorithms nsga2 --objectives 3 --population-sizes 8 --runs 8 --generations 30"
        return spawn(
            "-m", "jmoga", "study", "dtlz2", "dtlz3", "dtlz4", *options.split(), "--out", folder
        )

    whole = jmoga.study(
        ["dtlz2", "dtlz3", "dtlz4"], [jmoga.NSGA2(8)], key=0, runs=8, generations=30
    )
    for saved, delay in enumerate(np.random.default_rng(0).uniform(0, 0.2, 2), 1):
        with command(tmp_path) as child:
            while child.poll() is None and len(list(tmp_path.glob("fronts/*.csv"))) < saved:
                time.sleep(0.01)
            time.sleep(delay)
            child.kill()
    assert "dtlz4" in output_of(command(tmp_path))
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "runs.csv")["igd_plus"],
        [row["igd_plus"] for row in whole.runs],
        rtol=1e-12,
    )


def test_a_misspelt_name_is_refused_before_any_work(tmp_path):
    with pytest.raises(ValueError, match="did you mean dtlz2"):
        jmoga.study(["zdt1", "dtlz22"], key=0, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()
