"""What a study returns and writes."""

import importlib.util
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jmoga._core import checks
from jmoga._core.files import replacing, write_csv
from jmoga._studies import pictures, tables
from jmoga._studies.cells import Cell
from jmoga._studies.running import Runs
from jmoga._studies.scores import VERDICTS, Reference, summarise

_FORMS = {"text": "txt", "markdown": "md", "latex": "tex"}
_PLOTTED_POINTS = 250  # of the reference front, for the curves of convergence


class Finished(NamedTuple):
    cell: Cell
    runs: Runs
    name: str  # of its files
    true_front: Any


def _references(finished: list[Finished]) -> list[Reference]:
    groups: dict[Any, list[Finished]] = {}
    for each in finished:
        groups.setdefault((each.cell.problem, each.cell.n_objectives), []).append(each)
    found = {
        place: Reference.pooled([each.runs for each in group])
        if group[0].true_front is None
        else Reference(group[0].true_front, "true")
        for place, group in groups.items()
    }
    return [found[each.cell.problem, each.cell.n_objectives] for each in finished]


def _rows(finished: Finished, reference: Reference) -> list[dict[str, Any]]:
    cell, runs = finished.cell, finished.runs
    return [
        {
            "problem": cell.problem,
            "objectives": runs.objectives.shape[-1],
            "variables": int(runs.n_variables),
            "algorithm": cell.algorithm,
            "population_size": int(runs.population_size),
            "run": run,
            "reference": reference.kind,
            "igd_plus": reference.igd_plus(runs.front(run)),
            "hypervolume": reference.hypervolume(runs.front(run)),
            "solutions": len(runs.front(run)),
            "generations": int(runs.generations[run]),
            "evaluations": int(runs.evaluations[-1, run]),
            "failures": int(runs.failures[run]),
            "seconds": float(runs.seconds[run]),
            "compile_seconds": float(runs.compile_seconds),
            "front": f"fronts/{finished.name}.csv",
        }
        for run in range(len(runs.seconds))
    ]


class Study:
    """What `study` found.

    Attributes:
        runs: A dict for each run, for `pandas.DataFrame`; these are the rows of `runs.csv`.
        summary: A dict for each cell, with the quartiles of IGD+ and its test's p-values.
        failures: A line for each cell that failed, with its error.
    """

    def __init__(self, cells: list[Cell], finished: list[Finished], failures: list[str]) -> None:
        self._algorithms = list(dict.fromkeys(cell.algorithm for cell in cells))
        self._by_size = len({cell.population_size for cell in cells}) > 1
        self._cells = [
            (each, reference, _rows(each, reference))
            for each, reference in zip(finished, _references(finished), strict=True)
        ]
        self.runs = [row for _, _, rows in self._cells for row in rows]
        self.summary = summarise(self.runs, self._algorithms[0], self._by_size)
        self.failures = failures

    def table(self, form: str = "text") -> str:
        """Medians, spreads and tests against the first algorithm: "text", "markdown" or "latex"."""
        checks.one_of("form", form, tuple(_FORMS))
        return tables.render(form, self.summary, self._algorithms, self._by_size, self.failures)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return tables.render("html", self.summary, self._algorithms, self._by_size, self.failures)

    def _write(self, folder: Path) -> None:
        summary = [row | {"verdict": VERDICTS[row["verdict"]]} for row in self.summary]
        for name, rows in (("runs", self.runs), ("summary", summary)):
            columns = {
                key: [row[key] for row in rows] for key in (rows[0] if rows else ["problem"])
            }
            write_csv(
                folder / f"{name}.csv",
                {k: ["" if v is None else v for v in c] for k, c in columns.items()},
            )
        for form, suffix in _FORMS.items():
            with replacing(folder / f"table.{suffix}") as file:
                file.write(self.table(form).encode())
        if self.runs and importlib.util.find_spec("matplotlib"):
            self._write_pictures(folder)
            return
        for name in ("quality", "time", "convergence"):  # those of an earlier study would mislead
            (folder / f"{name}.png").unlink(missing_ok=True)
        if self.runs:
            checks.warn("the study has no pictures, because matplotlib is not installed")

    def _line(self, cell: Cell) -> str:
        return f"{cell.algorithm}, {cell.population_size}" if self._by_size else cell.algorithm

    def _by_objectives(self, column: str) -> pictures.Panels:
        panels: pictures.Panels = {}
        for each, _, rows in sorted(self._cells, key=lambda entry: entry[2][0]["objectives"]):
            x, values = panels.setdefault(each.cell.problem, {}).setdefault(
                self._line(each.cell), ([], [])
            )
            x.append(rows[0]["objectives"])
            values.append([row[column] for row in rows])
        return panels

    def _write_pictures(self, folder: Path) -> None:
        quality = "IGD+ on the reference front's range"
        pictures.write(
            folder / "quality.png", self._by_objectives("igd_plus"), "objectives", quality
        )
        seconds = "seconds per run, without compilation"
        pictures.write(folder / "time.png", self._by_objectives("seconds"), "objectives", seconds)
        panels: pictures.Panels = {}
        for (cell, runs, _, _), reference, rows in self._cells:
            stride = max(len(reference.points) // _PLOTTED_POINTS, 1)
            values = [
                [reference.igd_plus(runs.front(run, stage), stride) for run in range(len(rows))]
                for stage in range(len(runs.evaluations))
            ]
            title = f"{cell.problem}, {rows[0]['objectives']} objectives"
            panels.setdefault(title, {})[self._line(cell)] = np.median(runs.evaluations, 1), values
        counts = len({each.cell.n_objectives for each, _, _ in self._cells} - {None})
        pictures.write(
            folder / "convergence.png",
            panels,
            "evaluations",
            quality,
            counts if counts > 1 else None,
        )
