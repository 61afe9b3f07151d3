"""What a study returns and writes."""

from pathlib import Path

from jmoga._core import checks
from jmoga._core.files import replacing, write_csv
from jmoga._studies import pictures, references, scores, tables
from jmoga._studies.cells import Cell
from jmoga._studies.scored import Finished, scored

_FORMS = {"text": "txt", "markdown": "md", "latex": "tex", "csv": "csv"}


class Study:
    """What `study` found.

    Attributes:
        runs: A dict for each run, for `pandas.DataFrame`; these are the rows of `runs.csv`. Each
            has the `igd`, `igd_plus` and `hypervolume` that `indicators.scores` gives.
        summary: A dict for each cell, with the quartiles of IGD+ and its test's p-values.
        failures: A line for each cell that failed, with its error.
    """

    def __init__(self, cells: list[Cell], finished: list[Finished], failures: list[str]) -> None:
        self._algorithms = list(dict.fromkeys(cell.algorithm for cell in cells))
        self._keys = ["problem", "objectives"]
        if any("n_variables" in cell.instance.asked for cell in cells):
            self._keys.append("variables")
        if any(cell.size_rule != cells[0].size_rule for cell in cells):
            self._keys.append("population_size")
        self._keys.append("reference")
        self._cells = scored(finished)
        lines: dict[tuple[int, int], dict[str, list[scores.Row]]] = {}
        for cell, _, _, rows in self._cells:
            lines.setdefault((id(cell.instance), id(cell.size_rule)), {})[cell.algorithm] = rows
        self._lines = list(lines.values())
        run_here = (each.cell.instance for each in finished if not each.cell.is_saved)
        caveats = (references.caveat(instance.name, instance.problem) for instance in run_here)
        self._notes = [*dict.fromkeys(filter(None, caveats)), *failures]
        self.runs = [row for each in self._cells for row in each.rows]
        self.summary = [row for line in self._table().lines for row in line.values()]
        self.failures = failures

    def _table(
        self, indicator: str = "igd_plus", summary: str = "median", corrected: bool = True
    ) -> tables.Table:
        checks.one_of("indicator", indicator, tuple(tables.TITLES))
        checks.one_of("summary", summary, tuple(tables.SPREADS))
        corrected = checks.flag("corrected", corrected)
        lines = scores.summarise(self._lines, self._algorithms[0], indicator, corrected)
        return tables.Table(
            lines, self._algorithms, self._keys, indicator, summary, corrected, self._notes
        )

    def table(
        self,
        form: str = "text",
        indicator: str = "igd_plus",
        summary: str = "median",
        corrected: bool = True,
    ) -> str:
        """Each cell's figure and spread, with the best marked. It runs nothing again.

        Each algorithm is tested against the first. The last lines count those verdicts, and give
        Friedman's mean ranks.

        Args:
            form: "text", which is the default, "markdown", "latex" or "csv".
            indicator: "igd_plus", which is the default, "igd" or "hypervolume".
            summary: By default "median", with the interquartile range; or "mean", with the
                standard deviation.
            corrected: Whether the tests have Holm's correction over the whole table. Most papers
                have none. On by default.

        Returns:
            The table as text.
        """
        checks.one_of("form", form, tuple(_FORMS))
        return tables.render(form, self._table(indicator, summary, corrected))

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return tables.render("html", self._table())

    def _write_tables(self, folder: Path, indicator: str, summary: str, corrected: bool) -> None:
        table = self._table(indicator, summary, corrected)
        for form, suffix in _FORMS.items():
            with replacing(folder / f"table.{suffix}") as file:
                file.write(tables.render(form, table).encode())

    def _write(self, folder: Path) -> None:
        summary = [row | {"verdict": scores.VERDICTS[row["verdict"]]} for row in self.summary]
        for name, rows in (("runs", self.runs), ("summary", summary)):
            keys = rows[0] if rows else ["problem"]
            columns = {key: ["" if row[key] is None else row[key] for row in rows] for key in keys}
            write_csv(folder / f"{name}.csv", columns)
        self._write_tables(folder, "igd_plus", "median", True)
        self._write_pictures(folder)

    def _write_pictures(self, folder: Path) -> None:
        pictures.write_all(folder, self._cells, self._keys)
