"""Reads fronts as PlatEMO, jMetal, pymoo, moocore, pandas and spreadsheets write them."""

import gzip
import itertools
import lzma
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jmoga._core import sheets
from jmoga._problem import cells, number_tables
from jmoga._problem.number_tables import NumberTable
from jmoga._problem.tables import key_of

_OPENERS: dict[str, Any] = {".xz": lzma.open, ".gz": gzip.open}
_ARRAY_NAMES = ("f", "objs", "popobj", "objectives", "front")
_OBJECTIVE = re.compile(r"(?:f|y|o|obj|objs|objective|objectives|values?)[\[(]?(\d+)[\])]?")
_RUN_HEADINGS = ("run", "set", "seed")
_VIOLATION_HEADINGS = ("violation", "cv")


def as_rows(values: Any, m: int, title: str) -> Any:
    try:
        rows = np.asarray(values, float)
    except (TypeError, ValueError):
        raise ValueError(f"{title} is not a table of numbers") from None
    if rows.size == 0 or rows.shape == (m,):
        return rows.reshape(-1, m)
    if rows.shape[1:] != (m,):
        raise ValueError(f"{title} must have a row of {m} objectives for each point: {rows.shape}")
    return rows


def _arrays_in(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".mat":
        from scipy.io import loadmat

        return {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    found = np.load(path)
    if isinstance(found, np.ndarray):
        return {"": found}
    with found:
        return dict(found)


def _from_arrays(path: Path, m: int, one_run: bool) -> list[Any]:
    try:
        arrays = _arrays_in(path)
    except Exception as error:  # each format's reader raises kinds of its own
        raise ValueError(f"{path} cannot be read: {error}") from None
    fitting = {k: a for k, a in arrays.items() if a.dtype.kind in "fiu" and a.shape[-1:] == (m,)}
    named = [array for name, array in fitting.items() if name.lower() in _ARRAY_NAMES]
    found = named or list(fitting.values())
    if not found or (len(found) > 1 and (one_run or named)):
        raise ValueError(
            f"{path} must hold one array with {m} columns, or one named F, but has {list(arrays)}. "
            "From PlatEMO's own files, export `result{end}.objs` with `writematrix`"
        )
    runs = [run for array in found for run in (array if array.ndim == 3 else [array])]
    return [as_rows(run, m, str(path)) for run in runs]


def _columns_by_heading(keys: list[str], m: int, names: Sequence[str] | None) -> list[int] | None:
    wanted = [key_of(name) for name in names or ()]
    if wanted and all(keys.count(name) == 1 for name in wanted):
        return [keys.index(name) for name in wanted]
    matches = map(_OBJECTIVE.fullmatch, keys)
    numbered = sorted((int(match[1]), place) for place, match in enumerate(matches) if match)
    if numbered:
        distinct = len({number for number, _ in numbered}) == len(numbered) == m
        return [place for _, place in numbered] if distinct else None
    known = ("", "index", "unnamed:0", "feasible", *_RUN_HEADINGS, *_VIOLATION_HEADINGS)
    others = [place for place, key in enumerate(keys) if key not in known]
    return others if len(others) == m else None


def _numbers_sets(column: Any) -> bool:
    """As moocore's last column does: 1, 1, 2, 2, 2, 3."""
    return bool(column[0] == 1 and np.isin(np.diff(column), (0, 1)).all() and column[-1] > 1)


def _without_pandas_header(table: NumberTable, title: str) -> NumberTable:
    """pandas heads unnamed columns 0, 1, 2. With two objectives, that could also be a point."""
    first = table.rows[0]
    others = [cell.strip() for row in table.rows[1:] for cell in row]
    labels = [cells.folded(cell) for cell in first]
    numbers = [label for label in labels if label] if labels[0] == "" else labels
    if table.headings or not others or numbers != list(map(str, range(len(numbers)))):
        return table
    if labels[0] and any(re.fullmatch(r"-?\d+", cell) for cell in others):
        return table  # the writer leaves out a whole number's decimals
    digits = max(len(re.sub(r"e.*|\D", "", cell.lower()).lstrip("0")) for cell in others)
    if len(numbers) == 2 and labels[0] and digits <= 15 and not any(c[-2:] == ".0" for c in others):
        if digits in (7, 8, 9):  # as float32 is written
            raise ValueError(f"{title}: its first row, 0 and 1, could be a header or a point")
        return table
    return table.with_first_row_as_header()


def _fronts_in(table: NumberTable, m: int, names: Any, one_run: bool, title: str) -> list[Any]:
    table = _without_pandas_header(table, title)
    keys = list(map(key_of, table.headings))
    width = len(table.rows[0])
    labels = np.zeros(len(table.rows)) if one_run else table.blocks
    places = _columns_by_heading(keys, m, names) if keys else list(range(m))
    if not keys and width == m + 1 and _numbers_sets(last := table.numbers([m], title)[:, 0]):
        labels = last
    elif places is None or (not keys and width != m):
        found = f"the columns {', '.join(table.headings[:12])}" if keys else f"{width} columns"
        raise ValueError(
            f"{title} has {found}, for {m} objectives; keep only those, or head them f1 to f{m}"
        )
    f = table.numbers(places or [], title)
    feasible = np.ones(len(table.rows), bool)
    for place, key in enumerate(keys):
        column = [cells.folded(row[place]) for row in table.rows]
        if key in _RUN_HEADINGS:
            labels = np.array(column)
        elif key in _VIOLATION_HEADINGS:
            feasible &= table.numbers([place], title)[:, 0] <= 0
        elif key == "feasible":
            feasible &= ~np.isin(column, ("false", "0", "no"))
    return [f[(labels == label) & feasible] for label in dict.fromkeys(labels.tolist())]


def read(path: Path, m: int, names: Sequence[str] | None, one_run: bool) -> list[Any]:
    """The file's fronts. Unless it is `one_run`, empty lines and comments lie between them."""
    suffix = path.suffix.lower()
    title = str(path)
    if suffix in (".npy", ".npz", ".mat"):
        return _from_arrays(path, m, one_run)
    if suffix in _OPENERS:
        with _OPENERS[suffix](path, "rt", encoding="utf-8", errors="replace") as file:
            text = file.read(sheets.MAX_BYTES)
            if file.read(1):
                raise ValueError(f"{path} unpacks to more than {sheets.MAX_BYTES // 2**20} MB")
    else:
        text = next(sheets.texts(path))
    readings = []
    refusals = []
    for table in number_tables.tables_in(text):
        try:
            readings.append(_fronts_in(table, m, names, one_run, title))
        except ValueError as error:
            refusals.append(error)
    if not readings and not refusals:
        raise ValueError(
            f"{title} holds no rows of numbers; for a run with no feasible point, write one of NaN"
        )
    if not readings:
        raise refusals[0]
    for one, other in itertools.pairwise(map(np.concatenate, readings)):
        if not np.array_equal(one, other, equal_nan=True):
            raise ValueError(f"{title} can be read in two ways; write its decimals with points")
    return readings[0]
