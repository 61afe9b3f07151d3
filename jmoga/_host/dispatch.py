"""Makes a plain Python function's calls, here or in workers, and never waits for one for ever."""

import contextlib
import dataclasses
import functools
import math
import queue
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from typing import Any

from jmoga._core import checks
from jmoga._host import executors, remote
from jmoga._host.pool import Pool
from jmoga._problem.problem import Problem, arguments
from jmoga._record.forms import Failure
from jmoga._results.status import Halt, Status

_GRACE = 1.0  # seconds past the time limit, in which quick calls still finish their generation
_HELD_FOR = 10  # timeouts, for which a run waits when abandoned calls hold every worker


@dataclasses.dataclass
class Calling:
    """`minimize`'s arguments on how to call a function."""

    executor: Executor | None
    workers: int | None
    timeout: float | None
    catch: Any

    def __post_init__(self) -> None:
        if self.executor is not None:
            example = "concurrent.futures.ThreadPoolExecutor()"
            checks.instance("executor", self.executor, Executor, example)
            if self.workers is not None:
                raise ValueError("give workers or executor, not both: workers makes its own pool")
        if self.workers is not None:
            self.workers = checks.whole("workers", self.workers, 1, 4096)
        if self.timeout is not None:
            self.timeout = checks.number("timeout", self.timeout, above=True)
        kinds = self.catch if isinstance(self.catch, tuple | list) else [self.catch]
        self.catch = () if self.catch is None else tuple(kinds)
        if not all(isinstance(k, type) and issubclass(k, BaseException) for k in self.catch):
            raise TypeError(f"catch must be an exception's class or a tuple of them, got {kinds}")
        if self.timeout is not None:  # a queued call could not be told from one that is late
            self.require_capacity("timeout")

    def require_capacity(self, name: str) -> None:
        if self.capacity is None:
            raise ValueError(
                f"{name} needs the executor's number of workers, which it does not say or which is "
                "0; start its workers first, or give it an attribute _max_workers"
            )

    @functools.cached_property
    def capacity(self) -> int | None:
        """How many calls can be made at once; None if the executor does not say."""
        return self.workers or executors.workers(self.executor)


def _can_set_alarm() -> bool:
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
    ):
        return False
    return signal.getsignal(signal.SIGALRM) == signal.SIG_DFL


class Dispatcher(contextlib.ExitStack):  # type: ignore[type-arg]
    """At the `deadline` of the run, it raises `Halt` rather than wait."""

    def __init__(self, problem: Problem, calling: Calling, deadline: float) -> None:
        super().__init__()
        self._work = calling.catch, problem.fn, *arguments(problem)
        self.capacity, self._timeout, self._deadline = calling.capacity, calling.timeout, deadline
        self.running: dict[Future[Any], tuple[Any, float]] = {}  # with its tag, and when it is due
        self._abandoned: set[Future[Any]] = set()
        self._ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._submit: Any = None
        if calling.executor is not None:
            self._submit = self.enter_context(executors.submitting(calling.executor, self._work))
        elif calling.workers or calling.timeout:  # only a call in another process can be killed
            call = functools.partial(remote.by_value(remote.call), self._work)
            pool = Pool(calling.workers or 1, call, calling.timeout)
            self._submit, self._timeout = pool.submit, None
            self.callback(pool.close)
        self.callback(lambda: [future.cancel() for future in (*self.running, *self._abandoned)])
        self.is_plain = self._submit is None and not calling.catch and deadline == math.inf
        self.is_timed, self.is_here = self._timeout is not None, self._submit is None
        self.extend_grace()

    def extend_grace(self) -> None:
        self._halts_at = max(self._deadline, time.monotonic()) + _GRACE

    @property
    def free(self) -> int:
        return (self.capacity or checks.MAX_COUNT) - len(self.running) - len(self._abandoned)

    @property
    def is_held(self) -> bool:
        """Whether abandoned calls hold every worker."""
        return not self.running and self.free <= 0

    def start(self, tag: Any, x: Any, seed: int | None) -> None:
        future = (self._submit or self._here)(x, seed)
        self.running[future] = tag, time.monotonic() + (self._timeout or math.inf)
        future.add_done_callback(self._ended.put)

    def _here(self, x: Any, seed: int | None) -> Future[Any]:
        future: Future[Any] = Future()
        with self._alarm():
            future.set_result(remote.call(self._work, x, seed))
        return future

    @contextlib.contextmanager
    def _alarm(self) -> Iterator[None]:
        def halt(*_: Any) -> None:
            raise Halt(Status.TIME_LIMIT)

        if (seconds := self._halts_at - time.monotonic()) <= 0:
            halt()
        if seconds > 1e8 or not _can_set_alarm():
            yield
            return
        signal.signal(signal.SIGALRM, halt)
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, signal.SIG_DFL)

    def _outcome(self, future: Future[Any]) -> tuple[Any, Any]:
        tag, (returned, value) = self.running.pop(future)[0], future.result()
        return tag, value if returned else Failure(value)

    def ended(self) -> Iterator[tuple[Any, Any]]:
        """Waits until a worker is free, and gives the tag and output of each ended call."""
        try:
            yield from self._next_ended()
        except (Exception, KeyboardInterrupt, Halt):
            yield from self.salvaged()
            raise

    def salvaged(self) -> Iterator[tuple[Any, Any]]:
        """What the other workers have finished is not lost with an error."""
        for future in [each for each in self.running if each.done() and not each.cancelled()]:
            if future.exception() is None:
                yield self._outcome(future)

    def _next_ended(self) -> Iterator[tuple[Any, Any]]:
        patience = time.monotonic() + _HELD_FOR * (self._timeout or math.inf)
        due = next(iter(self.running.values()))[1] if self.running else patience
        ended = []
        with contextlib.suppress(queue.Empty):
            seconds = min(due, self._halts_at) - time.monotonic()
            ended.append(self._ended.get(timeout=min(max(seconds, 0), 1e6)))
            while True:
                ended.append(self._ended.get_nowait())
        self._abandoned.difference_update(ended)
        yield from map(self._outcome, filter(self.running.__contains__, ended))
        now = time.monotonic()
        for future, (tag, due) in list(self.running.items()) if self.is_timed else ():
            if due <= now and not future.done():
                del self.running[future]
                self._abandoned.add(future)
                yield tag, Failure(remote.timed_out(self._timeout))
        if now >= self._halts_at and self.running:
            raise Halt(Status.TIME_LIMIT)
        if now >= min(patience, self._halts_at) and self.is_held:
            checks.warn(
                "calls that passed their timeout hold every worker of the executor, so the run "
                "stops; with workers=n, jmoga kills such calls"
            )
            raise Halt(Status.INTERRUPTED)
