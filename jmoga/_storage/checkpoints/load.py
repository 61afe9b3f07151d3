"""`load`: a saved result, or what a checkpoint holds, without the problem."""

import contextlib
import functools
import math
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array

from jmoga._core import outlines
from jmoga._core.contexts import float64, without_mesh
from jmoga._core.files import PathLike
from jmoga._core.struct import replace
from jmoga._core.types import PyTree
from jmoga._engine.results import storage
from jmoga._engine.results.batch import Batch
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search.outcome import of_calls, result_of
from jmoga._engine.stages.noise import Samples
from jmoga._problem.population import Population
from jmoga._storage.checkpoints import reading, version_1, version_2
from jmoga._storage.checkpoints.reading import CheckpointError
from jmoga._storage.record import journal
from jmoga._storage.record.ledger import Ledger
from jmoga._storage.record.results import Reporter

_MEMBERS = "run.state.population."


def _rows(arrays: dict[str, Any], prefix: str, aux: PyTree) -> Population | None:
    own = {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}
    if not own:
        return None
    columns: Any = [own[name] for name in ("x", "objectives", "violation", "squared_violation")]
    leaves = [array for name, array in own.items() if name.startswith("aux")]
    samples = {name[8:]: array for name, array in own.items() if name.startswith("samples.")}
    return Population(
        *columns, aux=aux.unflatten(leaves), samples=Samples(**samples) if samples else None
    )  # type: ignore[misc]


def _from_checkpoint(
    header: dict[str, Any], arrays: dict[str, Any], best: Population | None = None
) -> Result:
    """`best` takes the place of the start points."""
    aux = outlines.to_structure(header["labels"]["aux"])
    labels = storage.read_labels(header["labels"])
    counters = ("generation", "evaluations", "gradient_evaluations", "failures")
    parts = {name: arrays[f"run.{name}"] for name in counters}
    parts |= {name: _rows(arrays, f"run.{name}.", aux) for name in ("archive", "starts")}
    parts["starts"] = best or parts["starts"]
    parts["history"] = {name: arrays[f"run.history[{name!r}]"] for name in header["history"]}
    dropped = arrays.get("run.state.dropped", np.zeros_like(parts["generation"]))

    def one(parts: Any, population: Population, status: Array, dropped: Array) -> Result:
        run = types.SimpleNamespace(**parts, state=types.SimpleNamespace(population=population))
        return result_of(run, status, dropped, **labels)

    population = _rows(arrays, _MEMBERS, aux)
    shape = tuple(header["shape"])
    with _in_precision(header["settings"]["precision"] == "float64"):
        found = jax.jit(jax.vmap(one) if shape else one)(
            parts, population, arrays["status"], dropped
        )
        result = jax.device_get(found)
    return _with_unstarted(result, shape) if shape else result


@contextlib.contextmanager
def _in_precision(wide: bool) -> Iterator[None]:
    with without_mesh(), jax.enable_x64(False), float64(wide):
        yield


def _with_unstarted(begun: Result, shape: tuple[int, ...]) -> Result:
    def filled(leaf: Any, value: Any = 0) -> Any:
        widths = [(0, math.prod(shape) - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return np.pad(leaf, widths, constant_values=value).reshape(shape + leaf.shape[1:])

    result = jax.tree.map(filled, begun)
    return replace(
        result, _points=replace(result._points, violation=filled(begun.violation, np.inf))
    )


def _from_host_run(path: PathLike, header: dict[str, Any], arrays: dict[str, Any]) -> Result:
    if not header["labels"]:
        version_1.label_unstarted(header, journal.lines_of(journal.path_of(path)))
    labels = storage.read_labels(header["labels"])
    tolerance = header["host"]["equality_tolerance"]
    ledger = Ledger(labels["_maximize"], labels["objective_names"], tolerance)
    lines = version_2.journal_lines(Path(path), header, arrays, ledger)
    reading.read_ledger(path, header, lines, ledger)
    reporter = Reporter(ledger)
    n_taken = header["host"]["calls"]
    aux = outlines.to_structure(header["labels"]["aux"])
    members = _rows(arrays, _MEMBERS, aux)
    if members is None or (not members.valid.any() and ledger.ended_since(n_taken)):
        if (table := reporter.table(n_taken)) is None:
            raise CheckpointError(f"{path} holds no evaluation yet; resume its run first")
        rows = table()
        names = {"objective_names": ledger.forms.objective_names}
        found = of_calls(rows, rows.size, Status.RUNNING, **labels | names)
        return reporter.explained(n_taken, found)
    repeats = not labels["_host"] or header["settings"].get("stochastic") == "True"
    finish = functools.partial(_from_checkpoint, header, arrays)
    state = types.SimpleNamespace(population=members)
    starts = _rows(arrays, "run.starts.", aux)
    run = types.SimpleNamespace(state=state, starts=starts)
    return reporter.completed(n_taken, finish, run, labels["_layout"], repeats)


def _from_result(header: dict[str, Any], arrays: dict[str, Any]) -> Result:
    aux = outlines.to_structure(header["labels"]["aux"])
    table = functools.partial(storage.read_rows, "evaluated", arrays, aux)
    return Result(**storage.fields(header, arrays))._with(
        record=table if "evaluated.x" in arrays else None, broken=header.get("broken", "")
    )


def load(path: PathLike) -> Result:
    """Opens a saved result or a checkpoint, without the problem.

    No code runs. Your own classes are not needed: a space or `aux` made of them comes back as
    ordered dicts, and such an option as its text. A version-1 checkpoint has no names, so its
    variables are one flat array, with choices as indices.

    Args:
        path: A file from `Result.save`, or one that was given as `checkpoint`.

    Returns:
        A `Result` or a `Batch` of NumPy arrays.

    Raises:
        CheckpointError: If the file is damaged, is from a newer release, or holds no evaluation
            yet.
    """
    header, arrays = reading.read(path)
    try:
        if header["format"] == storage.FORMAT:
            result = _from_result(header, arrays)
        elif header.get("host"):
            result = _from_host_run(path, header, arrays)
        else:
            result = _from_checkpoint(header, arrays)
        grid = storage.read_grid(header["labels"])
    except CheckpointError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"{path} is damaged ({type(error).__name__}: {error})") from error
    if grid is None:
        return result
    return Batch(**{k: vars(result)[k] for k in Result._traced + Result._static}, _grid=grid)
