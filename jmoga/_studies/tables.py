"""A study's table as text, HTML, Markdown, LaTeX or CSV. In each, the user's names stay text."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jmoga._core import grids
from jmoga._core.files import csv_text
from jmoga._core.grids import one_line
from jmoga._studies import scores
from jmoga._studies.references import KINDS
from jmoga._studies.scores import Row

TITLES = {"igd_plus": "IGD+", "igd": "IGD", "hypervolume": "Hypervolume"}
SPREADS = {"median": "interquartile range", "mean": "standard deviation"}
_FITTING_ALGORITHMS = 3  # on a page of LaTeX's article class
_SMALL_FROM = 25  # lines
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", **{mark: f"\\{mark}" for mark in "&%$#_{}"},
}  # fmt: skip


def _markdown(text: Any) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", one_line(text))


def _latex(text: Any) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in one_line(text))


class Table(NamedTuple):
    lines: list[dict[str, Row]]  # each algorithm's summary, for each line
    algorithms: list[str]
    keys: list[str]  # the columns that tell the lines apart
    indicator: str
    summary: str
    corrected: bool
    notes: list[str]

    def spread(self, row: Row) -> float:
        if self.summary == "mean":
            return float(row["standard_deviation"])
        return float(row["upper_quartile"] - row["lower_quartile"])

    def cost(self, row: Row) -> float:
        """Less is better."""
        return float(scores.SIGNS[self.indicator] * row[self.summary])

    def place(self, line: dict[str, Row]) -> list[Any]:
        first = next(iter(line.values()))
        return [first[key] for key in self.keys]

    def verdicts(self, algorithm: str) -> list[str]:
        return [line[algorithm]["verdict"] for line in self.lines if algorithm in line]

    @property
    def marks(self) -> str:
        undecided = any("?" in self.verdicts(name) for name in self.algorithms)
        return "+-=?" if undecided else "+-="

    def totals(self) -> list[str]:
        """For each algorithm but the first, how often it has each mark."""
        counts = (
            [self.verdicts(name).count(mark) for mark in self.marks] for name in self.algorithms
        )
        return ["", *("/".join(map(str, each)) for each in list(counts)[1:])]

    def ranks(self) -> tuple[dict[str, float], int, float | None]:
        """Mean ranks, the number of lines in which all of them have a result, and a p-value."""
        present = [name for name in self.algorithms if self.verdicts(name)]
        whole = [line for line in self.lines if len(line) == len(present)]
        if not whole or len(present) < 2:
            return {}, 0, None
        ranks, p = scores.friedman([[self.cost(line[name]) for name in present] for line in whole])
        return dict(zip(present, ranks.tolist(), strict=True)), len(whole), p


def _caption(table: Table, best: str) -> list[str]:
    kinds = {row["reference"] for line in table.lines for row in line.values()}
    used = "; ".join(f"{kind} is {text}" for kind, text in KINDS.items() if kind in kinds)
    direction = "less" if scores.SIGNS[table.indicator] > 0 else "more"
    sentences = [
        f"{TITLES[table.indicator]}, where {direction} is better: the {table.summary} (and the "
        f"{SPREADS[table.summary]}) over the runs, with each objective scaled to the reference "
        "front's range.",
        f"Of the references, {used}." if used else "",
    ]
    if len(table.algorithms) > 1:
        correction = (
            "Holm's correction over the whole table" if table.corrected else "no correction"
        )
        sentences.append(
            f"The best {best}. Against {table.algorithms[0]}, an algorithm is better (+), "
            f"worse (-) or not told apart (=) by a two-sided rank-sum test at {scores.LEVEL}, "
            f"with {correction}."
        )
    _, n_ranked, p = table.ranks()
    if n_ranked:
        which = "all lines" if n_ranked == len(table.lines) else f"the {n_ranked} complete lines"
        test = "" if p is None else f"; his test gives p = {p:.2g}"
        sentences.append(f"The mean ranks are Friedman's, over {which}{test}.")
    undecided = ["(?) Too few runs: so few can show no difference, however large it is."]
    return [" ".join(filter(None, sentences)), *undecided * ("?" in table.marks), *table.notes]


def _grid(table: Table, plain: Callable[[Any], str], best_form: str) -> list[list[list[str]]]:
    """The headings, the lines, and the totals, each as a list of rows."""
    digits = 4 if table.indicator == "hypervolume" else 3

    def entry(row: Row | None, best: float) -> str:
        if row is None:
            return "no result"
        if row[table.summary] == np.inf:
            return f"infeasible {row['verdict']}".strip()
        value = f"{row[table.summary]:.{digits}g}"
        marked = table.cost(row) == best and len(table.algorithms) > 1
        value = best_form % value if marked else value
        return f"{value} ({table.spread(row):.2g}) {row['verdict']}".strip()

    head = [*(key.split("_")[0].title() for key in table.keys), *map(plain, table.algorithms)]
    body = []
    foot = []
    gap = [""] * (len(table.keys) - 1)
    for line in table.lines:
        best = min(map(table.cost, line.values()))
        entries = (entry(line.get(name), best) for name in table.algorithms)
        body.append([*map(plain, table.place(line)), *entries])
    if len(table.algorithms) > 1:
        foot.append(["/".join(table.marks), *gap, *table.totals()])
    if ranks := table.ranks()[0]:
        means = (f"{ranks[name]:.2f}" if name in ranks else "" for name in table.algorithms)
        foot.append(["Mean rank", *gap, *means])
    return [[head], body, foot]


def _as_csv(table: Table) -> str:
    """Three columns for each algorithm, with numbers in full."""
    places = [table.place(line) for line in table.lines]
    places += [[label, *[""] * (len(table.keys) - 1)] for label in ("Totals", "Mean rank")]
    grid = [list(table.keys), *places]
    ranks = table.ranks()[0]
    for name, totals in zip(table.algorithms, table.totals(), strict=True):
        grid[0] += [name, f"{name} spread", f"{name} verdict"]
        for cells, row in zip(grid[1:], (line.get(name) for line in table.lines), strict=False):
            found = row and [row[table.summary], table.spread(row), scores.VERDICTS[row["verdict"]]]
            cells += found or [""] * 3
        counted = zip(totals.split("/"), table.marks, strict=False) if totals else ()
        grid[-2] += ["", "", ", ".join(f"{n} {scores.VERDICTS[mark]}" for n, mark in counted)]
        grid[-1] += [ranks.get(name, ""), "", ""]
    return csv_text(grid)


def _as_latex(table: Table) -> str:
    """It needs no package, and shrinks to the page's width where graphicx is loaded."""
    sections = _grid(table, _latex, r"\textbf{%s}")
    caption = " ".join(map(_latex, _caption(table, "is in bold")[:2]))
    tabular = [rf"\begin{{tabular}}{{{'l' * len(sections[0][0])}}}", r"\hline"]
    for rows in filter(None, sections):
        tabular += [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]
    tabular.append(r"\end{tabular}")
    if len(table.algorithms) > _FITTING_ALGORITHMS or len(table.lines) >= _SMALL_FROM:
        tabular = [r"\scriptsize\setlength{\tabcolsep}{3pt}", *tabular]
    if len(table.algorithms) > _FITTING_ALGORITHMS:
        shrinking = [r"\providecommand{\resizebox}[3]{#3}", r"\resizebox{\linewidth}{!}{%"]
        tabular = [tabular[0], *shrinking, *tabular[1:-1], r"\end{tabular}}"]
    notes = [rf"\par{{\scriptsize {_latex(note)}\par}}" for note in _caption(table, "")[2:]]
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}", *tabular, *notes]
    return "\n".join([*lines, r"\end{table}", ""])


def render(form: str, table: Table) -> str:
    if form in ("csv", "latex"):
        return _as_csv(table) if form == "csv" else _as_latex(table)
    plain, best = (_markdown, "**%s**") if form == "markdown" else (one_line, "%s*")
    (head,), body, foot = _grid(table, plain, best)
    caption = _caption(table, "is in bold" if form == "markdown" else "has a star")
    caption = list(map(plain, caption))
    if form == "html":
        return grids.as_html([head, *body, *foot], *caption)
    if form == "markdown":
        lines = [f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body, *foot)]
        return "\n\n".join(["\n".join(lines), *caption]) + "\n"
    lines = grids.as_lines([head, *body, *foot], str.ljust)
    return "\n".join([*lines, "", *(textwrap.fill(text, 100) for text in caption), ""])
