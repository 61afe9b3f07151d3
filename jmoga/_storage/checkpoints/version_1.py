"""The migration of checkpoints from format version 1."""

import collections
import json
import re
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._algorithms.default.focus import UNDECIDED
from jmoga._engine.results import storage
from jmoga._problem.layout import Layout, Slot
from jmoga._problem.problem import Problem
from jmoga._problem.tracing.descriptions import describe
from jmoga._problem.variables import Options

# Settings that version 1 lacked, with the values that its runs had in effect.
_ADDED = {
    "stochastic": "False",
    "algorithm.normalize": "False",
    "algorithm.encoding.crossover": "None",
    "algorithm.encoding.mutation": "None",
}
# Arrays of the state that version 1 lacked, with the values at which a run starts them.
ADDED_ARRAYS = {"run.state.memory['Sensitivities']": UNDECIDED, "run.state.memory['Effects']": 0.0}
_AUX = "run.state.population.aux"


def _host_aux(outline: Any) -> Any:
    if outline is None or "shape" in outline:
        return outline and 0
    if "dict" in outline:
        return {name: _host_aux(value) for name, value in outline["dict"].items()}
    return tuple(map(_host_aux, outline["tuple"]))


def _compiled_aux(names: list[str]) -> Any:
    """Only the paths were stored, so the parts come back side by side, under those paths."""
    paths = [name.removeprefix(_AUX) for name in names if name.startswith(_AUX)]
    if paths in ([], [""]):
        return 0 if paths else None
    keys = [re.sub(r"\['?(.*?)'?\]", r".\1", path).lstrip(".") for path in paths]
    return collections.OrderedDict.fromkeys(keys, 0)


def _maximize(text: str, n_objectives: int) -> Any:
    if text in ("True", "False"):
        return text == "True"
    if text.startswith("["):
        return [column in json.loads(text) for column in range(n_objectives)]
    # A long list was stored as its digest, which shows it only where it is the whole list.
    return describe(list(range(n_objectives))) == text


def _labels(settings: dict[str, str], width: int, n_objectives: int) -> dict[str, Any]:
    return {
        "_layout": Layout(jax.tree.structure(0), (Slot("x", "real", (width,), Options()),)),
        "_maximize": _maximize(settings["maximize"], n_objectives),
        "_host": settings["host"] == "True",
        "objective_names": None,
        "algorithm": settings["algorithm"],
    }


def label_unstarted(header: dict[str, Any], lines: Iterable[bytes]) -> None:
    """Before its first save, a run of version 2 had no labels either. Its journal shows sizes."""
    entries = [json.loads(line) for line in lines if line.startswith(b"{")]
    width = len(entries[0]["x"]) if entries else 0
    m = next((entry["arrays"][0][1][1] for entry in entries if "arrays" in entry), 2)
    header["labels"] = storage.written_labels(_labels(header["settings"], width, m), None)


def upgrade(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Adds what version 2 has, as far as it is known. The variables are one flat array."""
    settings = header["settings"]
    outputs = header.get("outputs")
    for name, array in arrays.items():
        if array.dtype == np.dtype("V2"):
            arrays[name] = array.view(jnp.bfloat16)
        if name.startswith("run.history"):
            axes = arrays["run.generation"].ndim
            done = np.arange(array.shape[axes]) < arrays["run.generation"][..., None]
            arrays[name] = np.where(
                done.reshape(done.shape + (1,) * (array.ndim - done.ndim)), array, 0
            )
    width, m = (arrays[f"run.state.population.{name}"].shape[-1] for name in ("x", "objectives"))
    aux = _compiled_aux(list(arrays)) if outputs is None else _host_aux(outputs["aux"])
    batch = arrays["run.generation"].shape
    header["labels"] = storage.written_labels(
        _labels(settings, width, m), aux, () if batch else None
    )
    header["history"] = [name[13:-2] for name in arrays if name.startswith("run.history")]
    header |= {"shape": list(batch), "began_with": 1, "data": {}}
    if outputs is not None:
        # Whether there are constraints decided the archive; their number was not needed.
        header["outputs"] = {"inequalities": int(outputs["archive"]), "equalities": 0}
    arrays["status"] = np.zeros(batch, np.int32)


def comparable(stored: dict[str, str], current: dict[str, str], problem: Problem) -> dict[str, str]:
    """The stored settings in the terms of version 2."""
    params = describe(problem.params if problem.host else jax.tree.leaves(problem.params))
    added = {name: value for name, value in _ADDED.items() if name in current}
    return added | stored | ({"params": current["params"]} if stored["params"] == params else {})


def split_keys(words: Any, runs: int) -> Any:
    """Version 1 split every key of four words as an rbg key."""
    return np.asarray(
        jax.random.key_data(jax.random.split(jax.random.wrap_key_data(words, impl="rbg"), runs))
    )
