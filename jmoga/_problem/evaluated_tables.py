"""Reads a table that has outputs beside its points, as `to_csv` writes one."""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jmoga._problem import cells, tables
from jmoga._problem.domain import Domain
from jmoga._problem.tables import Table

_WORDS = {"nan": np.nan, "inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf}
_WORDS |= {"true": 1, "false": 0}


def _find(name: str, table: Table) -> int | None:
    if not any(tables.key_of(heading) == tables.key_of(name) for heading in table.headings):
        return None
    return tables.places_of([name], table)[0]


def _objective_names(table: Table, variables: list[int]) -> list[str]:
    """f0, f1 and so on, or else the columns between the variables and `violation`."""
    numbered = (f"f{number}" for number in itertools.count())
    names = list(itertools.takewhile(lambda name: _find(name, table) is not None, numbered))
    if len(names) < 2:
        between = table.headings[max(variables) + 1 : _find("violation", table) or 0]
        names = [str(heading).removeprefix("'").strip() for heading in between]
        errors = [place for place, name in enumerate(names) if name.endswith("_standard_error")]
        names = names[: errors[0]] if errors else names
    if len(names) < 2:
        raise ValueError(
            f"{table.title} has no columns f0 and f1; name its objectives' columns in the "
            "Problem's objective_names"
        )
    return names


def _numbers(table: Table, place: int, mark: str | None) -> Any:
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
    x, variables = tables.points_in(domain, table, False), domain.layout.names()
    used = tables.places_of(variables, table)
    if names is None or (_find(names[0], table) is None and _find("f0", table) is not None):
        names = _objective_names(table, used)
    places = tables.places_of([name + "_" * (name in variables) for name in names], table)
    total = _find("violation" + "_" * ("violation" in variables), table)
    places += [] if total is None else [total]
    for place in places:
        if len(table.columns[place]) != len(x):
            raise ValueError(f"{table.title}: column {table.headings[place]} has not {len(x)} rows")
    mark = tables.decimal_mark(table, used + places)
    values = np.stack([_numbers(table, place, mark) for place in places], axis=1)
    failed = np.isnan(values[:, : len(names)]).all(axis=1) | np.isinf(values).any(axis=1)
    for row, column in np.argwhere(np.isnan(values) & ~failed[:, None]):
        raise _refusal(table, row, places[column], "the value is missing")
    f, violation = np.where(failed[:, None], np.nan, values[:, : len(names)]), None
    if total is not None:
        violation = np.where(failed, np.inf, values[:, -1])
        for row in np.flatnonzero(violation < 0):
            raise _refusal(table, row, total, "a violation cannot be negative")
    others = {}
    for place in sorted(set(range(len(table.headings))) - {*used, *places}):
        with contextlib.suppress(ValueError):  # notes, and the like
            others[str(table.headings[place]).strip()] = _numbers(table, place, mark)
    return x, tuple(names), f, violation, others


def read_evaluated(domain: Domain, source: Any, names: Sequence[str] | None) -> tuple[Any, ...]:
    """The rows, the objectives' names and values, any violation, and other columns by heading.

    A row in which every objective is empty has failed. Numbers may lie outside their bounds.
    """
    return tuple(tables.read(domain, source, "known", functools.partial(_evaluated, names)))
