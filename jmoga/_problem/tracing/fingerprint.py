"""A value that is equal for two traces only if, in this process, one can stand in for the other.

`identity.py` turns it into a digest that other processes can compare.
"""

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
from jmoga._problem.tracing import jaxprs

# These wrap callbacks anew on every trace, in closures that never change afterwards.
_LIBRARIES = ("jax", "equinox", "diffrax", "optimistix", "lineax")
_IMMUTABLE = (type(None), bool, int, float, complex, str, bytes)
_DEEPEST = 12
_known: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Callback:
    """A user's Python code. It reads its objects when it runs, so they must be the very same."""

    function: Any = dataclasses.field(compare=False)
    objects: Any


def _array(value: Any) -> Any:
    array = np.asarray(raw(value))
    content = array.tobytes()
    return (
        array.dtype,
        array.shape,
        content if len(content) <= 32 else hashlib.sha256(content).digest(),
    )


def _objects(value: Any) -> Any:
    if type(value) in _IMMUTABLE:
        return type(value), repr(value)
    if type(value) is tuple:
        return tuple(map(_objects, value))
    if type(value) is functools.partial:
        return _objects((value.func, value.args, tuple(value.keywords.items())))
    if isinstance(value, types.MethodType | types.BuiltinMethodType):
        return value  # equal only for the same owner
    if isinstance(value, types.FunctionType):
        defaults = value.__defaults__, tuple((value.__kwdefaults__ or {}).items())
        return value.__code__, _objects((value.__globals__, value.__closure__, defaults))
    return ByIdentity(value)


def _is_users(function: Any) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    module = getattr(function, "__globals__", {}).get("__name__", type(function).__module__)
    return module.split(".")[0] not in _LIBRARIES


def _setting(value: Any, depth: int = 0) -> Any:
    if jaxprs.is_jaxpr(value):
        if value not in _known:
            _known[value] = of_jaxpr(value)
        return _known[value]
    if isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return _array(value)
    if callable(value) and not isinstance(value, type) and _is_users(value):
        return Callback(value, _objects(value))
    if depth < _DEEPEST:
        if isinstance(value, tuple | list):
            return tuple([_setting(item, depth + 1) for item in value])
        if isinstance(value, dict):
            return _setting(list(value.items()), depth + 1)
        if isinstance(value, types.FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return value.__code__, _setting(cells, depth + 1)
        if isinstance(value, functools.partial):
            return _setting([value.func, value.args, value.keywords], depth + 1)
        if dataclasses.is_dataclass(value) and type(value).__name__ == "_FlatCallback":
            return _setting([getattr(value, f.name) for f in dataclasses.fields(value)], depth + 1)
    return type(value), hashable(value)


_context = functools.lru_cache(maxsize=64)(repr)


def of_jaxpr(jaxpr: Any) -> Any:
    numbers: dict[Any, int] = {}

    def define(variables: Any) -> Any:
        numbers.update({v: len(numbers) + index for index, v in enumerate(variables)})
        return tuple([variable.aval for variable in variables])

    def use(atoms: Any) -> Any:
        return tuple(
            [(a.aval, _array(a.val)) if isinstance(a, core.Literal) else numbers[a] for a in atoms]
        )

    # Data of an enclosing trace are inputs of the final program.
    constants = [v for v in getattr(jaxpr, "consts", ()) if not isinstance(v, jax.core.Tracer)]
    jaxpr = jaxprs.opened(jaxpr)
    parts = [define([*jaxpr.constvars, *jaxpr.invars]), tuple(map(_array, constants))]
    for step in jaxpr.eqns:
        operation = step.primitive, _setting(jaxprs.described(step)), _context(step.ctx)
        parts.append((*operation, use(step.invars), define(step.outvars)))
    return *parts, use(jaxpr.outvars)
