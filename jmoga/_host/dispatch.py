"""Makes a plain Python function's calls, here or in workers, and never waits for one for ever."""

import collections
import contextlib
import dataclasses
import functools
import itertools
import math
import queue
import signal
import threading
import time
from concurrent.futures import Executor, Future
from typing import Any

from jmoga._core import checks
from jmoga._core.warning_kinds import ResultWarning
from jmoga._engine.results.status import Halt, Status
from jmoga._host import executors, remote
from jmoga._host.executors import Workers
from jmoga._host.pool import Pool
from jmoga._problem.problem import Problem, arguments
from jmoga._storage.record.forms import Failure, has_failed
from jmoga._storage.record.trials import Trial

_GRACE = 1.0  # seconds past the time limit, in which quick calls still finish their generation
_HELD_FOR = 10  # timeouts, for which a run waits when abandoned calls hold every worker
_LONGEST_WAIT = 1e6  # seconds; the system's timers overflow on much more
_NOTHING = object()  # in place of the output of a call that has not ended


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


def _halt(*_: Any) -> None:
    raise Halt(Status.TIME_LIMIT)


class _Alarm:
    """Ends a call in this thread at a time of the monotonic clock, where the system can."""

    def __init__(self, halts_at: float) -> None:
        self._seconds = halts_at - time.monotonic()
        if self._seconds <= 0:
            _halt()
        self._is_possible = (
            self._seconds < _LONGEST_WAIT
            and hasattr(signal, "setitimer")
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
        )

    def set(self) -> None:
        if self._is_possible:
            signal.signal(signal.SIGALRM, _halt)
            signal.setitimer(signal.ITIMER_REAL, self._seconds)

    def clear(self) -> None:
        if self._is_possible:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, signal.SIG_DFL)


class Call:
    """One call of the function: for one trial, or if it is vectorised for several."""

    __slots__ = ("future", "output", "seed", "ticket", "trials", "x")

    def __init__(self, trials: list[Trial], x: Any, seed: int | None) -> None:
        self.trials = trials
        self.x = x
        self.seed = seed
        self.output: Any = _NOTHING  # what it returned, or a `Failure`
        self.future: Future[Any] | None = None
        self.ticket: Any = None  # by which an executor says when it began


