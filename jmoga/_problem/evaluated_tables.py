"""Reads a table that has outputs beside its points, as `to_csv` writes one."""

import contextlib
import functools
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from jmoga._core.types import HostArray
from jmoga._problem import cells, headings, tables
from jmoga._problem.domain import Domain
from jmoga._problem.tables import Table

_WORDS = {"nan": np.nan, "inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf}
_WORDS |= {"true": 1, "false": 0}


class _Columns(NamedTuple):
    names: list[str]  # of the objectives
    objectives: list[int]
    violation: int | None


def _find(name: str, table: Table, taken: Collection[int]) -> int | None:
    """The column of this name among those that are not `taken`."""
    left = [None if place in taken else heading for place, heading in enumerate(table.headings)]
    if not any(each is not None and tables.key_of(each) == tables.key_of(name) for each in left):
        return None
    blanked = ["" if each is None else each for each in left]
    return tables.places_of([name], table._replace(headings=blanked))[0]


def _says_feasible(table: Table, place: int) -> bool:
    return all(cells.folded(cell) in ("true", "false") for cell in table.columns[place][:100])


def _as_to_csv_writes(table: Table, variables: list[int]) -> _Columns | None:
    """After the variables come the objectives, any standard errors, `violation` and `feasible`.

    Only the last holds truth values, so the columns are found whatever the user has called things.
    """
    written = list(map(tables.as_written, table.headings))
    first = max(variables) + 1
    for last in range(first + 2, len(written) - 1):
        ends = headings.distinct(["violation", "feasible"], written[:last])
        if written[last : last + 2] == ends and _says_feasible(table, last + 1):
            names = [headings.name_behind(written[p], written[:p]) for p in range(first, last)]
            half = len(names) // 2
            noise = [*(f"{name}_standard_error" for name in names[:half]), "samples"]
            n_objectives = half if names[half:] == noise else len(names)
            return _Columns(names[:n_objectives], list(range(first, first + n_objectives)), last)
    return None


def _unnamed_objectives(table: Table, variables: list[int], total: int | None) -> _Columns:
    """f0, f1 and so on, or else the columns between the variables and `violation`."""
    found = (_find(f"f{number}", table, variables) for number in itertools.count())
    places: Any = list(itertools.takewhile(lambda place: place is not None, found))
    names = [f"f{number}" for number in range(len(places))]
    if len(places) < 2:
        places = list(range(max(variables) + 1, total or 0))
        names = [str(table.headings[place]).removeprefix("'").strip() for place in places]
        errors = [place for place, name in enumerate(names) if name.endswith("_standard_error")]
        names = names[: errors[0]] if errors else names
    if len(names) < 2:
        raise ValueError(
            f"{table.title} has no columns f0 and f1; name its objectives' columns in the "
            "Problem's objective_names"
        )
    return _Columns(names, places[: len(names)], total)


def _columns(table: Table, variables: list[int], names: Sequence[str] | None) -> _Columns:
    """`names` are those of the problem's objectives, if it has any."""
    own = _as_to_csv_writes(table, variables)
    if own is not None and (names is None or set(names) == set(own.names)):
        return own
    before = [tables.as_written(table.headings[place]) for place in variables]
    *wanted, total_heading = headings.distinct([*(names or ()), "violation"], before)
    has_names = bool(wanted) and _find(wanted[0], table, variables) is not None
    if own is not None and not has_names:
        return own
    if names is None or not (has_names or _find("f0", table, variables) is None):
        return _unnamed_objectives(table, variables, _find(total_heading, table, variables))
    places = tables.places_of(wanted, table)
    total = own.violation if own else _find(total_heading, table, [*variables, *places])
    return _Columns(list(names), places, total)


def _exact(table: Table, place: int, mark: str | None) -> HostArray:
    """Of a column that may be `aux`: with every digit of large whole numbers, and complex ones."""
    texts = [str(cell) for cell in table.columns[place]]
    if all(re.fullmatch(r"[+-]?\d+", text) for text in texts):
        return np.array(list(map(int, texts)), object)
    if any(text.endswith("j)") for text in texts):
        return np.array([complex(text.removeprefix("'")) for text in texts])
    return _numbers(table, place, mark)


def _numbers(table: Table, place: int, mark: str | None) -> HostArray:
    """NaN where a cell is empty."""
    values = np.full(len(table.columns[place]), np.nan)
    for row, cell in enumerate(table.columns[place]):
        try:
            if isinstance(cell, str) and cells.folded(cell) in _WORDS:
                values[row] = _WORDS[cells.folded(cell)]
            elif not cells.is_missing(cell):
                values[row] = cells.number(cell, mark)
        except ValueError as error:
            raise _refusal(table, row, place, error) from None
    return values


def _refusal(table: Table, row: Any, place: int, cause: Any) -> ValueError:
    where = f"row {table.row_numbers[row]}, column {table.headings[place]}"
    return ValueError(f"{table.title}, {where}: {cause}")


def _evaluated(names: Sequence[str] | None, domain: Domain, table: Table) -> tuple[Any, ...]:
    x = tables.points_in(domain, table, False)
    used = tables.places_of(headings.distinct(domain.layout.names()), table)
    names, places, total = _columns(table, used, names)
    places = places + ([] if total is None else [total])
    for place in places:
        if len(table.columns[place]) != len(x):
            raise ValueError(f"{table.title}: column {table.headings[place]} has not {len(x)} rows")
    mark = tables.decimal_mark(table, used + places)
    values = np.stack([_numbers(table, place, mark) for place in places], axis=1)
    failed = np.isnan(values[:, : len(names)]).all(axis=1) | np.isinf(values).any(axis=1)
    missing = np.isnan(values) & ~failed[:, None]
    if missing.any():
        row, column = np.argwhere(missing)[0]
        raise _refusal(table, row, places[column], "the value is missing")
    f = np.where(failed[:, None], np.nan, values[:, : len(names)])
    violation = None
    if total is not None:
        violation = np.where(failed, np.inf, values[:, -1])
        if np.any(violation < 0):
            row = np.flatnonzero(violation < 0)[0]
            raise _refusal(table, row, total, "a violation cannot be negative")
    others = {}
    written = list(map(tables.as_written, table.headings))
    for place in sorted(set(range(len(written))) - {*used, *places}):
        with contextlib.suppress(ValueError):  # notes, and the like
            values = _exact(table, place, mark)
            # A later column goes first: it is the user's, where one of jmoga's has the same name.
            others[written[place]] = values
            name = headings.name_behind(written[place], written[:place])
            if name not in others or name in ("feasible", "samples"):
                others[name] = values
    return x, tuple(names), f, violation, others


def read_evaluated(domain: Domain, source: Any, names: Sequence[str] | None) -> tuple[Any, ...]:
    """The rows, the objectives' names and values, any violation, and other columns by heading.

    A row in which every objective is empty has failed. Numbers may lie outside their bounds.
    """
    return tuple(tables.read(domain, source, "known", functools.partial(_evaluated, names)))
