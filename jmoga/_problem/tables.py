"""Reads points from a CSV file, a DataFrame or a mapping of columns, by the variables' names."""

import contextlib
import functools
import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core import checks, files, sheets
from jmoga._core.arrays import is_traced
from jmoga._core.types import HostArray
from jmoga._problem import cells, named, number_tables
from jmoga._problem.domain import Domain
from jmoga._problem.headings import distinct
from jmoga._problem.layout import Layout

_HEADER_WITHIN = 100  # rows that are not empty


class Table(NamedTuple):
    title: str
    headings: list[Any]
    columns: Sequence[Sequence[Any]]
    row_numbers: Sequence[int]
    usual_mark: str | None = "."


Reader = Callable[[Domain, Table], Any]


def could_be_table(source: Any) -> bool:
    is_known_kind = isinstance(source, str | os.PathLike | Mapping) or hasattr(source, "to_numpy")
    return is_known_kind or named.labels_of(source) is not None


def is_table(layout: Layout, initial: Any) -> bool:
    if hasattr(initial, "columns") and hasattr(initial, "to_numpy"):
        return not _is_unnamed(layout, initial.columns) or _numbers_of(initial.columns) is not None
    if isinstance(initial, str | os.PathLike):
        return not (len(layout.slots) == 1 and layout.slots[0].index_of(initial) >= 0)
    if not isinstance(initial, Mapping):
        return _has_variables_by_name(layout, initial)
    if is_traced(dict(initial)):
        return False
    try:
        leaves = layout.leaves(initial, "initial")
    except ValueError:
        return True
    return any(leaf is initial for leaf in leaves) and layout.slots[0].index_of(initial) < 0


def _has_variables_by_name(layout: Layout, given: Any) -> bool:
    """For labelled values, or a list of records, that do not have the space's own structure."""
    first = given[0] if isinstance(given, list) and given else given
    if not isinstance(first, Mapping) and named.labels_of(first) is None:
        return False
    columns = named.as_mapping(given)
    if columns is None or is_traced(list(columns.values())):
        return False
    if len(layout.slots) > 1 or not jax.tree_util.treedef_is_leaf(layout.structure):
        for own_structure in (given, first):
            with contextlib.suppress(ValueError):
                layout.leaves(own_structure, "initial")
                return False
    names = [*layout.names(), *(slot.name for slot in layout.slots)]
    return not set(map(key_of, columns)).isdisjoint(map(key_of, names))


def _is_unnamed(layout: Layout, headings: Sequence[Any]) -> bool:
    """Whether there is a column for each element of a single array, and none has its name."""
    if len(layout.slots) > 1 or layout.slots[0].name != "x":
        return False
    shared = set(map(key_of, headings)) & set(map(key_of, layout.names()))
    return not shared and layout.slots[0].shape == (len(headings),)


def _numbers_of(headings: Sequence[Any]) -> list[int] | None:
    """Of headings that differ only in a number, such as x2, x0, x1."""
    found = [re.fullmatch(r"(\D*)(\d+)(\D*)", key_of(heading)) for heading in headings]
    numbers = [int(match[2]) for match in found if match]
    alike = len({match and (match[1], match[3]) for match in found}) == 1
    return numbers if alike and len(set(numbers)) == len(headings) else None


def key_of(heading: Any) -> str:
    name = cells.folded(heading).replace(" ", "").replace("_", "")
    return name.lstrip("#")  # np.savetxt writes one before the header


def as_written(heading: Any) -> str:
    """Without the quote that keeps a spreadsheet from taking it for a formula."""
    text = str(heading)
    return text[1:] if text.startswith("'") and files.looks_like_formula(text[1:]) else text


def places_of(names: list[str], table: Table) -> list[int]:
    """Each name's column. An exact heading goes before one that differs in case or spaces."""
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    wanted = set(names)
    for place, heading in enumerate(map(str, table.headings)):
        own = heading if heading in wanted else as_written(heading)
        own = own if own in wanted else heading.removeprefix("'").strip()
        exact.setdefault(own, []).append(place)
        if own not in wanted:
            alike.setdefault(cells.folded(heading).replace(" ", ""), []).append(place)
            alike.setdefault(f"_{key_of(heading)}", []).append(place)
    places = []
    for name in names:
        found = exact.get(name) or alike.get(cells.folded(name).replace(" ", ""))
        found = found or alike.get(f"_{key_of(name)}")
        if not found:
            shown = ", ".join(map(str, table.headings[:12]))
            raise ValueError(f"{table.title} has no column {name}; its columns are: {shown}")
        if len(found) > 1 or found[0] in places:
            numbers = " and ".join(str(place + 1) for place in found)
            raise ValueError(f"{table.title}: column {name} is ambiguous; see column {numbers}")
        places.append(found[0])
    return places


