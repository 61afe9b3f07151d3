"""Is this the same as what another process had? A digest of code, and of all that it can read.

What cannot be digested is a doubt, and whoever asks must then do the work again or say so.
"""

import collections
import dis
import functools
import hashlib
import io
import os
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core.arrays import raw
from jmoga._core.outlines import text_of
from jmoga._core.struct import ByIdentity
from jmoga._problem.tracing import sources
from jmoga._problem.tracing.descriptions import attributes, held_by, is_table
from jmoga._problem.tracing.fingerprint import Callback
from jmoga._problem.tracing.tracing import Program

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...), range, slice)
# Objects of these modules carry work or messages, and hold no data.
_CONDUITS = (
    "_thread", "threading", "logging", "concurrent", "multiprocessing", "_queue", "queue", "_abc",
    "distributed", "loky", "tqdm", "typing",
)  # fmt: skip
_IMMUTABLE_TYPE = 1 << 8
_MOST_OBJECTS = 2_000_000
_MOST_OWN_CHANGES = 256

# What runs themselves have changed, such as a count of calls: (holder, digest after, before).
_own_changes: dict[Any, tuple[Any, str, str]] = {}


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class _Code(NamedTuple):
    digest: str
    globals: tuple[str, ...]
    names: tuple[str, ...]  # of attributes too
    imports: tuple[str, ...]
    texts: tuple[str, ...]


