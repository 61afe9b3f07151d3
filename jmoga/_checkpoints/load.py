"""`load`: a saved result, or what a checkpoint holds, without the problem."""

import functools
import math
import types
from typing import Any

import jax
import numpy as np

from jmoga._checkpoints import journal, reading, records
from jmoga._checkpoints.reading import CheckpointError
from jmoga._core import outlines
from jmoga._core.contexts import float64, without_mesh
from jmoga._core.files import PathLike
from jmoga._core.struct import replace
from jmoga._problem.population import Population
from jmoga._results import storage
from jmoga._results.batch import Batch
from jmoga._results.result import Result
from jmoga._search.noise import Samples
from jmoga._search.outcome import result_of


def _rows(arrays: dict[str, Any], prefix: str, aux: Any) -> Population | None:
    own = {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}
    if not own:
        return None
    columns: Any = [own[name] for name in ("x", "objectives", "violation", "squared_violation")]
    leaves = [array for name, array in own.items() if name.startswith("aux")]
    samples = {name[8:]: array for name, array in own.items() if name.startswith("samples.")}
    return Population(
        *columns, aux=aux.unflatten(leaves), samples=Samples(**samples) if samples else None
    )  # type: ignore[misc]


def _from_checkpoint(header: dict[str, Any], arrays: dict[str, Any]) -> Result:
    aux, labels = (
        outlines.to_structure(header["labels"]["aux"]),
        storage.read_labels(header["labels"]),
    )
    counters = ("generation", "evaluations", "gradient_evaluations", "failures")
    parts = {name: arrays[f"run.{name}"] for name in counters}
    parts |= {name: _rows(arrays, f"run.{name}.", aux) for name in ("archive", "starts")}
    parts["history"] = {name: arrays[f"run.history[{name!r}]"] for name in header["history"]}
    dropped = arrays.get("run.state.dropped", np.zeros_like(parts["generation"]))

    def one(parts: Any, population: Any, status: Any, dropped: Any) -> Result:
        run = types.SimpleNamespace(**parts, state=types.SimpleNamespace(population=population))
        return result_of(run, status, dropped, **labels)

    population, shape = _rows(arrays, "run.state.population.", aux), tuple(header["shape"])
    with (
        without_mesh(),
        jax.enable_x64(False),
        float64(header["settings"]["precision"] == "float64"),
    ):
        found = jax.jit(jax.vmap(one) if shape else one)(
            parts, population, arrays["status"], dropped
        )
        result = jax.device_get(found)
    return _with_unstarted(result, shape) if shape else result


def _with_unstarted(begun: Result, shape: tuple[int, ...]) -> Result:
    def filled(leaf: Any, value: Any = 0) -> Any:
        widths = [(0, math.prod(shape) - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return np.pad(leaf, widths, constant_values=value).reshape(shape + leaf.shape[1:])

    result = jax.tree.map(filled, begun)
    return replace(
        result, _points=replace(result._points, violation=filled(begun.violation, np.inf))
    )


def _record(path: PathLike, header: dict[str, Any], arrays: dict[str, Any]) -> Any:
    """A host run's evaluated points, with those that so far are only in the journal."""
    aux = outlines.to_structure(header["labels"]["aux"])
    if "evaluated.x" in arrays:
        return functools.partial(storage.read_rows, "evaluated", arrays, aux)
    parts = records.read(arrays, aux)
    if not parts:
        return None
    saved, failure = (
        set(map(bytes, parts[0][0])),
        jax.tree.map(lambda leaf: np.zeros_like(leaf[:1]), parts[0][1]),
    )
    failure = replace(failure, objectives=failure.objectives + np.nan)
    for x, seed, outputs in journal.read(journal.path_of(path)):
        if seed is not None or x.tobytes() not in saved:
            parts.append(
                (x[None], outputs if outputs and np.isfinite(outputs.objectives).all() else failure)
            )
    return functools.partial(
        records.as_rows, parts, header["labels"]["maximize"], header["host"]["equality_tolerance"]
    )


def load(path: PathLike) -> Result:
    """Opens a file from `Result.save`, or a checkpoint, as a `Result` or a `Batch` of NumPy arrays.

    No code runs. Your own classes are not needed: a space or `aux` made of them comes back as
    ordered dicts, and such an option as its text. A version-1 checkpoint has no names, so its
    variables are one flat array, with choices as indices.
    """
    header, arrays = reading.read(path)
    if header["format"] == reading.FORMAT and not header["labels"]:
        raise CheckpointError(f"{path} holds no whole generation yet; resume its run first")
    try:
        saved = header["format"] == storage.FORMAT
        result = (
            Result(**storage.fields(header, arrays)) if saved else _from_checkpoint(header, arrays)
        )
        result = (
            result._with_record(record) if (record := _record(path, header, arrays)) else result
        )
        grid = storage.read_grid(header["labels"])
    except (KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"{path} is damaged ({type(error).__name__}: {error})") from error
    return result if grid is None else Batch(**vars(result), _grid=grid)