def decimal_mark(table: Table, places: list[int]) -> str | None:
    """The mark of the numbers that can be read in one way only: first ours, then the others'."""
    for group in (places, range(len(table.columns))):
        texts = (c for place in group for c in table.columns[place][:1000] if isinstance(c, str))
        marks = {next(iter(found)) for found in map(cells.readings, texts) if len(found) == 1}
        if marks:
            return marks.pop() if len(marks) == 1 else None
    return table.usual_mark


def _numbers(column: Sequence[Any], mark: str | None) -> Any:
    """The usual case at once; None where any cell needs a closer look."""
    try:
        values = np.array(column, float)
    except (TypeError, ValueError):
        return None
    texts = [cell for cell in column if isinstance(cell, str)]
    doubtful = bool(texts) and (mark != "." or "_" in "".join(texts))
    return None if doubtful or values.ndim != 1 or not np.all(np.isfinite(values)) else values


def points_in(domain: Domain, table: Table, bounded: bool = True) -> HostArray:
    layout = domain.layout
    names = distinct(domain.layout.names())
    places = places_of(names, table)
    size = checks.whole(
        "the number of start points", len(table.columns[places[0]]), 0, checks.MAX_ROWS
    )
    if not size:
        raise ValueError(f"{table.title} has no rows below its header")
    mark = decimal_mark(table, places)
    x = np.zeros((size, len(names)))

    def refusal(row: int, column: int, cause: Any) -> ValueError:
        return ValueError(
            f"{table.title}, row {table.row_numbers[row]}, column {names[column]}: {cause}"
        )

    slots = [slot for slot in layout.slots for _ in range(slot.size)]
    for column, (slot, place) in enumerate(zip(slots, places, strict=True)):
        given = table.columns[place]
        if len(given) != size:
            raise ValueError(
                f"{table.title}: column {names[column]} has {len(given)} rows, not {size}"
            )
        if slot.kind != "choice" and (values := _numbers(given, mark)) is not None:
            x[:, column] = values
            continue
        read_cell = functools.partial(cells.option, slot) if slot.kind == "choice" else cells.number
        read_text = functools.cache(read_cell)
        for row, cell in enumerate(given):
            try:
                x[row, column] = (read_text if isinstance(cell, str) else read_cell)(cell, mark)
            except ValueError as error:
                raise refusal(row, column, error) from None
    if is_traced(domain):
        return x
    if first := next(domain.faults(x, np.ones(size, bool), bounded), None):
        row, column, fault = first
        raise refusal(row, column, f"{x[row, column]:.12g} is {fault}")
    return x


def _from_text(names: list[str], text: str, title: str) -> Table:
    """The header is the first row, under any separator, that has the most of the names."""
    wanted = set(map(key_of, names))
    if re.fullmatch(r"# [^,;|\t\r\n]*[\r\n][ \r\n\d.eE+-]*", text):  # np.savetxt's spaces
        text = re.sub(r"(?<=\S) +(?=\S)", ",", text[2:])
    candidates = [
        ((len(wanted & set(map(key_of, row))), -number, len(row)), separator, row)
        for separator in sheets.SEPARATORS
        for number, row in _first_rows(text, separator)
    ]
    if not candidates:
        raise ValueError(f"{title} is empty")
    (_, start, _), separator, headings = max(candidates, key=lambda candidate: candidate[0])
    if len(headings) == 1:  # one column shows no separator, and may hold decimal commas
        separator = "\t"
    body = [(n, row) for n, row in sheets.rows(text, separator) if n > -start and row != headings]
    for number, row in body:
        if any(map(str.strip, row[len(headings) :])):
            raise ValueError(
                f"{title}, row {number}: it has {len(row)} cells, and the header {len(headings)}; "
                f"put quotes around values that hold {separator!r}"
            )
        row += [""] * (len(headings) - len(row))
    columns = [[row[place] for _, row in body] for place in range(len(headings))]
    return Table(title, headings, columns, [n for n, _ in body], "." if separator == "," else None)


