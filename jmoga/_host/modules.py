"""Brings the user's modules in a worker up to what they are in the caller's process.

A worker imports them afresh, so that whatever an import sets up is there. Then every value in them
that differs from the caller's is replaced. These functions run on both sides; see `by_value`.
"""

import enum
import hashlib
import importlib
import pickle
import sys
import types
from collections.abc import Iterator
from typing import Any

_DEEPEST = 6  # steps into an object that cannot be pickled whole
# Each worker keeps its own: shared generators would give all of them the same noise.
_LEFT_ALONE = ("numpy.random", "random", "logging", "typing", "_abc", "jaxlib._jax.config")
_FUNCTION_PARTS = ("__code__", "__defaults__", "__kwdefaults__", "__closure__")
# A path is a module's name and then steps, each an attribute's name or a tuple of one key.


def _pickled(value: Any) -> bytes | None:
    import cloudpickle

    try:
        return cloudpickle.dumps(value)  # type: ignore[no-any-return]
    except Exception:  # whatever cannot be pickled has an error of its own
        return None


def _own_parts(value: Any, path: Any) -> dict[Any, Any] | None:
    """Of a module, and of its functions and classes, which pickle would only name."""
    name = str(path[-1])
    if isinstance(value, staticmethod | classmethod | property):
        step = "fget" if isinstance(value, property) else "__func__"
        return {step: getattr(value, step)}
    is_own = getattr(value, "__module__", None) == path[0]
    is_own &= getattr(value, "__name__", None) == name or name in ("__func__", "fget")
    if isinstance(value, types.FunctionType) and (is_own or name == "__wrapped__"):
        return {part: getattr(value, part) for part in _FUNCTION_PARTS} | vars(value)
    if name == "__closure__" or isinstance(value, types.CellType):
        try:
            if isinstance(value, types.CellType):
                return {"cell_contents": value.cell_contents}
        except ValueError:  # not assigned yet
            return {}
        return {(place,): cell for place, cell in enumerate(value or ())}
    if isinstance(value, types.ModuleType) and len(path) > 1:
        return {}
    if is_own and callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
        return {"__wrapped__": value.__wrapped__}
    if isinstance(value, types.ModuleType) or (isinstance(value, type) and is_own):
        return {
            step: part
            for step, part in vars(value).items()
            if not isinstance(value, enum.EnumType)
            and (not step.startswith("__") or isinstance(part, types.FunctionType))
            and not isinstance(part, types.MemberDescriptorType | types.GetSetDescriptorType)
        }
    return None


def _inner_parts(value: Any) -> dict[Any, Any]:
    if isinstance(value, dict):
        return {(key,): part for key, part in value.items() if isinstance(key, str | int)}
    if isinstance(value, list | tuple):
        return {(place,): part for place, part in enumerate(value)}
    return dict(getattr(value, "__dict__", {}))


def values_in(value: Any, path: Any) -> Iterator[tuple[Any, bytes | str]]:
    """The path of each value, with its pickle, or else the name of its type."""
    if type(value).__module__.startswith(_LEFT_ALONE):
        return
    parts = _own_parts(value, path)
    if parts is None:
        if (content := _pickled(value)) is not None:
            yield path, content
            return
        yield path, type(value).__name__
        parts = _inner_parts(value)
    if len(path) <= _DEEPEST:
        for name, part in parts.items():
            yield from values_in(part, (*path, name))


def digest_of(content: bytes | str) -> bytes | str:
    return hashlib.sha256(content).digest() if isinstance(content, bytes) else content


def _at(path: Any) -> Any:
    value: Any = sys.modules[path[0]]
    for step in path[1:]:
        if isinstance(step, tuple):
            value = value[step[0]]
        else:
            value = vars(value)[step] if isinstance(value, type) else getattr(value, step)
    return value


def _refusal(path: Any, cause: Any) -> TypeError:
    name = "".join(f"[{step[0]!r}]" if isinstance(step, tuple) else f".{step}" for step in path)
    return TypeError(
        f"{name[1:]} is not what a fresh import gives, and cannot be sent to a worker process "
        f"({cause}); set it inside the function, or use executor=ThreadPoolExecutor()"
    )


def differing(digests: dict[Any, bytes | str], used: list[str]) -> list[Any]:
    """In a worker that has loaded the function: the paths whose values it needs from the caller.

    It imports the modules that are `used`, which the function might otherwise do only later.
    """
    for name in used:
        try:
            importlib.import_module(name)
        except ImportError:  # then the function cannot import it either
            continue
    needed = []
    for path, digest in digests.items():
        if path[0] not in sys.modules:
            continue
        try:
            own = _at(path)
        except (AttributeError, LookupError, TypeError, ValueError):
            own = None
        if isinstance(digest, bytes):
            if digest != digest_of(_pickled(own) or ""):
                needed.append(path)
        elif own is not None and type(own).__name__ != digest:
            raise _refusal(path, f"a {digest} cannot be pickled")
    return needed


def put(contents: dict[Any, bytes]) -> None:
    """In a worker. What belongs to an object that it lacks, such as a lazy handle, is left out."""
    for path, content in contents.items():
        try:
            holder = _at(path[:-1])
        except (AttributeError, LookupError, TypeError, ValueError):
            continue
        try:
            if isinstance(path[-1], tuple) and holder is not None:
                holder[path[-1][0]] = pickle.loads(content)
            elif isinstance(holder, type):
                setattr(holder, path[-1], pickle.loads(content))
            elif holder is not None:
                object.__setattr__(holder, path[-1], pickle.loads(content))
        except Exception as error:
            raise _refusal(path, error) from error
