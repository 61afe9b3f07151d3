"""Calls a plain Python function for the candidates of a round, with the user's own JAX settings."""

import contextlib
import copy
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from jmoga._host import executors
from jmoga._host.rounds import Asked, Rounds
from jmoga._problem.outputs import as_batch, listed_sizes, lists_columns
from jmoga._problem.problem import arguments
from jmoga._record.forms import FAILED
from jmoga._record.record import NO_SEED, Record

_FEW_OBJECTIVES = 7


def is_ambiguous(record: Record, output: Any, size: int) -> bool:
    """Whether it is a square list, and no list so far has shown which way round they are."""
    if listed_sizes(output) is not None and (columns := lists_columns(output, size)) is not None:
        record.columns = columns
    return lists_columns(output, size) is None and record.columns is None


def packed_batch(record: Record, output: Any, size: int) -> list[bytes]:
    if is_ambiguous(record, output, size):
        raise ValueError(
            f"a list of {size} items of {size} numbers is ambiguous: it could hold an item per "
            "candidate or per objective; give an array with a row per candidate, or a tuple with "
            "an item per objective"
        )
    return record.forms.pack_batch(as_batch(output, np, bool(record.columns)), size)


class Caller(contextlib.ExitStack):  # type: ignore[type-arg]
    """Each call goes to the record as it ends, and is never made again."""

    def __init__(self, rounds: Rounds, executor: Executor | None) -> None:
        super().__init__()
        self.rounds, self.record, self.problem = rounds, rounds.record, rounds.problem
        self.workers, self.submit = executors.workers(executor), None
        if executor is not None:
            work = (self.problem.fn, *arguments(self.problem))
            self.submit = self.enter_context(executors.submitting(executor, work))

    def __call__(self, asked: Asked) -> None:
        """Makes the calls that the round lacks."""
        (self._in_batches if self.problem.vectorized else self._singly)(asked, asked.missing())

    def _outputs(self, items: list[Any], seeds: list[int]) -> Iterator[tuple[int, Any]]:
        function, extra = self.problem.fn, arguments(self.problem)
        tasks = zip(items, [None if seed == NO_SEED else seed for seed in seeds], strict=True)
        if self.submit is not None:
            # With a journal, a worker gets its next point only once its last is on disk.
            window = None if self.record.journal is None else self.workers
            yield from executors.completed(self.submit, tasks, window)
            return
        for place, (x, seed) in enumerate(tasks):
            yield place, function(x, *extra) if seed is None else function(x, *extra, key=seed)

    def _singly(self, asked: Asked, rows: list[int]) -> None:
        points, pack = self.rounds.layout.points(asked.x[rows], float), self.record.forms.pack
        if self.submit is None and self.record.journal is None and not self.problem.stochastic:
            function, extra = self.problem.fn, arguments(self.problem)  # a third less for each call
            return self.rounds.add(asked, rows, [pack(function(x, *extra)) for x in points])
        for place, output in self._outputs(points, [asked.keys[row][1] for row in rows]):
            self.rounds.add(asked, [rows[place]], [pack(output)])

    def _in_batches(self, asked: Asked, rows: list[int]) -> None:
        # A resumed round is split as it was before, so that each part meets its own seed.
        parts = [np.intersect1d(part, rows).tolist() for part in self._parts(len(asked.keys))]
        parts, waiting = list(filter(None, parts)), []
        batches = [self.rounds.layout.to_host(asked.x[part], float) for part in parts]
        seeds = [asked.keys[part[0]][1] for part in parts]
        for done, (place, output) in enumerate(self._outputs(batches, seeds), 1):
            if is_ambiguous(self.record, output, len(parts[place])) and done < len(parts):
                waiting.append((parts[place], copy.deepcopy(output)))
                continue
            for part, own in [(parts[place], output), *waiting]:
                failed = own is None
                calls = (
                    [FAILED] * len(part) if failed else packed_batch(self.record, own, len(part))
                )
                self.rounds.add(asked, part, calls)
            waiting = []

    def _parts(self, size: int) -> list[Any]:
        parts = np.array_split(np.arange(size), min(size, self.workers or size))
        n_objectives = self.rounds.stated_objectives
        square = size == n_objectives if n_objectives else size <= _FEW_OBJECTIVES
        if not self.rounds.has_succeeded and len(parts[-1]) > 1 and (len(parts) > 1 or square):
            # A batch of one row shows which way round a list is.
            kept = np.array_split(np.arange(size - 1), max(len(parts) - 1, 1))
            return [np.array([size - 1]), *kept]
        return parts