@functools.lru_cache(maxsize=4096)
def _read(code: types.CodeType) -> _Code:
    """With the functions and generator expressions inside it, and without its line numbers."""
    inner = [_read(value) for value in code.co_consts if isinstance(value, types.CodeType)]
    constants = [
        sorted(map(repr, value)) if isinstance(value, frozenset) else value
        for value in code.co_consts
        if not isinstance(value, types.CodeType)
    ]
    steps = list(dis.get_instructions(code))
    signature = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_freevars
    own = (
        [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")],
        code.co_names,
        [step.argval for step in steps if step.opname == "IMPORT_NAME"],
        [value for value in constants if isinstance(value, str)],
    )
    digests = [each.digest for each in inner]
    return _Code(
        _hash(code.co_code, code.co_exceptiontable, code.co_names, constants, signature, digests),
        *(
            tuple(sorted(set().union(*names)))
            for names in zip(own, *(each[1:] for each in inner), strict=True)
        ),
    )


def _library_name(value: Any) -> str | None:
    """Of a function or class that a library exports."""
    module, name = (getattr(value, part, None) for part in ("__module__", "__qualname__"))
    if not (isinstance(module, str) and isinstance(name, str) and sources.is_library(module)):
        return None
    found = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    exported = found is value or (isinstance(value, type) and value.__flags__ & _IMMUTABLE_TYPE)
    return f"{module}.{name} {sources.version(module)}" if exported else None


class Identity:
    """Of named values. They are the same as others if no `parts` differ and there are no `doubts`.

    `details` serve only to say what has changed.
    """

    def __init__(
        self, values: Mapping[str, Any], *, files: bool = True, before: Any = None
    ) -> None:
        self.doubts: list[str] = []
        self.details: dict[str, str] = {}
        self._values = values
        self._before = before or {}
        self._known: dict[Any, tuple[Any, str]] = {}
        self._modules: set[tuple[str, str | None]] = set()
        self._used_as_modules: set[str] = set()  # and not only as the home of a function or class
        self.parts = {name: self._whole(value) for name, value in values.items()}
        if files:
            self._add_files()

    def _add_files(self) -> None:
        seen: set[str] = set()
        for module, file in sorted(self._modules, key=str):
            for name, source in sources.files(module, file, seen):
                self.parts[f"the file {name}"] = _hash(source, self.parts.get(f"the file {name}"))

    @property
    def digest(self) -> str:
        return _hash(sorted(self.parts.items()))

    def own_modules(self) -> dict[str, bool]:
        """The user's imported modules that these values reach, and whether code names each.

        A script is none.
        """
        names = {name for name, file in self._modules if not sources.is_library(name, file)}
        imported = sorted(names & sys.modules.keys() - set(sources.SCRIPTS))
        return {name: name in self._used_as_modules for name in imported}

    def changes(self, parts: dict[str, str], details: dict[str, str]) -> list[str]:
        """What differs from a stored identity, the most telling first. Only shared parts count."""
        ours = self.parts | self.details
        theirs = parts | details
        changed = [name for name in ours if theirs.get(name, ours[name]) != ours[name]]
        decisive = any(name in self.parts for name in changed)
        return [name for name in changed if name not in self._values] or changed if decisive else []

    def accept_own_changes(self) -> None:
        """After a run: what the function has changed by being called makes it no other function."""
        Identity(self._values, files=False, before=self._known)

    def _whole(self, value: Any) -> str:
        try:
            return self._digest(value)
        except RecursionError:
            return self._doubt("objects that are too many or too deeply nested")

    def _doubt(self, what: str) -> str:
        self.doubts.append(what)
        return what

    def _settled(self, key: Any, holder: Any, digest: str) -> str:
        _, after, original = _own_changes.get(key, (None, None, digest))
        before = self._before.get(key, (None, original if after == digest else digest))[1]
        if before != digest:
            _own_changes[key] = holder, digest, before
            for oldest in list(_own_changes)[:-_MOST_OWN_CHANGES]:
                _own_changes.pop(oldest, None)
        self._known[key] = holder, before
        return before

    def _digest(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return repr(value)
        if id(value) not in self._known:
            if len(self._known) > _MOST_OBJECTS:
                raise RecursionError
            self._known[id(value)] = value, "itself"
            self._settled(id(value), value, _hash(*self._content(value)))
        return self._known[id(value)][1]

    def _content(self, value: Any) -> Any:
        kind = type(value)
        digest = self._digest
        if kind in (list, tuple, dict):
            return kind.__name__, *map(digest, [*value, *value.values()] if kind is dict else value)
        if isinstance(value, set | frozenset):
            return sorted(map(digest, value))
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            array = np.asarray(raw(value))
            if array.dtype.hasobject:
                return [digest(array.tolist())]
            mask = digest(getattr(value, "mask", None))
            return str(array.dtype), array.shape, hashlib.sha256(array.tobytes()).digest(), mask
        if isinstance(value, types.ModuleType):
            return self._module(value, tuple(vars(value)))
        if isinstance(value, types.CodeType):
            return [_read(value).digest]
        if callable(value) and (name := _library_name(value)):
            return [name]
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        return self._instance(value)

    def _variable(self, holder: Any, name: str, value: Any, reader: str, code: _Code) -> str:
        is_module = isinstance(value, types.ModuleType)
        digest = _hash(*self._module(value, code.names)) if is_module else self._digest(value)
        digest = self._settled((id(holder), name), holder, _hash(digest))
        self.details[f"{name}, which {reader} reads"] = digest
        return digest

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        code = _read(function.__code__)
        namespace = function.__globals__
        reader = f"{function.__name__} in {os.path.basename(function.__code__.co_filename)}"
        home = str(namespace.get("__name__")), namespace.get("__file__")
        self.details[f"the code of {reader}"] = code.digest
        yield code.digest
        yield from map(self._digest, (function.__defaults__, function.__kwdefaults__))
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            try:
                value = cell.cell_contents
            except ValueError:  # not assigned yet
                value = None
            yield self._variable(cell, name, value, reader, code)
        if sources.is_library(*home):
            return
        self._modules |= {home, *((name, None) for name in code.imports)}
        yield self._digest(vars(function))
        dynamic = {"globals", "eval", "exec"} & set(code.globals)
        for name in sorted({*code.globals, *(namespace if dynamic else ())} & namespace.keys()):
            if not name.startswith("__"):
                yield self._variable(namespace, name, namespace[name], reader, code)
        for name in code.imports:
            if name in sys.modules and not sources.is_library(name):
                yield self._module(sys.modules[name], code.names)
        if {"environ", "getenv"} & set(code.names):
            yield [os.environ.get(text) for text in code.texts if text.isidentifier()]

    def _module(
        self, module: ModuleType, names: tuple[str, ...], within: tuple[Any, ...] = ()
    ) -> Any:
        """As far as code that uses these `names` can reach."""
        held = vars(module)
        name = module.__name__
        if sources.is_library(name, held.get("__file__")) or module in within:
            return name, sources.version(name)
        self._modules.add((name, held.get("__file__")))
        self._used_as_modules.add(name)
        reached = held if {"getattr", "vars"} & set(names) else held.keys() & set(names)
        return [
            self._module(held[each], names, (*within, module))
            if isinstance(held[each], types.ModuleType)
            else self._settled((id(held), each), held, _hash(self._digest(held[each])))
            for each in sorted(reached)
            if not each.startswith("__")
        ]

    def _class(self, kind: type) -> Any:
        self._modules.add((kind.__module__, None))
        members = [
            (name, self._settled((id(kind), name), kind, _hash(self._digest(member))))
            for name, member in vars(kind).items()
            if not name.startswith("__") or isinstance(member, types.FunctionType)
        ]
        return kind.__name__, self._digest(kind.__bases__), members

    def _instance(self, value: Any) -> Any:
        kind = type(value)
        digest = self._digest
        package = kind.__module__.partition(".")[0]
        for wrapper, name in _WRAPPERS:
            if isinstance(value, wrapper):
                return [digest(getattr(value, name))]
        if isinstance(value, types.MethodType | types.BuiltinMethodType):
            return digest(getattr(value, "__func__", value.__name__)), digest(value.__self__)
        is_stream = isinstance(value, io.IOBase) and not hasattr(value, "getvalue")
        if is_stream or package in _CONDUITS:
            return [kind.__name__]
        if _library_name(kind) is None:
            # What a built-in base class holds is no attribute.
            bases: Any = (int, float, str, bytes, list, tuple, dict, collections.deque)
            items = [digest(base(value)) for base in bases if isinstance(value, base)]
            return digest(kind), digest(attributes(value)), items
        if "__wrapped__" in getattr(value, "__dict__", ()):  # a cache, or a compiled function
            return kind.__name__, digest(value.__wrapped__)
        if isinstance(value, PurePath):  # since Python 3.13, its pickle says how it was joined
            return kind.__name__, str(value)
        if is_table(value):
            return [digest(held_by(value))]
        if package in ("jax", "jaxlib") and not callable(value) and " at 0x" not in repr(value):
            return [repr(value)]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # whatever cannot be pickled has an error of its own
            return [self._doubt(f"a {text_of(kind.__name__)} from {package}")]
        if isinstance(reduced, str):
            return [reduced]
        return [digest(list(part) if isinstance(part, Iterator) else part) for part in reduced]


_WRAPPERS: tuple[tuple[Any, str], ...] = (
    (Program, "identity"),
    (Callback, "function"),
    (ByIdentity, "value"),
    (property, "fget"),
    (functools.cached_property, "func"),
    (staticmethod | classmethod, "__func__"),
    (types.MemberDescriptorType | types.GetSetDescriptorType, "__name__"),
)
