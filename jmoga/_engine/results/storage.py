"""Results as files; docs/files.md has the format."""

from typing import Any

import jax
import numpy as np

from jmoga._core import bundles, outlines
from jmoga._core.files import PathLike
from jmoga._core.types import PyTree
from jmoga._problem.layout import Layout, Slot
from jmoga._problem.population import Population
from jmoga._problem.variables import Options

FORMAT = "jmoga result"
VERSION = 1
_ARRAYS = (
    "mask", "generations", "evaluations", "gradient_evaluations", "failures", "dropped", "_status",
)  # fmt: skip
_COLUMNS = ("x", "objectives", "violation", "squared_violation")
_CONSTRAINTS = ("inequalities", "equalities")


def slots_of(layout: Layout) -> list[Any]:
    return [
        [s.name, s.kind, list(s.shape), list(map(outlines.encoded, s.options))]
        for s in layout.slots
    ]


def written_labels(labels: dict[str, Any], aux: PyTree, grid: Any = None) -> dict[str, Any]:
    """A result's static fields as JSON. `grid` is a batch's."""
    layout = labels["_layout"]
    return {
        "space": outlines.of_structure(layout.structure),
        "variables": slots_of(layout),
        "maximize": labels["_maximize"],
        "host": labels["_host"],
        "objective_names": labels["objective_names"],
        "algorithm": labels["algorithm"],
        "aux": outlines.of_structure(jax.tree.structure(aux)),
        "grid": None if grid is None else [[name, outlines.encoded(list(v))] for name, v in grid],
    }


def read_labels(written: dict[str, Any]) -> dict[str, Any]:
    slots = tuple(
        Slot(name, kind, tuple(shape), Options(map(outlines.decoded, options)))
        for name, kind, shape, options in written["variables"]
    )
    maximize = written["maximize"]
    names = written["objective_names"]
    return {
        "_layout": Layout(outlines.to_structure(written["space"]), slots),
        "_maximize": maximize if isinstance(maximize, bool) else tuple(maximize),
        "_host": written["host"],
        "objective_names": names and tuple(names),
        "algorithm": written["algorithm"],
    }


def read_grid(written: dict[str, Any]) -> Any:
    grid = written["grid"]
    return None if grid is None else tuple((name, Options(outlines.decoded(v))) for name, v in grid)


def named_rows(prefix: str, points: Population) -> dict[str, Any]:
    arrays = {name: getattr(points, name) for name in _COLUMNS} | (points.samples or {})
    arrays |= {f"aux.{index}": leaf for index, leaf in enumerate(jax.tree.leaves(points.aux))}
    arrays |= {name: getattr(points, name) for name in _CONSTRAINTS}
    if points.failure is not None:
        reasons, arrays["failure"] = np.unique(points.failure, return_inverse=True)
        arrays["reasons"] = reasons.astype(str)
    return {f"{prefix}.{name}": array for name, array in arrays.items() if array is not None}


def read_rows(prefix: str, arrays: dict[str, Any], aux: PyTree) -> Population:
    """`aux` is the structure of that part."""
    columns: Any = [arrays[f"{prefix}.{name}"] for name in _COLUMNS]
    leaves = [arrays[f"{prefix}.aux.{index}"] for index in range(aux.num_leaves)]
    samples = {
        name: arrays[key] for name in ("count", "errors") if (key := f"{prefix}.{name}") in arrays
    }
    parts: Any = {name: arrays.get(f"{prefix}.{name}") for name in _CONSTRAINTS}
    if f"{prefix}.failure" in arrays:
        parts["failure"] = arrays[f"{prefix}.reasons"].astype(object)[arrays[f"{prefix}.failure"]]
    return Population(*columns, aux=aux.unflatten(leaves), samples=samples or None, **parts)  # type: ignore[misc]


def write(path: PathLike, result: Any) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "labels": written_labels(vars(result), result.aux, getattr(result, "_grid", None)),
        "population_size": result._population_size,
        "history": list(result._history),
        "broken": result._findings.broken,
    }
    arrays = {name.lstrip("_"): getattr(result, name) for name in _ARRAYS}
    arrays |= {f"history.{index}": values for index, values in enumerate(result._history.values())}
    if (record := result._findings.record) is not None:
        arrays |= named_rows("evaluated", record())
    bundles.write(path, header, arrays | named_rows("points", result._points), elsewhere=True)


def fields(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Result`, from a file's content."""
    return {
        "_points": read_rows("points", arrays, outlines.to_structure(header["labels"]["aux"])),
        **{name: arrays[name.lstrip("_")] for name in _ARRAYS},
        "_history": {name: arrays[f"history.{i}"] for i, name in enumerate(header["history"])},
        "_population_size": header["population_size"],
        **read_labels(header["labels"]),
    }
