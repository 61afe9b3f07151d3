"""Scores each run of a study against its problem's reference front."""

from typing import Any, NamedTuple

import numpy as np

from jmoga._studies import references
from jmoga._studies.cells import Cell
from jmoga._studies.references import Reference
from jmoga._studies.running import Runs
from jmoga.indicators import scores


class Finished(NamedTuple):
    cell: Cell
    runs: Runs
    name: str  # of its files; empty for saved fronts
    reference: Reference | None  # None where it must be pooled


class Scored(NamedTuple):
    cell: Cell
    runs: Runs
    reference: Reference
    rows: list[dict[str, Any]]  # one for each run


def _known(kind: type, value: Any) -> Any:
    """None for what saved fronts do not tell."""
    return None if np.isnan(value) else kind(value)


def _rows(finished: Finished, reference: Reference) -> list[dict[str, Any]]:
    cell = finished.cell
    runs = finished.runs
    return [
        {
            "problem": cell.instance.name,
            "objectives": runs.objectives.shape[-1],
            "variables": int(runs.n_variables),
            "algorithm": cell.algorithm,
            "population_size": _known(int, runs.population_size),
            "run": run,
            "reference": reference.kind,
            **scores(runs.front(run), reference.points),
            "solutions": len(runs.front(run)),
            "generations": _known(int, runs.generations[run]),
            "evaluations": _known(int, runs.evaluations[-1, run]),
            "failures": _known(int, runs.failures[run]),
            "seconds": _known(float, runs.seconds[run]),
            "compile_seconds": _known(float, runs.compile_seconds),
            "front": f"fronts/{finished.name}.csv" if finished.name else None,
        }
        for run in range(len(runs.seconds))
    ]


def scored(finished: list[Finished]) -> list[Scored]:
    unknown: dict[Any, list[Runs]] = {}
    for each in finished:
        if each.reference is None:
            unknown.setdefault(each.cell.instance, []).append(each.runs)
    pooled = {instance: references.pooled(cells) for instance, cells in unknown.items()}
    found = [each.reference or pooled[each.cell.instance] for each in finished]
    return [
        Scored(each.cell, each.runs, reference, _rows(each, reference))
        for each, reference in zip(finished, found, strict=True)
    ]
