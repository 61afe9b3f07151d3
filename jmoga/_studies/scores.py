"""Statistics of a study's scores: summaries, tests against the first algorithm, and ranks."""

from typing import Any

import numpy as np

from jmoga._engine.results.batch import quartiles

LEVEL = 0.05
VERDICTS = {"+": "better", "-": "worse", "=": "not told apart", "?": "too few runs", "": ""}
SIGNS = {"igd_plus": 1, "igd": 1, "hypervolume": -1}  # by which less is better

Row = dict[str, Any]
# The runs of each algorithm, for each line of a table.
Lines = list[dict[str, list[Row]]]


def holm(p_values: Any) -> Any:
    """Holm's correction, which bounds the chance of any false finding among them."""
    p_values = np.asarray(p_values, float)
    order = np.argsort(p_values)
    corrected = np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def _described(runs: list[Row], indicator: str) -> Row:
    names = ("problem", "objectives", "variables", "population_size", "algorithm", "reference")
    values = [run[indicator] for run in runs]
    seconds = [run["seconds"] for run in runs]
    with np.errstate(invalid="ignore"):  # a run with no front has an infinite distance
        deviation = float(np.std(values, ddof=min(len(values) - 1, 1)))
    return (
        {name: runs[0][name] for name in names}
        | {"runs": len(runs), **quartiles(values)}
        | {"mean": float(np.mean(values)), "standard_deviation": deviation}
        | {"seconds": None if None in seconds else float(np.median(seconds))}
        | {"p": None, "p_corrected": None, "verdict": ""}
    )


def summarise(lines: Lines, baseline: str, indicator: str, corrected: bool) -> list[dict[str, Row]]:
    """For each line and algorithm: its figures, and a rank-sum test against the `baseline`."""
    from scipy import stats

    summary = []
    tests = []
    for line in lines:
        summary.append({name: _described(runs, indicator) for name, runs in line.items()})
        values = {k: [SIGNS[indicator] * run[indicator] for run in v] for k, v in line.items()}
        for name in (name for name in line if name != baseline and baseline in line):
            own = values[name]
            theirs = values[baseline]
            test = stats.mannwhitneyu(own, theirs)
            summary[-1][name]["p"] = float(np.nan_to_num(test.pvalue, nan=1))
            least_p = stats.mannwhitneyu(range(len(own)), -1 - np.arange(len(theirs))).pvalue
            tests.append((summary[-1][name], test.statistic < len(own) * len(theirs) / 2, least_p))
    all_corrected = holm([row["p"] for row, _, _ in tests])
    for (row, better, least_p), p_corrected in zip(tests, all_corrected, strict=True):
        # Even samples that lie wholly apart may not pass, if they are few.
        decidable = least_p * (len(tests) if corrected else 1) < LEVEL
        differs = (p_corrected if corrected else row["p"]) < LEVEL
        verdict = ("+" if better else "-") if differs else "=" if decidable else "?"
        row |= {"p_corrected": float(p_corrected), "verdict": verdict}
    return summary


def friedman(values: Any) -> tuple[Any, float | None]:
    """The mean rank of each column, where less is better, and the p-value that all are alike."""
    from scipy import stats

    ranks = stats.rankdata(values, axis=1)
    testable = len(ranks) > 1 and ranks.shape[1] > 2 and np.ptp(ranks) > 0
    return ranks.mean(axis=0), float(stats.friedmanchisquare(*ranks.T).pvalue) if testable else None
