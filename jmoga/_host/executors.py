"""Hands calls to an executor, such that outputs are copied at once and data travel only once."""

import contextlib
import functools
import itertools
import os
import pickle
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, NamedTuple

from jmoga._core.contexts import unusual_settings
from jmoga._host import remote

_SENT_ONCE_ABOVE = 2**16  # bytes of a function and its params


def workers(executor: Executor | None) -> int | None:
    """None if the executor does not say."""
    if hasattr(executor, "_client"):  # Dask
        return sum(executor._client.nthreads().values()) or None  # type: ignore[union-attr]
    return 1 if executor is None else getattr(executor, "_max_workers", None)


@functools.lru_cache(maxsize=2)
def _stored(path: str) -> Any:
    with open(path, "rb") as file:
        return pickle.load(file)


def _call_stored(path: str, *arguments: Any) -> Any:
    return remote.call(*_stored(path), *arguments)


def _if_large(work: Any) -> bytes | None:
    with contextlib.suppress(Exception):  # the executor has its own way, or its own error
        if len(content := pickle.dumps(work)) > _SENT_ONCE_ABOVE:
            return content
    return None


@contextlib.contextmanager
def _on_every_worker(client: Any, work: Any) -> Iterator[str]:
    """A plugin reaches later workers too. Dask would queue calls where their data are held."""
    from distributed import WorkerPlugin

    name = f"jmoga-{uuid.uuid4().hex}"
    plugin = WorkerPlugin()
    vars(plugin)["call"] = functools.partial(remote.by_value(remote.__name__).call, *work)
    client.register_plugin(plugin, name=name)
    try:
        yield name
    finally:
        with contextlib.suppress(Exception):  # a cluster that has gone must not cost the result
            client.unregister_worker_plugin(name)


class Ticket(NamedTuple):
    marker: str  # the file that the worker makes as it begins the call
    submitted: float


class Workers(contextlib.ExitStack):  # type: ignore[type-arg]
    """A user's executor, for `remote.call` with this `work`. `timed` calls say when they begin."""

    def __init__(self, executor: Any, work: remote.Work, timed: bool) -> None:
        super().__init__()
        sent = tuple(work), unusual_settings()
        client = getattr(executor, "_client", None)
        self._numbers = itertools.count()
        self._is_timed = timed
        self._sees_markers = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
        if client is not None:
            name = self.enter_context(_on_every_worker(client, sent))
            call = remote.by_value(remote.__name__).call_plugin, name
            self._sees_markers = timed and all(client.run(os.path.isdir, self._folder).values())
        elif issubclass(type(executor), ProcessPoolExecutor) and (content := _if_large(sent)):
            with open(path := os.path.join(self._folder, "work"), "wb") as file:
                file.write(content)
            call = _call_stored, path
        else:
            call = remote.call, *sent  # type: ignore[assignment]
        self._submit = functools.partial(executor.submit, *call)

    @functools.cached_property
    def _folder(self) -> str:
        return self.enter_context(  # type: ignore[no-any-return]
            tempfile.TemporaryDirectory(prefix="jmoga-", ignore_cleanup_errors=True)
        )

    def ticket(self) -> Ticket | None:
        if not self._is_timed:
            return None
        return Ticket(os.path.join(self._folder, str(next(self._numbers))), time.time())

    def submit(self, x: Any, seed: int | None, ticket: Ticket | None) -> Future[Any]:
        return self._submit(x, seed, ticket and ticket.marker)  # type: ignore[no-any-return]

    def seconds_since_start(self, ticket: Ticket) -> float:
        """Where workers cannot reach this machine's files, the clock starts at the submission."""
        try:
            return time.time() - os.path.getmtime(ticket.marker)
        except OSError:
            return 0 if self._sees_markers else time.time() - ticket.submitted

    def outcome(self, future: Future[Any], ticket: Ticket | None) -> Any:
        if ticket is not None:
            with contextlib.suppress(OSError):
                os.remove(ticket.marker)
                self._sees_markers = True
        try:
            return future.result()
        except Exception as error:
            if type(error).__name__ != "KilledWorker":  # Dask's, once it has tried several workers
                raise
            return False, remote.WORKER_DIED
