"""Compiled programs, kept in a cache that lets go of those whose functions no longer exist."""

import functools
import threading
import weakref
from collections.abc import Callable
from typing import Any

import jax

# Programs of functions that are gone may still serve an equal closure, so a few stay.
MOST_ORPHANS, MOST_KEPT = 8, 128
_kept: dict[Any, tuple[Callable[[], Any], dict[Any, Any]]] = {}
_lock = threading.Lock()


def programs_of(identity: Any, source: Callable[[], Any]) -> dict[Any, Any]:
    """A place for the programs of one static setting. `source()` is None once it is orphaned."""
    with _lock:
        known = _kept.pop(identity, None)
        _kept[identity] = (source, {} if known is None else known[1])
        if known is None:
            orphans = [key for key, (owner, _) in _kept.items() if owner() is None]
            for key in {*orphans[:-MOST_ORPHANS], *list(_kept)[:-MOST_KEPT]}:
                del _kept[key]
        return _kept[identity][1]


class compiled:
    """`jax.jit` for a function whose first argument has a `source`, as `programs_of` takes it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function, self.options = function, options
        self._latest: tuple[Callable[[], Any], Callable[[], Any]] = (lambda: None, lambda: None)

    def of(self, first: Any) -> Any:
        # A host run asks in every generation, and reading a plan's structure is slow.
        owner, program = (reference() for reference in self._latest)
        if owner is first and program is not None:
            return program
        programs = programs_of(jax.tree.structure(first), first.source)
        if self not in programs:
            # JAX keeps a program for as long as its function lives, so each gets one of its own.
            own = functools.wraps(self.function)(lambda *arguments: self.function(*arguments))
            programs[self] = jax.jit(own, **self.options)
        self._latest = weakref.ref(first), weakref.ref(programs[self])
        return programs[self]

    def __call__(self, *arguments: Any) -> Any:
        return self.of(arguments[0])(*arguments)

    def eval_shape(self, *arguments: Any) -> Any:
        return self.of(arguments[0]).eval_shape(*arguments)
