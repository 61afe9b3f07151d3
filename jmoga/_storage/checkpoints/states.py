"""A run as named arrays, and back."""

from typing import Any

import jax
import numpy as np

from jmoga._core import outlines
from jmoga._core.arrays import float_dtype
from jmoga._core.types import HostArray
from jmoga._engine.plan.plan import Rules
from jmoga._engine.plan.run import Run
from jmoga._problem.outputs import Outputs
from jmoga._storage.checkpoints import version_1, version_2, version_3
from jmoga._storage.checkpoints.matching import Mismatch
from jmoga._storage.checkpoints.stored_names import named

_MEMBERS = "run.state.population."


def output_shapes(header: dict[str, Any], arrays: dict[str, Any]) -> Outputs:
    """Of the stored run's function, which on the host cannot be traced."""

    def row(name: str) -> Any:
        array = arrays[name]
        wide = {"float32": float_dtype(), "int32": jax.dtypes.canonicalize_dtype(int)}
        narrow = header["settings"]["precision"] == "float32" and array.dtype.name in wide
        return jax.ShapeDtypeStruct(
            (1, *array.shape[1:]), wide[array.dtype.name] if narrow else array.dtype
        )

    aux = [row(name) for name in arrays if name.startswith(f"{_MEMBERS}aux")]
    counts = (header["outputs"][name] for name in ("inequalities", "equalities"))
    constraints: Any = [jax.ShapeDtypeStruct((1, count), float_dtype()) for count in counts]
    structure = outlines.to_structure(header["labels"]["aux"])
    return Outputs(row(f"{_MEMBERS}objectives"), *constraints, aux=structure.unflatten(aux))  # type: ignore[misc]


def restored(header: dict[str, Any], arrays: dict[str, Any], template: Any, rules: Rules) -> Run:
    """`template` has one run's shapes."""
    arrays = {k: v for k, v in arrays.items() if k.startswith("run.")}
    expected = named(template)
    batch = arrays["run.generation"].shape
    if header["version"] < 3:
        arrays = version_2.with_new_parts(version_2.renamed(arrays, expected), expected)
    if header["version"] < 4:
        arrays = version_3.with_rates_of_progress(arrays, expected)
        arrays = version_3.with_survival_state(arrays, expected)
    added = {1: version_1.ADDED_ARRAYS, 2: version_2.ADDED_ARRAYS}.get(header["version"], {})
    for name in added.keys() & expected.keys() - arrays.keys():
        arrays[name] = np.full(batch + expected[name].shape, added[name], expected[name].dtype)
    if unshared := set(arrays) ^ set(expected):
        raise Mismatch(f"from another problem, or damaged: only one of them has {min(unshared)}")
    generation, spent = (arrays[f"run.{name}"].max() for name in ("generation", "evaluations"))
    if generation > rules.generations or spent > rules.evaluations:
        raise Mismatch(
            f"already past this budget, at {generation} generations and {spent} evaluations"
        )
    widened = header["settings"]["precision"] != float_dtype().name
    leaves = [_fitted(name, arrays[name], like, batch, widened) for name, like in expected.items()]
    return jax.tree.unflatten(jax.tree.structure(template), leaves)


def _fitted(name: str, array: HostArray, like: Any, batch: tuple[int, ...], widened: bool) -> Any:
    shape = batch + like.shape
    if name.startswith("run.history") and array.ndim == len(shape):
        # A new budget changes the history's length.
        axis = len(batch)
        array = np.take(array, range(min(array.shape[axis], shape[axis])), axis)
        array = np.pad(
            array, [(0, (shape[i] - n) * (i == axis)) for i, n in enumerate(array.shape)]
        )
    if widened and array.dtype.kind == like.dtype.kind:
        array = array.astype(like.dtype)
    # A field of the algorithm's own may take another type once it has been computed.
    own = name.startswith(("run.state.", "run.relaxation.scout.")) and ".population." not in name
    if array.shape != shape or (array.dtype != like.dtype and not own):
        raise Mismatch(
            f"from another problem, or damaged: {name} is {array.dtype}{array.shape}, not "
            f"{like.dtype}{shape}"
        )
    return array
