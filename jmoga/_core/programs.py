"""Compiled programs, kept in a cache that lets go of those whose functions no longer exist."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax

from jmoga._core.contexts import with_usual_scans

# Programs of functions that are gone may still serve an equal closure, so a few stay.
MOST_ORPHANS, MOST_KEPT = 8, 128
_kept: dict[Any, tuple[Callable[[], Any], dict[Any, Any]]] = {}
_lock = threading.Lock()
_UNSPLIT = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
if jax.__version_info__ < (0, 11):  # kernels that share memory are never ready at the same time
    _UNSPLIT["xla_cpu_scheduler_type"] = "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"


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

    def of(self, first: Any, small: Callable[[], bool] | None = None) -> Any:
        """A caller outside any trace may say, when asked, whether the work is `small`.

        No kernel is then split among a CPU's threads.
        """
        programs = programs_of(jax.tree.structure(first), first.source)
        if self not in programs:
            # JAX keeps a program for as long as its function lives, so each gets one of its own.
            @functools.wraps(self.function)
            def own(*arguments: Any) -> Any:
                with with_usual_scans():
                    return self.function(*arguments)

            programs[self] = jax.jit(own, **self.options)
        if small is None:
            return programs[self]
        if (self, "outside") not in programs:
            options: Any = self.options | ({"compiler_options": _UNSPLIT} if small() else {})
            programs[self, "outside"] = jax.jit(programs[self].__wrapped__, **options)
        return programs[self, "outside"]

    def __call__(self, *arguments: Any) -> Any:
        return self.of(arguments[0])(*arguments)

    def eval_shape(self, *arguments: Any) -> Any:
        return self.of(arguments[0]).eval_shape(*arguments)
