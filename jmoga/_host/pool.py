"""`workers=n`: processes that jmoga starts, replaces and ends, with whatever they have started.

Each is a process of its own with one pipe. An executor that loses a process would fail all its
calls, and an executor for each would take too many open files.
"""

import contextlib
import functools
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from jmoga._core import hardware
from jmoga._core.contexts import unusual_settings
from jmoga._host import modules, remote
from jmoga._problem.tracing.identity import Identity

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LOOK_SECONDS = 0.2  # between looks at whether a worker lives, since its child may hold its pipe


class _Lost(Exception):
    """A worker has not answered. The text says why."""


class _RemoteTraceback(Exception):
    """Shown as the cause of an exception that comes from a worker."""


def _environment(n_workers: int) -> dict[str, str]:
    """The workers share the cores and any GPU, unless the user has said otherwise."""
    wanted = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    if n_workers > 1 and not any(name in os.environ for name in _THREAD_LIMITS):
        wanted |= dict.fromkeys(_THREAD_LIMITS, str(max(hardware.cores() // n_workers, 1)))
    settings = {f"JAX_{name.upper()}": str(value) for name, value in unusual_settings().items()}
    return {name: value for name, value in wanted.items() if name not in os.environ} | settings


class _Worker:
    """On POSIX it joins the process group of a guard, which kills that group when its input closes.

    That also happens if this process is killed.
    """

    def __init__(self, environment: dict[str, str]) -> None:
        from loky.backend import get_context

        self._guard = None
        if os.name == "posix":
            command = ["/bin/sh", "-c", "trap '' TTOU TTIN; read _; kill -s KILL 0"]
            self._guard = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)
        context = get_context("loky")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(
            target=remote.by_value(remote.__name__).serve,
            args=(theirs, self._guard and self._guard.pid, os.getpid()),
            env=environment,
        )
        self._process.start()
        theirs.close()

    @property
    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def ask(self, *request: Any, timeout: float | None = None) -> Any:
        """The answer of `remote.serve`."""
        import cloudpickle

        due = time.monotonic() + (timeout or math.inf)
        try:
            self._pipe.send_bytes(cloudpickle.dumps(request))
            while not self._pipe.poll(min(_LOOK_SECONDS, max(due - time.monotonic(), 0))):
                if not self.is_alive:
                    raise _Lost(remote.WORKER_DIED)
                if time.monotonic() >= due:
                    raise _Lost(remote.timed_out(timeout))
            answer = self._pipe.recv_bytes()
        except (EOFError, OSError):
            raise _Lost(remote.WORKER_DIED) from None
        value, trace = pickle.loads(answer)
        if trace is not None:
            raise value from _RemoteTraceback(f"\n{trace}")
        return value

    def kill(self) -> None:
        import psutil

        with contextlib.suppress(psutil.Error):
            if self.is_alive:
                own = psutil.Process(self._process.pid)
                for process in [*own.children(recursive=True), own]:
                    with contextlib.suppress(psutil.Error):
                        process.kill()
        if self._guard is not None:
            with contextlib.suppress(OSError):
                os.killpg(self._guard.pid, signal.SIGKILL)
            self._guard.communicate()
        self._process.join()


class Pool:
    """The `work` goes to each worker once. A future gives what `remote.call` does."""

    def __init__(self, size: int, work: remote.Work, timeout: float | None) -> None:
        import cloudpickle

        # In a process that multiprocessing has spawned, the script has a name that no worker knows.
        if (script := sys.modules["__main__"]).__name__ == "__mp_main__":
            cloudpickle.register_pickle_by_value(script)
        call = remote.by_value(remote.__name__).call
        try:
            self._call = cloudpickle.dumps(functools.partial(call, tuple(work), {}))
        except Exception as error:
            raise TypeError(
                f"the function or its params cannot be sent to a worker process ({error}); make "
                "such objects inside the function, or use executor=ThreadPoolExecutor()"
            ) from error
        reached = Identity({"work": tuple(work)}, files=False).own_modules()
        self._used = [name for name, is_used in reached.items() if is_used]
        self._values = {
            path: content
            for name in reached
            for path, content in modules.values_in(sys.modules[name], (name,))
        }
        self._digests = {path: modules.digest_of(each) for path, each in self._values.items()}
        self._environment = _environment(size)
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(size, "jmoga-worker")
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._workers: set[_Worker] = set()
        self._lock = threading.Lock()
        self._is_closed = False

    def ticket(self) -> None:
        """It times its calls itself."""

    def submit(self, x: Any, seed: int | None, ticket: None = None) -> Future[Any]:
        return self._threads.submit(self._make, x, seed)

    def outcome(self, future: Future[Any], ticket: None) -> Any:
        return future.result()

    def _start(self) -> _Worker:
        with self._lock:
            if self._is_closed:
                raise RuntimeError("the pool has been closed")
            self._workers.add(worker := _Worker(self._environment))
        there = remote.by_value(modules.__name__)
        try:
            worker.ask("load", self._call)
            if self._digests and (needed := worker.ask(there.differing, self._digests, self._used)):
                worker.ask(there.put, {path: self._values[path] for path in needed})
        except _Lost:
            raise RuntimeError("a worker process died while it loaded the function") from None
        return worker

    def _discard(self, worker: _Worker) -> None:
        with self._lock:
            owned = worker in self._workers
            self._workers.discard(worker)
        if owned:
            worker.kill()

    def _take_worker(self) -> _Worker:
        while True:
            try:
                worker = self._idle.get_nowait()
            except queue.Empty:
                return self._start()
            if worker.is_alive:
                return worker
            self._discard(worker)

    def _make(self, x: Any, seed: int | None) -> Any:
        worker = self._take_worker()
        try:
            outcome = worker.ask(None, x, seed, timeout=self._timeout)
        except _Lost as lost:
            self._discard(worker)
            return False, str(lost)
        self._idle.put(worker)
        return outcome

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        with ThreadPoolExecutor(min(max(len(self._workers), 1), 16)) as killers:
            list(killers.map(self._discard, list(self._workers)))
        self._threads.shutdown(cancel_futures=True)
