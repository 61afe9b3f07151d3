"""Sizes and budgets that depend on the problem, and the tables and pictures that a paper needs."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jmoga
from jmoga import problems
from jmoga._cli.main import main
from jmoga._studies import running

OFFSETS = {"near": [0.01, 0.02, 0.05], "middle": [0.03, 0.01, 0.2], "far": [0.2, 0.3, 0.1]}
NAMES = ["dtlz1", "dtlz2", "dtlz5"]


def shifted(offsets):
    def fronts(name, m):
        front = problems.true_front(getattr(problems, name)(m), 20, conventional=True)
        return [front + offsets[NAMES.index(name)] * (1 + run / 10) for run in range(5)]

    return jmoga.SavedFronts(fronts)


@pytest.fixture(scope="module")
def found():
    columns = {name: shifted(offsets) for name, offsets in OFFSETS.items()}
    return jmoga.study(NAMES, columns, key=0, objectives=4, conventional=True)


@pytest.mark.parametrize("indicator", ["igd_plus", "hypervolume"])
def test_means_totals_and_ranks(found, indicator):
    text = found.table("csv", indicator, "mean", corrected=False)
    table = pd.read_csv(io.StringIO(text))
    values = pd.DataFrame(found.runs)[indicator].to_numpy().reshape(3, 3, 5)
    np.testing.assert_allclose(table[list(OFFSETS)][:3], values.mean(axis=2))
    np.testing.assert_allclose(table["far spread"][:3], values[:, 2].std(axis=1, ddof=1))
    assert table["middle verdict"][:4].tolist() == [
        "worse", "better", "worse", "1 better, 2 worse, 0 not told apart",
    ]  # fmt: skip
    ranks = stats.rankdata(list(OFFSETS.values()), axis=0).mean(axis=1)
    np.testing.assert_allclose(table[list(OFFSETS)].iloc[4], ranks)
    assert table["reference"][:3].tolist() == ["true", "true", "conventional"]


def test_the_best_is_marked_and_the_references_are_explained(found):
    second_line = found.table("markdown", "hypervolume").splitlines()[3].split(" | ")
    assert ["**" in cell for cell in second_line[3:]] == [False, True, False]
    p = stats.friedmanchisquare(*OFFSETS.values()).pvalue
    for form in ("text", "markdown", "latex"):
        text = " ".join(found.table(form).split())
        assert "conventional is the curve that papers use" in text
        assert f"p = {p:.2g}" in text
    with pytest.raises(ValueError, match="indicator"):
        found.table(indicator="hv")


@pytest.fixture
def asked(monkeypatch):
    """What each cell would run, without running it."""

    def run_cell(problem, algorithm, plan, words, budget):
        m, size = plan.problem.output_shapes().objectives.shape[1], plan.problem.layout.size
        cells.append((m, size, plan.size, len(words), budget))
        ones = np.ones(len(words))
        front = np.broadcast_to(np.eye(m), (1, len(words), m, m))
        return running.Runs(front, ones[None], ones, ones, plan.size * ones, 1, plan.size, size), []

    cells = []
    monkeypatch.setattr(running, "run_cell", run_cell)
    monkeypatch.setattr("jmoga._studies.study.CellFiles.save", lambda *_: None)
    return cells


def test_sizes_and_budgets_follow_the_problem(asked):
    jmoga.study(
        ["dtlz2", "osy"], key=0, objectives=[3, 5], variables=[12, 30],
        population_sizes={2: 10, 3: 91, 5: 210}, generations=lambda m, d: m * d,
    )  # fmt: skip
    sizes = [(3, 12, 91), (3, 30, 91), (5, 12, 210), (5, 30, 210), (2, 6, 10)]
    assert asked == [(m, d, n, 11, {"generations": m * d}) for m, d, n in sizes]
    with pytest.raises(ValueError, match="population_sizes has no entry for 5 objectives"):
        jmoga.study(["dtlz2"], key=0, objectives=[3, 5], population_sizes={3: 91})
    assert len(asked) == 5


def test_the_command_takes_the_competitions_setting_and_formulas(asked, tmp_path, capsys):
    command = ["study", "maf8", "wfg1", "--no-cache", "--out", str(tmp_path)]
    assert main([*command, "--protocol", "cec2017", "--objectives", "5", "--indicator", "igd"]) == 0
    assert asked == [
        (5, 2, 125, 31, {"evaluations": 100_000}), (5, 28, 125, 31, {"evaluations": 280_000}),
    ]  # fmt: skip
    assert "ran wfg1 in float32" in " ".join(capsys.readouterr().out.split())
    assert r"\caption{IGD, " in (tmp_path / "table.tex").read_text()
    options = "--objectives 3 --population-sizes 3:20,5:9 20*m --generations max(50,5*d)"
    assert main([*command, *options.split()]) == 0
    assert [(n, budget["generations"]) for _, _, n, _, budget in asked[2:]] == [
        (20, 50), (60, 50), (20, 120), (60, 120),
    ]  # fmt: skip
    time = pd.read_csv(tmp_path / "time.csv")
    assert time["population_size"].tolist() == time["median"].tolist() == [20, 60, 20, 60]
    assert (tmp_path / "time.pdf").read_bytes().startswith(b"%PDF")
    assert len(pd.read_csv(tmp_path / "side-by-side/maf8-3-60.csv")) == 3