def _first_rows(text: str, separator: str) -> list[tuple[int, list[str]]]:
    found: list[tuple[int, list[str]]] = []
    with contextlib.suppress(ValueError):  # under the wrong separator a quote can swallow the file
        found.extend(itertools.islice(sheets.rows(text, separator), _HEADER_WITHIN))
    return found


def _by_position(layout: Layout, text: str, title: str) -> Table | None:
    """For a text that names no variable, if its columns can only be the variables in order."""
    names = layout.names()
    for found in number_tables.tables_in(text):
        width = len(found.rows[0])
        keys = list(map(key_of, found.headings))
        like_x = [place for place, key in enumerate(keys) if re.fullmatch(r"x\d+", key)]
        places = like_x or list(range(width))
        headings = [keys[place] for place in places if keys]
        numbers = _numbers_of(headings) if _is_unnamed(layout, headings) else None
        whole = len(places) == len(names) and all(len(row) == width for row in found.rows)
        if whole and (numbers or not keys):
            in_order = [places[index] for index in np.argsort(numbers or places)]
            columns = [[row[place] for row in found.rows] for place in in_order]
            return Table(title, names, columns, found.row_numbers, found.usual_mark)
    return None


def _table_in(layout: Layout, text: str, title: str) -> Table:
    wanted = set(map(key_of, layout.names()))
    rows = (row for separator in sheets.SEPARATORS for _, row in _first_rows(text, separator))
    has_names = any(wanted.intersection(map(key_of, row)) for row in rows)
    if not has_names and (table := _by_position(layout, text, title)):
        return table
    return _from_text(layout.names(), text, title)


def _from_file(domain: Domain, path: Any, reader: Reader) -> Any:
    """Of the encodings that the file could have, those under which it is legal must agree."""
    found = []
    refusals = []
    for text in sheets.texts(path):
        try:
            found.append(reader(domain, _table_in(domain.layout, text, os.fspath(path))))
        except ValueError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    points = [each[0] if isinstance(each, tuple) else each for each in found]
    if any(not np.array_equal(x, points[0]) for x in points):
        raise ValueError(
            f"{path} does not say its encoding, and its labels are ambiguous; save it as UTF-8"
        )
    return found[0]


def _from_mapping(layout: Layout, mapping: Mapping[Any, Any], title: str) -> Table:
    """An array variable may come whole under its own name, and single values are one row."""
    arrays = {key_of(slot.name): slot for slot in layout.slots if slot.shape}
    headings = []
    columns = []
    for heading, values in mapping.items():
        slot = arrays.get(key_of(heading))
        if slot is not None and np.shape(values)[-len(slot.shape) :] == slot.shape:
            headings += Layout(None, (slot,)).names()
            columns += np.asarray(values, object).reshape(-1, slot.size).T.tolist()
        else:
            values = values.item() if isinstance(values, np.generic) else values
            listed = np.iterable(values) and not isinstance(values, str | Mapping)
            headings.append(heading)
            columns.append(
                (values.tolist() if hasattr(values, "tolist") else list(values))
                if listed
                else [values]
            )
    return Table(title, headings, columns, range(checks.MAX_ROWS))


def read(domain: Domain, source: Any, title: str = "initial", reader: Reader = points_in) -> Any:
    """Flat rows in float64. A ValueError names the row, the column and the cause."""
    if isinstance(source, str | os.PathLike):
        return _from_file(domain, source, reader)
    if not hasattr(source, "columns"):
        return reader(domain, _from_mapping(domain.layout, named.as_mapping(source) or {}, title))
    labels = names = list(source.columns)
    if _is_unnamed(domain.layout, labels):
        names = [f"x[{place}]" for place in np.argsort(np.argsort(_numbers_of(labels) or []))]
    series = (
        source.iloc[:, i] if hasattr(source, "iloc") else source[h] for i, h in enumerate(labels)
    )
    columns = [each.to_list() for each in series]
    return reader(domain, Table(title, names, columns, range(checks.MAX_ROWS)))
