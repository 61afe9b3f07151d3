"""Hands calls to an executor, such that outputs are copied at once and data travel only once."""

import contextlib
import functools
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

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


def _call_stored(path: str, x: Any, seed: int | None) -> Any:
    return remote.call(_stored(path), x, seed)


def _if_large(work: Any) -> bytes | None:
    with contextlib.suppress(Exception):  # the executor has its own way, or its own error
        if len(content := pickle.dumps(work)) > _SENT_ONCE_ABOVE:
            return content
    return None


@contextlib.contextmanager
def _on_every_worker(client: Any, work: Any) -> Iterator[str]:
    """A plugin reaches later workers too. Dask would queue calls where their data are held."""
    from distributed import WorkerPlugin

    name, plugin = f"jmoga-{uuid.uuid4().hex}", WorkerPlugin()
    vars(plugin)["call"] = functools.partial(remote.by_value(remote.call), work)
    client.register_plugin(plugin, name=name)
    try:
        yield name
    finally:
        with contextlib.suppress(Exception):  # a cluster that has gone must not cost the result
            client.unregister_worker_plugin(name)


@contextlib.contextmanager
def submitting(executor: Any, work: tuple[Any, ...]) -> Iterator[Callable[..., Any]]:
    """Gives `submit(x, seed)`, for `remote.call` with this `work`."""
    if hasattr(executor, "_client"):
        with _on_every_worker(executor._client, work) as name:
            yield functools.partial(executor.submit, remote.by_value(remote.call_plugin), name)
    elif issubclass(type(executor), ProcessPoolExecutor) and (content := _if_large(work)):
        with tempfile.TemporaryDirectory(prefix="jmoga-") as folder:
            with open(path := os.path.join(folder, "work"), "wb") as file:
                file.write(content)
            del content
            yield functools.partial(executor.submit, _call_stored, path)
    else:
        yield functools.partial(executor.submit, remote.call, work)
