"""A value that is equal for two traced programs exactly when one can stand in for the other."""

import dataclasses
import functools
import hashlib
import types
import weakref
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jmoga._core.arrays import raw
from jmoga._core.struct import ByIdentity, hashable

# These wrap callbacks anew on every trace, in closures that never change afterwards.
_LIBRARIES = ("jax", "equinox", "diffrax", "optimistix", "lineax")
_known: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def _array(value: Any) -> Any:
    array = np.asarray(raw(value))
    content = array.tobytes()
    return (
        array.dtype,
        array.shape,
        content if len(content) <= 32 else hashlib.sha256(content).digest(),
    )


def _function(function: Any, depth: int) -> Any:
    cells = function.__closure__ or ()
    if function.__globals__.get("__name__", "").split(".")[0] in _LIBRARIES:
        return function.__code__, _setting([cell.cell_contents for cell in cells], depth)
    # A callback reads its variables when it runs, so the variables must be the very same.
    places = (function.__globals__, *cells, *(function.__defaults__ or ()), function.__kwdefaults__)
    return function.__code__, tuple(map(ByIdentity, places))


def _setting(value: Any, depth: int = 0) -> Any:
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        if value not in _known:
            _known[value] = of_jaxpr(getattr(value, "jaxpr", value), getattr(value, "consts", ()))
        return _known[value]
    if isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return _array(value)
    if depth < 12:
        if isinstance(value, tuple | list):
            return tuple([_setting(item, depth + 1) for item in value])
        if isinstance(value, dict):
            return _setting(list(value.items()), depth + 1)
        if isinstance(value, types.FunctionType):
            return _function(value, depth + 1)
        if isinstance(value, functools.partial):
            return _setting([value.func, value.args, value.keywords], depth + 1)
        if dataclasses.is_dataclass(value) and type(value).__name__ == "_FlatCallback":
            return _setting([getattr(value, f.name) for f in dataclasses.fields(value)], depth + 1)
    return type(value), hashable(value)


def of_jaxpr(jaxpr: Any, constants: Any = ()) -> Any:
    """Custom rules for derivatives are left out: they change no value."""
    numbers: dict[Any, int] = {}

    def define(variables: Any) -> Any:
        numbers.update({v: len(numbers) + index for index, v in enumerate(variables)})
        return tuple([variable.aval for variable in variables])

    def use(atoms: Any) -> Any:
        return tuple(
            [(a.aval, _array(a.val)) if isinstance(a, core.Literal) else numbers[a] for a in atoms]
        )

    parts = [define([*jaxpr.constvars, *jaxpr.invars]), tuple(map(_array, constants))]
    for step in jaxpr.eqns:
        settings = step.params
        if step.primitive.name.startswith(("custom_jvp", "custom_vjp")):
            settings = {"call": settings.get("call_jaxpr", settings)}
        parts.append((step.primitive, use(step.invars), _setting(settings), define(step.outvars)))
    return *parts, use(jaxpr.outvars)


def uses(jaxpr: Any, *prefixes: str) -> bool:
    """Whether any operation's name, at any depth, starts with one of these."""
    return any(step.primitive.name.startswith(prefixes) for step in jaxpr.eqns) or any(
        uses(inner, *prefixes) for inner in core.subjaxprs(jaxpr)
    )
