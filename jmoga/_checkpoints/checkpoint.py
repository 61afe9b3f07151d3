"""Checkpoint files: one `.npz` of plain arrays with a JSON header; see docs/checkpoints.md."""

import json
import time
import warnings
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoga._checkpoints import identity
from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.files import PathLike, check_writable, replacing
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population
from jmoga._problem.problem import Problem
from jmoga._search.generation import Run, empty_run
from jmoga._search.plan import Plan

FORMAT, VERSION = "jmoga checkpoint", 1


class CheckpointError(ValueError):
    """A checkpoint is damaged, too new, or from another run. The file is left as it was."""


def _named_leaves(run: Any) -> dict[str, Any]:
    pairs = jax.tree.leaves_with_path(run)
    return {f"run{jax.tree_util.keystr(path)}": leaf for path, leaf in pairs}


def _outline(aux: Any, axes: int) -> Any:
    """A host function's aux as JSON, because its shapes cannot be traced on resuming."""
    if isinstance(aux, dict):
        return {"dict": {name: _outline(value, axes) for name, value in aux.items()}}
    if isinstance(aux, tuple):
        return {"tuple": [_outline(value, axes) for value in aux]}
    return None if aux is None else {"shape": aux.shape[axes:], "dtype": aux.dtype.name}


def _from_outline(outline: Any) -> Any:
    if outline is None:
        return None
    if "dict" in outline:
        return {name: _from_outline(value) for name, value in outline["dict"].items()}
    if "tuple" in outline:
        return tuple(map(_from_outline, outline["tuple"]))
    return jax.ShapeDtypeStruct((1, *outline["shape"]), np.dtype(outline["dtype"]))


class Checkpoint:
    """The file of one run, or with `batch` settings, of the runs of a batch begun so far."""

    def __init__(
        self,
        path: PathLike,
        seconds: float,
        problem: Problem,
        plan: Plan,
        batch: Any = None,
        *,
        writes: bool = True,
    ) -> None:
        """Of several processes that share a run, only one `writes`."""
        self.path, self.plan, self.writes = Path(path), plan, writes
        self.seconds = checks.number("checkpoint_seconds", seconds)
        self.settings = {"batch": identity.describe(batch), **identity.settings(problem, plan)}
        self.axes = 0 if batch is None else 1
        self.saved_at = time.monotonic()
        if self.writes:
            check_writable(path)
        self.probe = identity.probe(plan)

    @property
    def due(self) -> bool:
        return bool(time.monotonic() - self.saved_at >= self.seconds)

    def save(self, run: Run) -> None:
        """A failed write only warns: stopping would lose more than the file does."""
        if self.writes:
            header: dict[str, Any] = {
                "format": FORMAT,
                "version": VERSION,
                "settings": self.settings,
            }
            if self.plan.problem.host:
                members = run.state.population
                header["outputs"] = {
                    "objectives": members.objectives.shape[-1],
                    "aux": _outline(members.aux, self.axes + 1),
                    "archive": run.archive is not None,
                }
            arrays = {"header": np.array(json.dumps(header)), "probe": self.probe}
            try:
                with replacing(self.path) as file:
                    np.savez(
                        file, allow_pickle=False, **arrays, **_named_leaves(jax.device_get(run))
                    )
            except OSError as error:
                message = f"could not write the checkpoint {self.path}, which is unchanged: {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        self.saved_at = time.monotonic()

    def load(self, template: Any = None) -> Run | None:
        """The stored run, if there is a file. `template` has one compiled run's shapes."""
        if not self.path.exists():
            return None
        header, arrays = self._read()
        stored = header["settings"]
        for name in self.settings | stored:
            if stored.get(name) != self.settings.get(name):
                raise self._refusal(
                    f"is from another run: its {name} is {stored.get(name)}, not "
                    f"{self.settings.get(name)}"
                )
        if not identity.same_probe(arrays.pop("probe"), self.probe):
            raise self._refusal("is from another problem: the function gives other values")
        if template is None:
            template = self._host_template(header["outputs"])
        expected = _named_leaves(template)
        if set(arrays) != set(expected):
            odd = sorted(set(arrays) ^ set(expected))[0]
            raise self._refusal(f"is from another problem, or damaged: only one of them has {odd}")
        rules = self.plan.rules
        generation, spent = (arrays[f"run.{name}"].max() for name in ("generation", "evaluations"))
        if generation > rules.generations or spent > rules.evaluations:
            raise self._refusal(
                f"is already past this budget, at {generation} generations and {spent} evaluations"
            )
        leaves = [self._fitted(name, arrays[name], shape) for name, shape in expected.items()]
        return jax.tree.unflatten(jax.tree.structure(template), leaves)

    def _refusal(self, reason: str) -> CheckpointError:
        return CheckpointError(
            f"the checkpoint {self.path} {reason}; use another path to start anew"
        )

    def _read(self) -> tuple[dict[str, Any], dict[str, Any]]:
        try:
            with open(self.path, "rb") as file:
                with zipfile.ZipFile(file) as packed:
                    if packed.testzip() is not None:
                        raise zipfile.BadZipFile("a checksum is wrong")
                file.seek(0)
                arrays = dict(np.load(file, allow_pickle=False))
            header = json.loads(str(arrays.pop("header")))
            version = int(header["version"])
            whole = header["format"] == FORMAT and (
                version > VERSION or (isinstance(header["settings"], dict) and "probe" in arrays)
            )
        except PermissionError:
            raise
        except Exception as error:  # zipfile, NumPy and json raise a dozen kinds between them
            reason = f"is damaged, or is not a jmoga checkpoint ({type(error).__name__})"
            raise self._refusal(reason) from error
        if not whole or version < 1:
            raise self._refusal("is damaged, or is not a jmoga checkpoint")
        if version > VERSION:
            raise self._refusal(
                f"has the newer format version {version}, and this jmoga reads up to {VERSION}: "
                "upgrade jmoga to open it"
            )
        return header, arrays

    def _host_template(self, outputs: dict[str, Any]) -> Any:
        shapes = [(Layout.of(self.plan.problem.space).size,), (outputs["objectives"],), (), ()]
        arrays: Any = [jax.ShapeDtypeStruct((1, *shape), float_dtype()) for shape in shapes]
        rows = Population(*arrays, _from_outline(outputs["aux"]))  # type: ignore[call-arg]
        return jax.eval_shape(lambda plan: empty_run(plan, rows, outputs["archive"]), self.plan)

    def _fitted(self, name: str, array: Any, expected: Any) -> Any:
        shape = array.shape[: self.axes] + expected.shape
        if name.startswith("run.history") and array.ndim == len(shape):
            # A new budget changes the history's length.
            array = np.take(array, range(min(array.shape[self.axes], shape[self.axes])), self.axes)
            widths = [(0, 0)] * array.ndim
            widths[self.axes] = (0, shape[self.axes] - array.shape[self.axes])
            array = np.pad(array, widths, constant_values=np.nan)
        if array.shape != shape or array.dtype != expected.dtype:
            raise self._refusal(
                f"is from another problem, or damaged: {name} is {array.dtype}{array.shape}, not "
                f"{expected.dtype}{shape}"
            )
        return array
