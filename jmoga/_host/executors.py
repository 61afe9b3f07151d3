"""Hands calls to an executor, such that outputs are copied at once and data travel only once."""

import contextlib
import copy
import functools
import itertools
import os
import pickle
import queue
import tempfile
import types
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

_SENT_ONCE_ABOVE = 2**16  # bytes of a function and its params


def workers(executor: Executor | None) -> int | None:
    """None if the executor does not say."""
    if hasattr(executor, "_client"):  # Dask
        return sum(executor._client.nthreads().values()) or None  # type: ignore[union-attr]
    return 1 if executor is None else getattr(executor, "_max_workers", None)


def _call(work: Any, x: Any, seed: int | None) -> Any:
    """In a worker. The function may reuse its buffer as soon as the worker is free again."""
    function, *extra = work
    output = function(x, *extra) if seed is None else function(x, *extra, key=seed)
    try:
        return copy.deepcopy(output)
    except TypeError:
        return output


@functools.lru_cache(maxsize=2)
def _stored(path: str) -> Any:
    with open(path, "rb") as file:
        return pickle.load(file)


def _call_stored(path: str, x: Any, seed: int | None) -> Any:
    return _call(_stored(path), x, seed)


def _if_large(work: Any) -> bytes | None:
    with contextlib.suppress(Exception):  # the executor has its own way, or its own error
        if len(content := pickle.dumps(work)) > _SENT_ONCE_ABOVE:
            return content
    return None


@contextlib.contextmanager
def submitting(executor: Any, work: tuple[Any, ...]) -> Iterator[Callable[..., Any]]:
    """Gives `submit(x, seed)`. `work` is the function, and what follows `x` in its calls."""
    if hasattr(executor, "_client"):
        # Copies are pickled by value, so that Dask's workers need no jmoga.
        call = types.FunctionType(_call.__code__, {"copy": copy, "__name__": "__main__"})
        keep = types.FunctionType((lambda held: held.args).__code__, {"__name__": "__main__"})
        kept = executor._client.submit(keep, functools.partial(print, *work), pure=False)
        yield functools.partial(executor.submit, call, kept)
    elif issubclass(type(executor), ProcessPoolExecutor) and (content := _if_large(work)):
        with tempfile.TemporaryDirectory(prefix="jmoga-") as folder:
            with open(path := os.path.join(folder, "work"), "wb") as file:
                file.write(content)
            del content
            yield functools.partial(executor.submit, _call_stored, path)
    else:
        yield functools.partial(executor.submit, _call, work)


def completed(
    submit: Callable[..., Any], tasks: Iterable[tuple[Any, Any]], window: int | None
) -> Iterator[tuple[int, Any]]:
    """Each task's place and output, as they finish. At most `window` are under way at once."""
    waiting = enumerate(tasks)
    running: dict[Any, int] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for place, task in itertools.islice(waiting, window and window - len(running)):
                running[future := submit(*task)] = place
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            yield running.pop(future), future.result()
    except (Exception, KeyboardInterrupt):
        # What the other workers have finished meanwhile is not lost with the error.
        for future in [each for each in running if each.done() and not each.cancelled()]:
            if future.exception() is None:
                yield running.pop(future), future.result()
        raise
    finally:
        for future in running:
            future.cancel()
