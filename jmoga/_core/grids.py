"""Short tables of text, for a terminal or a notebook. In HTML, a user's names stay text."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

_SHOWN_ROWS = 10
_SHOWN_COLUMNS = 12
Grid = Sequence[Sequence[str]]  # the headings, and then the rows


def one_line(text: Any) -> str:
    return "".join(mark if mark.isprintable() else " " for mark in str(text))


def _cut(items: Any, most: int, gap: Any) -> list[Any]:
    return [*items] if len(items) <= most else [*items[: most // 2], gap, *items[-most // 2 :]]


def shortened(columns: Mapping[str, Any], size: int) -> Grid:
    """The first and last of `size` rows, with their numbers, in the first and last columns."""

    def cell(name: str | None, row: int | None) -> str:
        if row is None or name is None:
            return "..."
        values = columns[name]
        return f"{values[row]:.5g}" if values.dtype.kind == "f" else str(values[row])

    names = _cut(list(columns), _SHOWN_COLUMNS, None)
    body = [
        ["..." if row is None else str(row), *(cell(name, row) for name in names)]
        for row in _cut(range(size), _SHOWN_ROWS, None)
    ]
    return [["", *("..." if name is None else name for name in names)], *body]


def as_lines(grid: Grid, align: Callable[..., Any] = str.rjust) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    return ["  ".join(map(align, row, widths)).rstrip() for row in grid]


def as_html(grid: Grid, *notes: str) -> str:
    def tagged(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{html.escape(one_line(text))}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in grid[1:])
    table = f"<table><thead><tr>{tagged('th', grid[0])}</tr></thead><tbody>{body}</tbody></table>"
    # A notebook would set what stands between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{tagged("p", notes)}</div>'
