"""The file from which a run resumes; docs/files.md has the format."""

import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoga._checkpoints import identity, reading, version_1
from jmoga._checkpoints.reading import CheckpointError
from jmoga._core import bundles, checks, outlines
from jmoga._core.arrays import float_dtype
from jmoga._core.files import PathLike, check_writable
from jmoga._problem.outputs import Outputs
from jmoga._problem.problem import Problem
from jmoga._results import storage
from jmoga._search.plan import Plan
from jmoga._search.run import Run, labels


def _named_leaves(run: Any) -> dict[str, Any]:
    pairs = jax.tree.leaves_with_path(run)
    return {f"run{jax.tree_util.keystr(path)}": leaf for path, leaf in pairs}


class Checkpoint:
    """The file of one run, or of the runs of a batch begun so far.

    It is read first, because it may decide the algorithm and the precision, and then bound to a
    plan. Of several processes that share a run, only one `writes`.
    """

    def __init__(self, path: PathLike, seconds: float, *, writes: bool = True) -> None:
        self.path, self.writes = Path(path), writes
        self.seconds = checks.number("checkpoint_seconds", seconds)
        self.saved_at = time.monotonic()
        if writes:
            check_writable(path)
        self.header, self.arrays = reading.read(path) if self.path.exists() else ({}, {})
        if self.header and self.header["format"] != reading.FORMAT:
            raise self._refusal(
                "is a saved result; pass jmoga.load(path) as initial to go on from it"
            )

    @property
    def has_run(self) -> bool:
        return "run.generation" in self.arrays

    def anchor(self) -> None:
        """Writes the settings alone if there is no file yet, so that a journal has its owner."""
        if not self.path.exists():
            header = {
                "format": reading.FORMAT,
                "version": reading.VERSION,
                "began_with": reading.VERSION,
            }
            bundles.write(
                self.path,
                header | {"settings": self.settings, "data": {}, "labels": {}},
                {"probe": self.probe.values},
            )

    def stored(self, setting: str) -> str | None:
        return self.header["settings"].get(setting) if self.header else None

    def bind(self, problem: Problem, plan: Plan, words: Any = None, grid: Any = None) -> None:
        """Refuses a file of any other run. A batch gives its keys' `words`, and its `grid`."""
        self.plan, self.grid, self.probe = plan, grid, identity.Probe(problem)
        self.shape = () if words is None else (*(len(values) for _, values in grid), len(words))
        batch = {"batch": describe_batch(words, grid)}
        self.settings = batch | identity.settings(problem, plan, float_dtype())
        if not self.header:
            return
        current = self.settings
        if problem.host and self.stored("precision") == "float32":  # it goes on in float64
            current = batch | identity.settings(problem, plan, np.float32)
        stored = self.header["settings"]
        if self.header["version"] == 1:
            stored = version_1.comparable(stored, current, problem)
        for name in current | stored:
            if stored.get(name) != current.get(name):
                raise self._refusal(
                    f"is from another run: its {name} is {stored.get(name)}, not "
                    f"{current.get(name)}"
                )
        if not self.probe.matches(self.arrays.get("probe", np.zeros(0))):
            raise self._refusal("is from another problem: the function gives other values")
        if self.header["data"].get(jax.__version__, self.probe.data) != self.probe.data:
            raise self._refusal("is from another problem: the function reads other data")

    @property
    def due(self) -> bool:
        return bool(time.monotonic() - self.saved_at >= self.seconds)

    def save(self, run: Run, status: Any, shapes: Outputs, host: Any = None, **arrays: Any) -> bool:
        """A failed write only warns: stopping would lose more than the file does.

        `host` and `arrays` are what a run on the host keeps besides.
        """
        header = {
            "format": reading.FORMAT,
            "version": reading.VERSION,
            "began_with": self.header.get("began_with", reading.VERSION),
            "settings": self.settings,
            "data": {jax.__version__: self.probe.data},
            "labels": storage.written_labels(
                labels(self.plan), run.state.population.aux, self.grid
            ),
            "history": list(run.history),
            "shape": self.shape,
            "outputs": {
                name: getattr(shapes, name).shape[1] for name in ("inequalities", "equalities")
            },
            "host": host,
        }
        arrays |= {"probe": self.probe.values, "status": np.asarray(status, np.int32)}
        try:
            if self.writes:
                bundles.write(self.path, header, arrays | _named_leaves(jax.device_get(run)))
        except OSError as error:
            message = f"could not write the checkpoint {self.path}, which is unchanged: {error}"
            checks.warn(message)
            return False
        finally:
            self.saved_at = time.monotonic()
        return True

    def output_shapes(self) -> Outputs:
        """Of the stored run's function, which on the host cannot be traced."""

        def row(name: str) -> Any:
            array = self.arrays[name]
            wide = {"float32": float_dtype(), "int32": jax.dtypes.canonicalize_dtype(int)}
            narrow = self.stored("precision") == "float32" and array.dtype.name in wide
            return jax.ShapeDtypeStruct(
                (1, *array.shape[1:]), wide[array.dtype.name] if narrow else array.dtype
            )

        aux = [row(name) for name in self.arrays if name.startswith("run.state.population.aux")]
        counts = (self.header["outputs"][name] for name in ("inequalities", "equalities"))
        constraints: Any = [jax.ShapeDtypeStruct((1, count), float_dtype()) for count in counts]
        structure = outlines.to_structure(self.header["labels"]["aux"])
        return Outputs(
            row("run.state.population.objectives"), *constraints, aux=structure.unflatten(aux)
        )  # type: ignore[misc]

    def load(self, template: Any) -> Run:
        """The stored run. `template` has one run's shapes."""
        arrays = {name: array for name, array in self.arrays.items() if name.startswith("run.")}
        expected = _named_leaves(template)
        for name in version_1.ADDED_ARRAYS.keys() & expected if self.header["version"] == 1 else ():
            shape = arrays["run.generation"].shape + expected[name].shape
            arrays[name] = np.full(shape, version_1.ADDED_ARRAYS[name], expected[name].dtype)
        for odd in sorted(set(arrays) ^ set(expected)):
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

    def _fitted(self, name: str, array: Any, expected: Any) -> Any:
        axes = 1 if self.shape else 0
        shape = array.shape[:axes] + expected.shape
        if name.startswith("run.history") and array.ndim == len(shape):
            # A new budget changes the history's length.
            array = np.take(array, range(min(array.shape[axes], shape[axes])), axes)
            array = np.pad(
                array,
                [
                    (0, new - old if i == axes else 0)
                    for i, (new, old) in enumerate(zip(shape, array.shape, strict=True))
                ],
            )
        if (
            self.stored("precision") != self.settings["precision"]
            and array.dtype.kind == expected.dtype.kind
        ):
            array = array.astype(expected.dtype)
        if array.shape != shape or array.dtype != expected.dtype:
            raise self._refusal(
                f"is from another problem, or damaged: {name} is {array.dtype}{array.shape}, not "
                f"{expected.dtype}{shape}"
            )
        return array


def describe_batch(words: Any, grid: Any) -> str:
    return identity.describe(None if words is None else [words, list(grid)])
