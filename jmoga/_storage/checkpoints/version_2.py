"""The migration from format version 2, whose calls were in the checkpoint and in a journal."""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jmoga._core import outlines
from jmoga._core.types import PyTree
from jmoga._problem.outputs import as_evaluation
from jmoga._problem.problem import Evaluation
from jmoga._storage.record import journal
from jmoga._storage.record.forms import FAILED
from jmoga._storage.record.ledger import Ledger
from jmoga._storage.record.trials import NO_SEED, Trial, points_of

# An equality without slopes was not given the model then.
ADDED_ARRAYS = {"run.model": 0.0}
_LATER_PARTS = re.compile(r"^run\.steps\.|\.memory\['(Pioneer|Centres)'\]")
_MEMORY = {"survival": "Credit", "decisive": "Sensitivities", "effects": "Effects"}


def renamed(arrays: dict[str, Any], expected: Any) -> dict[str, Any]:
    """What the default had learnt is now in its parts' memory, where a part uses it."""
    for state in ("run.state", "run.relaxation.scout"):
        for old, part in _MEMORY.items():
            if f"{state}.{old}" in expected:  # a field of a user's own algorithm
                continue
            name = f"{state}.memory[{part!r}]"
            array = arrays.pop(f"{state}.{old}", None)
            if array is not None and name in expected:
                arrays[name] = array
    if "run.model" not in expected:  # many equalities have another model now
        arrays.pop("run.model", None)
    return arrays


def with_new_parts(arrays: dict[str, Any], expected: Any) -> dict[str, Any]:
    """Later parts of the default begin with zeros."""
    batch = arrays["run.generation"].shape
    for name, like in expected.items():
        if name not in arrays and _LATER_PARTS.search(name):
            arrays[name] = np.zeros(batch + like.shape, like.dtype)
    return arrays


def upgrade(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """The run's name follows from its settings, so a journal that was migrated still fits."""
    text = json.dumps(header["settings"], sort_keys=True)
    header["run"] = hashlib.sha256(text.encode()).hexdigest()[:32]
    if header["settings"]["host"] == "True":
        tolerance = {"equality_tolerance": float(header["settings"]["equality_tolerance"])}
        calls = {"calls": len(arrays.get("calls.x", ()))}
        header["host"] = tolerance | (header.get("host") or {}) | calls


def _packed(ledger: Ledger, f: Any, inequalities: Any, equalities: Any, aux: PyTree) -> list[bytes]:
    batch = as_evaluation(Evaluation(f, le_zero=inequalities, eq_zero=equalities, aux=aux), np)
    return ledger.forms.pack_batch(batch, len(f), check=False)


def _calls(
    lines: Any, header: dict[str, Any], arrays: dict[str, Any], ledger: Ledger
) -> list[Trial]:
    keys = []
    outputs = []
    if "calls.x" in arrays:
        structure = outlines.to_structure(header["labels"]["aux"])
        aux = [arrays[f"calls.aux.{index}"] for index in range(structure.num_leaves)]
        columns = [arrays[f"calls.{name}"] for name in ("objectives", "inequalities", "equalities")]
        keys = [(point, NO_SEED) for point in points_of(arrays["calls.x"])]
        outputs = _packed(ledger, *columns, structure.unflatten(aux))  # type: ignore[call-arg]
    saved = set(keys)
    for entry in map(json.loads, lines):
        key = points_of([entry["x"]])[0], NO_SEED if entry["seed"] is None else entry["seed"]
        if key in saved:
            continue
        keys.append(key)
        if "outputs" not in entry:
            outputs.append(FAILED)
            continue
        leaves = [
            np.frombuffer(bytes.fromhex(content), jnp.dtype(dtype)).reshape(shape)
            for dtype, shape, content in entry["arrays"]
        ]
        outputs += _packed(ledger, *outlines.to_structure(entry["outputs"]).unflatten(leaves))
    calls = enumerate(zip(keys, outputs, strict=True))
    return [Trial(number, *key, outputs=own) for number, (key, own) in calls]


def journal_lines(
    checkpoint: Path, header: dict[str, Any], arrays: dict[str, Any], like: Ledger
) -> Iterable[bytes]:
    """The lines of a checkpoint's journal as the current version has them."""
    path = journal.path_of(checkpoint)
    if header["version"] > 2 or journal.owner_of(path) is not None:
        return journal.lines_of(path)
    ledger = Ledger(like.forms.maximize, like.forms.objective_names, like.tolerance)
    ledger.forms.columns = header["host"].get("listed_columns")
    return ledger.lines(_calls(journal.lines_of(path), header, arrays, ledger))[0]
