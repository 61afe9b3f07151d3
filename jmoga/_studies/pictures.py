"""Which pictures a study gets, and the data behind each."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from jmoga._core import checks
from jmoga._core.files import write_csv
from jmoga._engine.results.batch import quartiles
from jmoga._problem.problem import signs
from jmoga._studies import drawing
from jmoga._studies.cells import stem_of
from jmoga._studies.drawing import Point
from jmoga._studies.scored import Scored

_SIZES = {"objectives": "objectives", "variables": "variables", "population_size": "members"}
_QUALITY = "IGD+ on the reference front's range"
_MEASURES = {
    "quality": ("igd_plus", _QUALITY),
    "time": ("seconds", "seconds per run, without compilation"),
}


def _title(row: dict[str, Any], sizes: list[str]) -> str:
    return ", ".join([row["problem"], *(f"{row[size]} {_SIZES[size]}" for size in sizes)])


def _varying(cells: list[Scored], keys: list[str]) -> list[str]:
    """The sizes of which some problem has been run with several."""
    firsts = [each.rows[0] for each in cells]
    n_problems = len({row["problem"] for row in firsts})
    return [
        size
        for size in _SIZES
        if size in keys and len({(row["problem"], row[size]) for row in firsts}) > n_problems
    ]


def _against(cells: list[Scored], axis: str, others: list[str], column: str) -> list[Point]:
    points = []
    for rows in (each.rows for each in cells if each.rows[0][column] is not None):
        first = rows[0]
        found = quartiles([row[column] for row in rows])
        points.append(Point(_title(first, others), first["algorithm"], first[axis], **found))
    return points


def _convergence(cells: list[Scored], sizes: list[str]) -> list[Point]:
    import moocore

    points = []
    for cell, runs, reference, rows in cells:
        if cell.is_saved or len(reference.points) == 0:
            continue
        span = np.ptp(reference.points, axis=0)
        span = np.where(span > 0, span, 1)
        for stage, spent in enumerate(np.median(runs.evaluations, axis=1)):
            fronts = (runs.front(run, stage) / span for run in range(len(rows)))
            scaled = reference.points / span
            values = [moocore.igd_plus(f, ref=scaled) if len(f) else np.inf for f in fronts]
            points.append(Point(_title(rows[0], sizes), cell.algorithm, spent, **quartiles(values)))
    return points


def _write_points(
    stem: Path, points: list[Point], x_name: str, y_label: str, can_draw: bool
) -> None:
    headings = ("panel", "algorithm", "x" if x_name == "algorithm" else x_name, *Point._fields[3:])
    write_csv(stem.with_suffix(".csv"), dict(zip(headings, zip(*points, strict=True), strict=True)))
    if can_draw:
        drawing.curves(stem, points, _SIZES.get(x_name, x_name), y_label)


def _write_fronts(stem: Path, title: str, cells: list[Scored], can_draw: bool) -> None:
    """Each algorithm's median run by IGD+, in the problem's own signs."""
    problem = cells[0].cell.instance.problem
    m = cells[0].rows[0]["objectives"]
    factors = signs(problem.maximize, m, float)
    fronts = {}
    for cell, runs, _, rows in cells:
        median = np.argsort([row["igd_plus"] for row in rows])[(len(rows) - 1) // 2]
        fronts[cell.algorithm] = runs.front(median) * factors
    names = list(problem.objective_names or (f"f{i}" for i in range(m)))
    labels = [name for name, front in fronts.items() for _ in front]
    columns = dict(zip(names, np.concatenate(list(fronts.values())).T, strict=True))
    write_csv(stem.with_suffix(".csv"), {"algorithm": labels} | columns)
    if can_draw and m > 1:
        drawing.side_by_side(stem, title, fronts, cells[0].reference.points * factors, names)


def write_all(folder: Path, cells: list[Scored], keys: list[str]) -> None:
    """Each as PNG and PDF, if matplotlib is installed, and its data as CSV."""
    stems = [name + by for name in _MEASURES for by in ("", "-by-variables", "-by-members")]
    for stem in (*stems, "convergence"):  # those of an earlier study would mislead
        for suffix in ("png", "pdf", "csv"):
            (folder / f"{stem}.{suffix}").unlink(missing_ok=True)
    can_draw = importlib.util.find_spec("matplotlib") is not None
    if cells and not can_draw:
        checks.warn("the study has no pictures, because matplotlib is not installed")
    varying = _varying(cells, keys)
    sizes = [key for key in keys if key in _SIZES]
    for name, (column, label) in _MEASURES.items():
        for place, axis in enumerate(varying or ["algorithm"]):
            points = _against(cells, axis, [size for size in varying if size != axis], column)
            stem = f"{name}-by-{_SIZES[axis]}" if place else name
            if points:
                _write_points(folder / stem, points, axis, label, can_draw)
    if points := _convergence(cells, sizes):
        _write_points(folder / "convergence", points, "evaluations", _QUALITY, can_draw)
    by_title: dict[str, list[Scored]] = {}
    for each in cells:
        by_title.setdefault(_title(each.rows[0], sizes), []).append(each)
    (folder / "side-by-side").mkdir(exist_ok=True)
    taken: set[str] = set()
    for title, own in by_title.items():
        stem = stem_of(own[0].rows[0]["problem"], *(own[0].rows[0][size] for size in sizes))
        while stem.lower() in taken:
            stem += "_"
        taken.add(stem.lower())
        _write_fronts(folder / "side-by-side" / stem, title, own, can_draw)
