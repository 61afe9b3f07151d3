"""Compiled programs, kept in a cache that lets go of those whose functions no longer exist."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jmoga._core.contexts import with_these_settings, with_usual_scans

# Programs of functions that are gone may still serve an equal closure, so a few stay.
MOST_ORPHANS = 8
MOST_KEPT = 128
_kept: dict[Any, tuple[Callable[[], Any], dict[Any, Any]]] = {}
watchers: list[Callable[[], Any]] = []
_lock = threading.RLock()  # so that an interrupt which leaves it held cannot stop this thread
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


def jit(
    function: Callable[..., Any], small: bool = False, slow: bool = False, **options: Any
) -> Callable[..., Any]:
    """No kernel of `small` work, which must be called outside any trace, is split among threads.

    `watchers` hear of it when a `slow` program begins to compile.
    """

    # JAX keeps a program for as long as its function lives, so each gets one of its own.
    @functools.wraps(function)
    def own(*arguments: Any) -> Any:
        if slow:
            for watcher in list(watchers):
                watcher()
        with with_usual_scans():
            return function(*arguments)

    return jax.jit(own, **options, **({"compiler_options": _UNSPLIT} if small else {}))  # type: ignore[call-overload]


def compile_together(*calls: Any) -> list[Any]:
    """Each program compiles in a thread, while the next is traced.

    A call is a `partial` of a jitted function, and its other arguments.
    """
    if jax.config.values["jax_disable_jit"]:
        return []
    with ThreadPoolExecutor(len(calls)) as pool:
        futures = []
        for program, *arguments in calls:
            lowered = program.func.lower(*program.args, *arguments)
            futures.append(pool.submit(with_these_settings(lowered.compile)))
        return [future.result() for future in futures]


def must_run_alone(program: Any) -> bool:
    """Whether a compiled program can wait for ever beside a copy of itself.

    Before JAX 0.11.2, a batched LAPACK call holds one of XLA's threads while it waits for others.
    """
    lines = program.as_text().splitlines() if jax.__version_info__ < (0, 11, 2) else ()
    return any('"lapack_' in line and 'num_batch_dims="0"' not in line for line in lines)


@contextlib.contextmanager
def watching(watcher: Callable[[], Any]) -> Iterator[None]:
    watchers.append(watcher)
    try:
        yield
    finally:
        watchers.remove(watcher)


class compiled:
    """`jit` for a function whose first argument has a `source`, as `programs_of` takes it."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function = function
        self.options = options
        self.__name__ = function.__name__

    def of(self, first: Any, small: bool = False) -> Any:
        programs = programs_of(jax.tree.structure(first), first.source)
        if (self, small) not in programs:
            programs[self, small] = jit(self.function, small, **self.options)
        return programs[self, small]

    def __call__(self, *arguments: Any) -> Any:
        return self.of(arguments[0])(*arguments)

    def eval_shape(self, *arguments: Any) -> Any:
        return self.of(arguments[0]).eval_shape(*arguments)