class Dispatcher(contextlib.ExitStack):  # type: ignore[type-arg]
    """Calls go from waiting to running to `ended`, and join the next before they leave the last.

    With `one_each`, a worker gets its next call only once its last has been taken from `ended`. At
    the `deadline` of the run, it raises `Halt` rather than wait.
    """

    def __init__(self, problem: Problem, calling: Calling, deadline: float, one_each: bool) -> None:
        super().__init__()
        self.capacity = calling.capacity
        self.ended: collections.deque[Call] = collections.deque()
        self._waiting: collections.deque[Call] = collections.deque()
        self._running: dict[Future[Any], Call] = {}
        self._abandoned: set[Future[Any]] = set()  # past their timeout, but they hold a worker
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._work = remote.Work(problem.fn, arguments(problem), calling.catch)
        self._is_vectorized = problem.vectorized
        self._deadline = deadline
        self._timeout = calling.timeout if calling.executor else None  # a pool has its own clock
        self._one_each = one_each or self._timeout is not None
        self._workers: Any = None
        if calling.executor is not None:
            self._workers = Workers(calling.executor, self._work, self._timeout is not None)
        elif calling.workers or calling.timeout:  # only a call in another process can be killed
            self._workers = Pool(calling.workers or 1, self._work, calling.timeout)
        if self._workers is not None:
            self.callback(self._workers.close)
        self.callback(lambda: [future.cancel() for future in (*self._running, *self._abandoned)])
        self.is_plain = self._workers is None and not calling.catch and deadline == math.inf
        self.extend_grace()

    def extend_grace(self) -> None:
        self._halts_at = max(self._deadline, time.monotonic()) + _GRACE

    @property
    def _n_idle(self) -> int:
        return (self.capacity or checks.MAX_COUNT) - len(self._running) - len(self._abandoned)

    @property
    def free(self) -> int:
        """How many more calls could begin at once."""
        return max(self._n_idle - len(self._waiting), 0)

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self._running)

    @property
    def is_held(self) -> bool:
        """Whether abandoned calls hold every worker."""
        return not self._running and self._n_idle <= 0

    def submit(self, calls: list[Call]) -> None:
        self._waiting += calls
        self._start_waiting()

    def _start_waiting(self) -> None:
        while self._workers and self._waiting and (self._n_idle > 0 or not self._one_each):
            call = self._waiting[0]
            call.ticket = self._workers.ticket()
            call.future = future = self._workers.submit(call.x, call.seed, call.ticket)
            self._running[future] = call
            self._waiting.popleft()
            future.add_done_callback(self._finished.put)

    def wait(self) -> None:
        """Until a call has ended or a worker is free again, if there is any such thing to come."""
        if self._workers is None:
            if self._waiting:
                self._call_here(self._waiting[0])
                self.ended.append(self._waiting[0])
                self._waiting.popleft()
            return
        self._start_waiting()
        if self._running or self.is_held:
            self._wait_for_workers()

    def _call_here(self, call: Call) -> None:
        function, extra, catch = self._work
        seed = {} if call.seed is None else {"key": call.seed}
        alarm = _Alarm(self._halts_at)
        try:
            try:
                alarm.set()
                call.output = function(call.x, *extra, **seed)
            except catch as error:
                call.output = Failure(remote.reason_for(error))
            finally:
                alarm.clear()
        except KeyboardInterrupt as interrupt:
            alarm.clear()
            caught = interrupt.__context__  # it may have come just as the call failed
            if isinstance(caught, catch) and _reached_this_frame(caught):
                call.output = Failure(remote.reason_for(caught))
            raise
        if self._is_vectorized:  # it may wait to be read, while the function reuses its buffer
            call.output = remote.copied(call.output)

    def _end(self, future: Future[Any]) -> None:
        call = self._running[future]
        returned, value = self._workers.outcome(future, call.ticket)
        call.output = value if returned else Failure(value)
        self.ended.append(call)
        del self._running[future]

    def salvage(self) -> None:
        """After an interrupt or an error, what the other workers have finished is not lost.

        Their failures are, since the same Ctrl-C may have killed a process that they had started.
        """
        for call in [*itertools.islice(self._waiting, 1), *self._running.values()]:
            future = call.future
            if call.output is _NOTHING and future and future.done() and not future.cancelled():
                returned, value = (False, None) if future.exception() else future.result()
                if returned and (isinstance(self._workers, Pool) or not has_failed(value)):
                    call.output = value
            if call.output is not _NOTHING:
                self.ended.append(call)
        self._waiting.clear()

    def _seconds_left(self, call: Call) -> float:
        """Until its timeout. It has all of them while it waits in the executor's queue."""
        return float(self._timeout - self._workers.seconds_since_start(call.ticket))

    def _wait_for_workers(self) -> None:
        began = time.monotonic()
        seconds = math.inf
        if self._timeout is not None:
            left = map(self._seconds_left, self._running.values())
            seconds = min(left, default=_HELD_FOR * self._timeout)
        finished = []
        with contextlib.suppress(queue.Empty):
            wait = min(seconds, self._halts_at - began, _LONGEST_WAIT)
            finished.append(self._finished.get(timeout=max(wait, 0)))
            while True:
                finished.append(self._finished.get_nowait())
        self._abandoned.difference_update(finished)
        for future in filter(self._running.__contains__, finished):
            self._end(future)
        if not self._running and not finished and self.is_held:
            if time.monotonic() < min(began + seconds, self._halts_at):
                return
            checks.warn(
                "calls that passed their timeout hold every worker of the executor, so the run "
                "stops; with workers=n, jmoga kills such calls",
                ResultWarning,
            )
            raise Halt(Status.INTERRUPTED)
        if self._timeout is not None:
            for future, call in list(self._running.items()):
                if self._seconds_left(call) <= 0 and not future.done():
                    call.output = Failure(remote.timed_out(self._timeout))
                    self.ended.append(call)
                    self._abandoned.add(future)
                    del self._running[future]
        if time.monotonic() >= self._halts_at and self._running:
            raise Halt(Status.TIME_LIMIT)


def _reached_this_frame(error: BaseException) -> bool:
    """Whether it left the user's function, rather than being handled inside."""
    last = error.__traceback__
    return last is not None and last.tb_frame.f_code is Dispatcher._call_here.__code__
