"""Runs the compiled loop in stretches, and between them looks at the clock and the keyboard."""

import time
from collections.abc import Callable
from typing import Any, Protocol

import jax
import numpy as np

from jmoga._core import checks, programs
from jmoga._core.warning_kinds import ResultWarning
from jmoga._engine.results.status import Halt, Status

STRETCH_SECONDS = 0.25
_MOST_GROWTH = 64


class Job(Protocol):
    """Work that can stop between generations."""

    total: int | None  # generations, if known

    def advance(self, n_generations: int) -> tuple[bool, int]:
        """Makes up to so many. Returns whether the job is finished, and the total so far."""

    def save(self) -> None: ...

    def recover(self) -> None:
        """Gathers what an interrupt or an error has left lying."""


class Supervisor:
    def __init__(self, time_limit: float | None, progress: bool, shared: bool = False) -> None:
        """With `shared`, all processes of `jax.distributed` follow the first one's clock."""
        if time_limit is not None:
            time_limit = checks.number("time_limit", time_limit, above=True)
        self.time_limit = time_limit
        self.deadline = time.monotonic() + (np.inf if time_limit is None else time_limit)
        self.shared = shared and jax.process_count() > 1
        self.leads = not self.shared or jax.process_index() == 0
        self.progress = checks.flag("progress", progress) and self.leads

    def agreed(self, *values: int) -> list[int]:
        if not self.shared:
            return list(values)
        from jax.experimental import multihost_utils

        return list(multihost_utils.broadcast_one_to_all(np.array(values, np.int32)).tolist())

    def least(self, number: int) -> int:
        """Of those that the processes pass."""
        if not self.shared:
            return number
        from jax.experimental import multihost_utils

        return int(multihost_utils.process_allgather(np.int32(number)).min())

    def drive(
        self, job: Job, checkpoint: Any, callback: Callable[[], Any] | None = None, every: int = 1
    ) -> Status:
        """Returns what halted the job, or RUNNING if its own rules ended it."""
        bar = None
        if self.progress:
            from tqdm.auto import tqdm

            bar = tqdm(total=job.total, unit="generation", leave=False)
        try:
            with programs.watching(lambda: bar is None or bar.set_description("compiling")):
                halt = self._stretches(job, checkpoint, callback, every, bar)
            job.save()
        except BaseException as error:
            # Also after the user's function has raised, so that finished work is kept.
            job.recover()
            job.save()
            if isinstance(error, Halt):
                return error.status
            if not isinstance(error, KeyboardInterrupt):
                raise
            checks.warn("interrupted: returning what was found so far", ResultWarning)
            return Status.INTERRUPTED
        finally:
            if bar is not None:
                bar.close()
        self.agreed(0)  # no process may go on to read the checkpoint before it is written
        return halt

    def _stretches(self, job: Job, checkpoint: Any, callback: Any, every: int, bar: Any) -> Status:
        n_generations = 1
        reached = None
        while True:
            began = time.monotonic()
            finished, generation = job.advance(n_generations)
            now = time.monotonic()
            if bar is not None:
                bar.set_description(refresh=False)
                bar.update(generation - bar.n)
            called = callback is not None and generation % every == 0 and generation != reached
            stop = bool(called and callback())
            reached = generation
            allowed = min(STRETCH_SECONDS, self.deadline - now)
            if checkpoint is not None:
                allowed = min(allowed, checkpoint.seconds)
            n_generations = int(n_generations * min(allowed / max(now - began, 1e-6), _MOST_GROWTH))
            n_generations = max(
                1, min(n_generations, every - generation % every if callback else 2**20)
            )
            due = checkpoint is not None and checkpoint.due
            n_generations, *flags = self.agreed(n_generations, stop, now >= self.deadline, due)
            stop, late, due = map(bool, flags)
            if finished or stop or late:
                return (
                    Status.RUNNING if finished else Status.CALLBACK if stop else Status.TIME_LIMIT
                )
            if due:
                job.save()
