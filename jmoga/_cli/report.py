"""What the command line reports about its runs: a summary, a table and a picture."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jmoga._core import files
from jmoga._engine.results import explorer
from jmoga._engine.results.batch import quartiles
from jmoga._engine.results.result import Result
from jmoga._engine.results.reuse import stacked_columns
from jmoga._engine.results.solutions import Solutions
from jmoga._problem.problem import Problem
from jmoga.problems import true_front


def _json_number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _igd_plus(f: Any, reference: Any) -> float:
    import moocore  # one value is not worth a compile

    return float(moocore.igd_plus(f, ref=reference)) if len(f) else math.inf


class Report:
    def __init__(self, problem: Problem, result: Result) -> None:
        self.runs = list(result) if result.shape else [result]
        with warnings.catch_warnings(action="ignore"):  # each run's message says the same
            self.fronts = [run.front() for run in self.runs]
        try:
            self.reference: Any = true_front(problem, 500)
        except ValueError:
            self.reference = None

    def _run_data(self, run: Result, front: Solutions) -> dict[str, Any]:
        data = {
            "status": run.status,
            "message": run.message,
            "generations": int(run.generations),
            "evaluations": int(run.evaluations),
            "failures": int(run.failures),
            "solutions": len(front),
            "feasible": int(front.feasible.sum()),
            "igd_plus": None,
            "objectives": front.objectives.tolist(),
        }
        if self.reference is not None:
            data["igd_plus"] = _json_number(
                _igd_plus(
                    front.objectives[front.feasible] * front._signs, self.reference * front._signs
                )
            )
        return data

    def data(self) -> dict[str, Any]:
        runs = list(map(self._run_data, self.runs, self.fronts))
        summary = {}
        names = ["feasible"] if self.reference is None else ["feasible", "igd_plus"]
        for name in names:
            values = [math.inf if run[name] is None else run[name] for run in runs]
            summary[name] = {key: _json_number(value) for key, value in quartiles(values).items()}
        return {"objective_names": self.runs[0].objective_names, "summary": summary, "runs": runs}

    def text(self) -> str:
        data = self.data()
        labels = {"feasible": "Feasible solutions", "igd_plus": "IGD+"}
        single = len(self.runs) == 1
        total = sum(run["evaluations"] for run in data["runs"])
        lines = [
            self.runs[0].message if single else f"{len(self.runs)} runs, {total:,} evaluations."
        ]
        for name, spread in data["summary"].items():
            median, low, high = ("none" if v is None else f"{v:.4g}" for v in spread.values())
            lines.append(
                f"{labels[name]}: {median}" + ("" if single else f" (quartiles {low} to {high})")
            )
        if single and len(self.fronts[0]):
            for name, values in zip(
                data["objective_names"], self.fronts[0].objectives.T, strict=True
            ):
                lines.append(f"  {name}: {values.min():.5g} to {values.max():.5g}")
        return "\n".join(lines)

    def write_table(self, path: str, numbered: bool) -> None:
        files.write_csv(path, stacked_columns(self.runs) if numbered else self.fronts[0]._written())

    def write_picture(self, path: str, title: str) -> None:
        joined = Solutions._joined(self.fronts)
        if _is_page(path):
            runs = np.repeat(np.arange(len(self.fronts)), [*map(len, self.fronts)])
            return joined._write_page(path, title, {"run": runs} if self.runs[1:] else {})
        from jmoga import plot

        ax = plot.front(joined, true_front=self.reference)
        ax.set_title(title)
        with files.replacing(path) as file:
            figure: Any = ax.figure
            figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)
        return None


def _is_page(path: str) -> bool:
    return Path(path).suffix.lower() == ".html"


def check_picture(path: str) -> None:
    """Before the run, so that a missing library loses no work."""
    if _is_page(path):
        explorer.library()
        return
    from jmoga import plot

    plot.plt.switch_backend("agg")
    formats = ("png", "svg", "pdf", "jpg", "jpeg", "html")
    if Path(path).suffix[1:].lower() not in formats:
        raise ValueError(
            f"cannot write {path}: a picture's name must end in .{', .'.join(formats)}"
        )
