"""Indicators of a study's runs, and the tests between its algorithms."""

from typing import Any, NamedTuple

import numpy as np

from jmoga._results.batch import quartiles
from jmoga._studies.running import Runs

LEVEL = 0.05
VERDICTS = {"+": "better", "-": "worse", "=": "not told apart", "?": "too few runs", "": ""}
REFERENCE_SIZE = 2000
_EXACT_VOLUME_UP_TO = 5  # objectives; beyond, it takes longer than the runs


class Reference(NamedTuple):
    """A front, minimised, whose range is the scale of every indicator."""

    points: Any
    kind: str  # true or pooled

    @classmethod
    def pooled(cls, cells: list[Runs]) -> "Reference":
        import moocore

        f = np.concatenate([runs.front(i) for runs in cells for i in range(len(runs.seconds))])
        f = np.unique(f[moocore.is_nondominated(f)] if len(f) else f, axis=0)
        spaced = np.linspace(0, len(f) - 1, min(len(f), REFERENCE_SIZE)).astype(int)
        return cls(
            f[np.union1d(spaced, np.r_[f.argmin(0), f.argmax(0)])] if len(f) else f, "pooled"
        )

    def _scaled(self, f: Any) -> Any:
        span = np.ptp(self.points, axis=0)
        return (f - self.points.min(axis=0)) / np.where(span > 0, span, 1)

    def igd_plus(self, f: Any, stride: int = 1) -> float:
        import moocore

        if not len(f):
            return np.inf
        return float(moocore.igd_plus(self._scaled(f), ref=self._scaled(self.points)[::stride]))

    def hypervolume(self, f: Any) -> float | None:
        """The share of the box from the ideal point to 1.1 times the range."""
        import moocore

        if f.shape[1] > _EXACT_VOLUME_UP_TO:
            return None
        return float(moocore.hypervolume(self._scaled(f) / 1.1, ref=1)) if len(f) else 0.0


def holm(p_values: Any) -> Any:
    """Holm's correction, which bounds the chance of any false finding among them."""
    p_values = np.asarray(p_values, float)
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def summarise(rows: list[dict[str, Any]], baseline: str, by_size: bool) -> list[dict[str, Any]]:
    """A row per cell, with a rank-sum test of its IGD+ against the `baseline` algorithm's."""
    from scipy import stats

    names = ("problem", "objectives", "population_size", "algorithm", "reference")
    cells: dict[Any, list[dict[str, Any]]] = {}
    for row in rows:
        place = row["problem"], row["objectives"], row["population_size"] if by_size else None
        cells.setdefault((place, row["algorithm"]), []).append(row)
    summary, tests = [], []
    for (place, algorithm), own in cells.items():
        values = [row["igd_plus"] for row in own]
        summary.append(
            {name: own[0][name] for name in names}
            | {"runs": len(own), **quartiles(values)}
            | {"seconds": float(np.median([row["seconds"] for row in own]))}
            | {"p": None, "p_corrected": None, "verdict": ""}
        )
        if algorithm != baseline and (place, baseline) in cells:
            theirs = [row["igd_plus"] for row in cells[place, baseline]]
            test = stats.mannwhitneyu(values, theirs)
            summary[-1]["p"] = float(np.nan_to_num(test.pvalue, nan=1))
            apart = stats.mannwhitneyu(range(len(values)), -1 - np.arange(len(theirs))).pvalue
            tests.append((summary[-1], test.statistic < len(values) * len(theirs) / 2, apart))
    for (row, lower, apart), p in zip(tests, holm([test[0]["p"] for test in tests]), strict=True):
        # Even samples that lie wholly apart may not pass the correction.
        undecided = "=" if apart * len(tests) < LEVEL else "?"
        row |= {
            "p_corrected": float(p),
            "verdict": undecided if p >= LEVEL else "+" if lower else "-",
        }
    return summary
