"""`workers=n`: processes that jmoga starts, replaces and ends, with whatever they have started.

Each has a loky executor of its own, since one that loses a process fails all its calls.
"""

import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from jmoga._host import remote


class _Worker:
    """On POSIX it joins the process group of a guard, which kills that group when its input closes.

    That also happens if this process is killed.
    """

    def __init__(self) -> None:
        import loky

        self._guard, options = None, {}
        if os.name == "posix":
            command = ["/bin/sh", "-c", "read _; kill -s KILL 0"]
            self._guard = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)
            options = {
                "initializer": remote.by_value(remote.join),
                "initargs": (self._guard.pid, os.getpid()),
            }
        # loky would take growing memory for a leak, and start a process that lacks the function.
        self.executor = loky.ProcessPoolExecutor(
            1, env={"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}, **options
        )

    def kill(self) -> None:
        self.executor.shutdown(kill_workers=True)
        if self._guard is not None:
            self._guard.communicate()


class Pool:
    """`call(x, seed)` goes to each worker once. A future gives what `remote.call` does."""

    def __init__(self, size: int, call: Callable[..., Any], timeout: float | None) -> None:
        import cloudpickle

        # In a process that multiprocessing has spawned, the script has a name that no worker knows.
        if (script := sys.modules["__main__"]).__name__ == "__mp_main__":
            cloudpickle.register_pickle_by_value(script)
        try:
            self._call = cloudpickle.dumps(call)
        except Exception as error:
            raise TypeError(
                f"the function or its params cannot be sent to a worker process ({error}); make "
                "such objects inside the function, or use executor=ThreadPoolExecutor()"
            ) from error
        self._timeout, self._threads = timeout, ThreadPoolExecutor(size, "jmoga-worker")
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._workers: set[_Worker] = set()
        self._lock, self._closed = threading.Lock(), False

    def submit(self, x: Any, seed: int | None) -> Future[Any]:
        return self._threads.submit(self._make, x, seed)

    def _start(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise RuntimeError("the pool has been closed")
            self._workers.add(worker := _Worker())
            loading = worker.executor.submit(remote.by_value(remote.load), self._call)
        loading.result()
        return worker

    def _discard(self, worker: _Worker) -> None:
        with self._lock:
            owned = worker in self._workers
            self._workers.discard(worker)
        if owned:
            worker.kill()

    def _make(self, x: Any, seed: int | None) -> Any:
        from loky import BrokenProcessPool
        from loky.process_executor import TerminatedWorkerError

        while True:
            try:
                worker = self._idle.get_nowait()
            except queue.Empty:
                worker = self._start()
            try:
                future = worker.executor.submit(remote.by_value(remote.call_loaded), x, seed)
                break
            except BrokenProcessPool:  # it died between two calls
                self._discard(worker)
        late = not wait([future], self._timeout).done
        if late or isinstance(future.exception(), TerminatedWorkerError):
            self._discard(worker)
            return False, remote.timed_out(self._timeout) if late else "its worker died"
        self._idle.put(worker)
        return future.result()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        with ThreadPoolExecutor(max(len(self._workers), 1)) as killers:
            list(killers.map(self._discard, list(self._workers)))
        self._threads.shutdown(cancel_futures=True)
