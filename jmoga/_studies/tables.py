"""A study's table as text, HTML, Markdown or LaTeX. In each, the user's names stay text."""

import re
import textwrap
from collections.abc import Callable
from typing import Any

from jmoga._core import grids
from jmoga._core.grids import one_line
from jmoga._studies.scores import LEVEL

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", **{mark: f"\\{mark}" for mark in "&%$#_{}"},
}  # fmt: skip


def _markdown(text: Any) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", one_line(text))


def _latex(text: Any) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in one_line(text))


def _caption(baseline: str) -> str:
    return (
        "IGD+, where less is better: the median (and the interquartile range) over the runs, with "
        "each objective scaled to the reference front's range. That front is the true one, or "
        f"pooled from all runs. Against {baseline}, an algorithm is better (+), worse (-) or not "
        f"told apart (=) by a two-sided rank-sum test at {LEVEL}, with Holm's correction over the "
        "whole table."
    )


def _grid(
    summary: list[dict[str, Any]],
    algorithms: list[str],
    by_size: bool,
    plain: Callable[[Any], str],
    bold: str,
) -> list[list[str]]:
    keys = ["problem", "objectives", *["population_size"] * by_size, "reference"]
    places: dict[Any, dict[str, Any]] = {}
    for row in summary:
        places.setdefault(tuple(row[key] for key in keys), {})[row["algorithm"]] = row

    def entry(row: dict[str, Any] | None, best: float) -> str:
        if row is None:
            return "no result"
        if row["median"] == float("inf"):
            return f"infeasible {row['verdict']}".strip()
        median, spread = f"{row['median']:.3g}", row["upper_quartile"] - row["lower_quartile"]
        median = bold % median if row["median"] == best else median
        return f"{median} ({spread:.2g}) {row['verdict']}".strip()

    grid = [[*(key.split("_")[0].title() for key in keys), *map(plain, algorithms)]]
    for place, rows in places.items():
        best = min(row["median"] for row in rows.values())
        grid.append([*map(plain, place), *(entry(rows.get(name), best) for name in algorithms)])
    return grid


def render(
    form: str, summary: list[dict[str, Any]], algorithms: list[str], by_size: bool, notes: list[str]
) -> str:
    plain, bold = {
        "text": (one_line, "%s"),
        "html": (one_line, "%s"),
        "markdown": (_markdown, "**%s**"),
        "latex": (_latex, r"\textbf{%s}"),
    }[form]
    head, *body = _grid(summary, algorithms, by_size, plain, bold)
    if any(row["verdict"] == "?" for row in summary):
        notes = ["(?) Too few runs: so few can show no difference, however large it is.", *notes]
    caption = [plain(text) for text in (_caption(algorithms[0]), *notes)]
    if form == "html":
        return grids.as_html([head, *body], *caption)
    if form == "markdown":
        lines = [f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body)]
        return "\n\n".join(["\n".join(lines), *caption]) + "\n"
    if form == "latex":
        first, *rest = (" & ".join(row) + r" \\" for row in (head, *body))
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{' '.join(caption)}}}"]
        lines += [rf"\begin{{tabular}}{{{'l' * len(head)}}}", r"\hline", first, r"\hline", *rest]
        return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])
    lines = grids.as_lines([head, *body], str.ljust)
    return "\n".join([*lines, "", *(textwrap.fill(text, 100) for text in caption), ""])
