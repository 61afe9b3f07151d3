"""Finds a table of numbers in a text that may have no header, under any usual separator."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jmoga._core import sheets
from jmoga._problem import cells

_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")
_COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(#+|N/A|NV|[A-Z/0]+[!?])")  # such as #DIV/0!


class NumberTable(NamedTuple):
    headings: list[str]  # empty if there is no header
    rows: list[list[str]]
    row_numbers: list[int]
    blocks: Any  # for each row, how many gaps lie before it
    usual_mark: str | None

    def with_first_row_as_header(self) -> "NumberTable":
        first, *others = self.rows
        return NumberTable(first, others, self.row_numbers[1:], self.blocks[1:], self.usual_mark)

    def numbers(self, places: list[int], title: str) -> Any:
        """These columns. A ValueError names the row and the cause."""
        width = len(self.rows[0])
        found = np.empty((len(self.rows), len(places)))
        texts = (row[place] for row in self.rows[:1000] for place in places if place < len(row))
        marks = {next(iter(each)) for each in map(cells.readings, texts) if len(each) == 1}
        mark = marks.pop() if len(marks) == 1 else None if marks else self.usual_mark
        for index, (number, row) in enumerate(zip(self.row_numbers, self.rows, strict=True)):
            try:
                if len(row) != width:
                    raise ValueError(f"it has {len(row)} cells, and the first row {width}")
                found[index] = [_number(row[place], mark) for place in places]
            except ValueError as error:
                raise ValueError(f"{title}, row {number}: {error}") from None
        return found


def _number(cell: str, mark: str | None) -> float:
    if mark == "." and "_" not in cell:
        with contextlib.suppress(ValueError):
            return float(cell)
    return float(cell) if _NOT_FINITE.fullmatch(cell.strip().lower()) else cells.number(cell, mark)


def _is_number(cell: str) -> bool:
    return bool(cells.readings(cell) or _NOT_FINITE.fullmatch(cell.strip().lower()))


def _is_data(row: list[str]) -> bool:
    """A title or a header may hold a number or two, such as a date's, among its words."""
    filled = [cell for cell in row if cell.strip()]
    numbers = sum(map(_is_number, filled))
    return numbers > 0 and 2 * numbers >= len(filled)


def _under(separator: str, text: str) -> NumberTable | None:
    above: list[list[str]] = []
    body: list[tuple[int, list[str]]] = []
    for number, row in sheets.rows(text, separator):
        is_comment = row[0].lstrip().startswith(_COMMENT_MARKS)
        is_comment &= len(row) == 1 or not _SPREADSHEET_ERROR.fullmatch(row[0].strip())
        if not body and (is_comment or not _is_data(row)):
            above.append(row)
        elif not is_comment and row not in above[-1:]:
            body.append((number, row))
    if not body:
        return None
    numbers = [number for number, _ in body]
    rows = [row for _, row in body]
    # Columns that are empty throughout come from a margin, or a separator that ends each line.
    used = sorted({place for row in rows for place, cell in enumerate(row) if cell.strip()})

    def kept(row: list[str]) -> list[str]:
        return [row[place] for place in used if place < len(row)]

    headers = ([cell for cell in row if cell.strip() not in _COMMENT_MARKS] for row in above[::-1])
    fitting = (kept(row) for row in headers if len(kept(row)) == len(used) and _fits(row, used))
    steps = np.diff(numbers, prepend=numbers[0])
    doubled = steps[1:].size > 0 and steps[1:].min() > 1  # an empty line after every row
    blocks = np.cumsum(steps > (2 if doubled else 1))
    usual_mark = "." if separator in ", " else None
    return NumberTable(next(fitting, []), list(map(kept, rows)), numbers, blocks, usual_mark)


def _fits(header: list[str], used: list[int]) -> bool:
    """Whether it names the columns in use and no others. A first one, an index, needs no name."""
    named = {place for place, cell in enumerate(header) if cell.strip()}
    return set(used[1:]) <= named <= set(used) and len(named) > 0


def tables_in(text: str) -> Iterator[NumberTable]:
    """One for each separator that finds numbers, those with the most columns first."""
    found = []
    for separator in (*sheets.SEPARATORS, " "):
        spaced = re.sub(r"(?m)^[ \t]+|[ \t]+(?=\r?$)", "", text).replace("\t", " ")
        with contextlib.suppress(ValueError):  # under the wrong separator a quote can swallow all
            found.append(_under(separator, spaced if separator == " " else text))
    yield from sorted(filter(None, found), key=lambda table: -sum(map(_is_number, table.rows[-1])))
