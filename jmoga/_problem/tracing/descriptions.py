"""A run's settings as short texts, which checkpoints store and so must never change."""

import argparse
import array
import collections
import dataclasses
import enum
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jmoga._core.arrays import raw
from jmoga._core.outlines import text_of

_DEEPEST = 40
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace)


def function_name(function: Any) -> str:
    if isinstance(function, functools.partial):
        return f"{function_name(function.func)}({describe([function.args, function.keywords])})"
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if name.endswith("<lambda>"):
        code = function.__code__
        constants = [value for value in code.co_consts if isinstance(value, int | float | str)]
        try:
            return f"{name} {describe(inspect.getsource(function).strip())}"
        except OSError:
            return f"{name} {describe([code.co_names, constants])}"
    return str(name)


def is_table(value: Any) -> bool:
    return hasattr(value, "iloc") or hasattr(value, "tocoo")


def attributes(value: Any) -> dict[str, Any]:
    slots = (name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ()))
    held = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return held | getattr(value, "__dict__", {})


def held_by(value: Any) -> Any:
    """What an object holds, as containers and arrays; None if its text is all there is."""
    if hasattr(value, "iloc"):  # pandas
        columns = [value] if value.ndim == 1 else [value.iloc[:, i] for i in range(value.shape[1])]
        return [value.index.to_numpy(), *([str(each.name), each.to_numpy()] for each in columns)]
    if hasattr(value, "tocoo"):  # scipy.sparse
        entries = value.tocoo()
        return [entries.shape, entries.row, entries.col, entries.data]
    if hasattr(value, "__array__") and not isinstance(value, type):
        return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    if isinstance(value, Mapping | collections.deque | array.array):
        return dict(value) if isinstance(value, Mapping) else list(value)
    # Locks, loggers and open files differ between processes, and hold no data.
    standard = type(value).__module__.split(".")[0] in sys.stdlib_module_names
    if isinstance(value, type | enum.Enum) or (standard and not isinstance(value, _NAMESPACES)):
        return None
    return attributes(value) or None


def describe(value: Any, within: tuple[int, ...] | None = None) -> str:
    """Short values as text, and long ones as a digest.

    With `within`, the objects that hold this one, any object is described by its whole content.
    """
    inner = functools.partial(describe, within=None if within is None else (*within, id(value)))
    if within is not None and (id(value) in within or len(within) > _DEEPEST):
        return "..."
    value = raw(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind != "O":
        held = np.asarray(value)
        if held.ndim == 0:
            return str(held)
        return f"{held.shape} {hashlib.sha256(held.tobytes()).hexdigest()[:16]}"
    if isinstance(value, dict):
        text = ", ".join(sorted(f"{name}: {inner(item)}" for name, item in value.items()))
    elif isinstance(value, set | frozenset):
        text = ", ".join(sorted(map(inner, value)))
    elif isinstance(value, list | tuple | np.ndarray):
        text = f"[{', '.join(map(inner, value))}]"
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        text = inner({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif within is not None and (parts := held_by(value)) is not None:
        text = inner(parts)
    elif callable(value):
        text = function_name(value)
    else:
        text = text_of(value)
    return text if len(text) <= 80 else hashlib.sha256(text.encode()).hexdigest()[:16]
