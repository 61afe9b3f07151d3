"""Other tools' results, as those tools write them."""

import lzma

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import jmoga
from jmoga._studies import front_files

F = np.array([[0.125, 0.5, 1234.5], [0.75, 0.25, 2.0], [1.0, 0.0, 1e-5]])
ROWS = ["0.125{0}0.5{0}1234.5", "0.75{0}0.25{0}2", "1{0}0{0}1e-05"]


def lines(separator, end="\n"):
    return "".join(row.format(separator) + end for row in ROWS)


TEXTS = {
    "platemo": lines(","),
    "matlab": "".join("   " + line + "\n" for line in lines("   ").splitlines()),
    "jmetal": lines(" ", " \n"),
    "tabs": lines("\t", "\t\r\n"),
    "savetxt": "# f1 f2 f3\n" + lines(" "),
    "comments": "# 3 points of run 1\n% made in 2024\n" + lines(" "),
    "header": "cost,mass,time\n" + lines(","),
    "title": "Results of 3 runs;;\n\nObj 1;Obj 2;Obj 3\n" + lines(";").replace(".", ","),
    "pandas": pd.DataFrame(F).to_csv(),
    "pandas without index": pd.DataFrame(F).to_csv(index=False),
    "variables too": pd.DataFrame(
        np.c_[F[:, ::-1], F], columns=[*"abc", "f0", "f1", "f2"]
    ).to_csv(),
    "out of order": pd.DataFrame(F[:, [2, 0, 1]], columns=["f2", "f0", "f1"]).to_csv(index=False),
    "infeasible": "f1,f2,f3,cv\n0,0,0,0.5\n" + lines(",", ",0\n"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_texts(tmp_path, name):
    (tmp_path / "front").write_bytes(TEXTS[name].encode())
    (front,) = front_files.read(tmp_path / "front", 3, None, True)
    np.testing.assert_array_equal(front, F)


def test_arrays_and_files_of_several_runs(tmp_path):
    np.save(tmp_path / "a.npy", F)
    np.savez(tmp_path / "a.npz", X=F + 1, F=F)
    savemat(tmp_path / "a.mat", {"PopObj": F, "runtime": 3.0})
    for name in ("a.npy", "a.npz", "a.mat"):
        np.testing.assert_array_equal(front_files.read(tmp_path / name, 3, None, True), [F])
    (tmp_path / "sets.xz").write_bytes(
        lzma.compress(f"{lines(' ')}\n# next\n{lines(' ')}".encode())
    )
    (tmp_path / "numbered").write_text(lines(" ", " 1\n") + lines(" ", " 2\n"))
    (tmp_path / "named").write_text("a,b,c,run\n" + lines(",", ",7\n") + lines(",", ",3\n"))
    for name in ("sets.xz", "numbered", "named"):
        np.testing.assert_array_equal(front_files.read(tmp_path / name, 3, None, False), [F, F])


def test_a_first_row_of_0_and_1_is_a_header_only_from_pandas(tmp_path):
    (tmp_path / "matlab").write_text("0,1\n0.25,0.5\n")
    pd.DataFrame([[1 / 3, 0.5], [1.0, 0.0]]).to_csv(tmp_path / "pandas", index=False)
    found = [front_files.read(tmp_path / name, 2, None, True)[0] for name in ("matlab", "pandas")]
    np.testing.assert_array_equal(found, [[[0, 1], [0.25, 0.5]], [[1 / 3, 0.5], [1, 0]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1,0.2,0.3,0.4\n", "4 columns, for 3 objectives"),
        ("0.1,0.2,0.3\n0.1,0.2\n", "row 2: it has 2 cells"),
        ("0.1,oops,0.3\n0.1,0.2,0.3\n", "row 1: 'oops' is not a number"),
        ("x0,f0,f1\n0.1,0.2,0.3\n", "the columns x0, f0, f1"),
        ("#DIV/0!,0.2,0.3\n0.1,0.2,0.3\n", "row 1: '#DIV/0!' is not a number"),
        ("f1,f2,f3\n", "holds no rows"),
        ("1,234;5;6\n", "ambiguous"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    (tmp_path / "front").write_text(text)
    with pytest.raises(ValueError, match=message):
        front_files.read(tmp_path / "front", 3, None, True)


def test_files_and_a_function_give_the_same_column(tmp_path):
    def fronts(name, m):
        front = jmoga.problems.true_front(getattr(jmoga.problems, name)(m), 20)
        return [front + 0.01 * run for run in range(1, 12)]

    for name in ("MaF1", "MaF10"):
        for run, front in enumerate(fronts(name.lower(), 3), 1):
            np.savetxt(tmp_path / f"{name}_M3_{run}.txt", front)
    (tmp_path / "MaF1_M3_summary.txt").write_text("1 2 3")
    columns = {
        "files": jmoga.SavedFronts(tmp_path / "{problem}_M{objectives}_{run}.txt"),
        "function": jmoga.SavedFronts(fronts),
    }
    with pytest.warns(RuntimeWarning, match=r"no file matches .*maf2_M3_\*.txt"):
        found = jmoga.study(["maf1", "maf2"], columns, key=0, objectives=3)
    by_hand = [jmoga.indicators.scores(f, jmoga.problems.maf1(3)) for f in fronts("maf1", 3)]
    for row, expected in zip(found.runs, 2 * by_hand, strict=False):
        assert row.items() >= expected.items()
    assert len(found.runs) == 33
    assert "no result" in found.table()


def test_a_path_that_would_mix_problems_up_is_refused():
    with pytest.raises(ValueError, match=r"the field \{seed\}"):
        jmoga.SavedFronts("{problem}-{seed}.txt")
    with pytest.raises(ValueError, match="cannot tell maf1, 3 objectives from maf1, 5"):
        jmoga.study(["maf1"], [jmoga.SavedFronts("{problem}.txt")], key=0, objectives=[3, 5])


@pytest.mark.parametrize(
    "text", ["0.1 0.2 0.3 \n0.4 0.5 0.6 \n", "x2,x0,id,x1\n.3,.1,a,.2\n.6,.4,b,.5\n"]
)
def test_start_points_need_no_header_or_only_numbered_columns(tmp_path, text):
    (tmp_path / "VAR").write_text(text)
    problem = jmoga.Problem(np.cos, jmoga.Real(0, 1, shape=3), host=True)
    run = jmoga.AskTell(problem, jmoga.NSGA2(8), key=0, initial=tmp_path / "VAR")
    np.testing.assert_array_equal(run.ask()[:2], [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
