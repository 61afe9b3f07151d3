"""Calls a plain Python function for the candidates of a round, with the user's own JAX settings."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from jmoga._host.dispatch import Dispatcher
from jmoga._host.flow import Flow
from jmoga._host.rounds import Asked, Rounds
from jmoga._problem.outputs import as_batch, listed_sizes, lists_columns
from jmoga._problem.problem import arguments
from jmoga._record.forms import Failure
from jmoga._record.record import NO_SEED, Record, flat_rows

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


class Caller:
    """Each call goes to the record as it ends, and is never made again."""

    def __init__(self, rounds: Rounds, dispatcher: Dispatcher) -> None:
        self.rounds, self.record, self.problem = rounds, rounds.record, rounds.problem
        self.dispatcher, self.workers = dispatcher, dispatcher.capacity

    def __call__(self, asked: Asked) -> None:
        """Makes the calls that the round lacks."""
        (self._in_batches if self.problem.vectorized else self._singly)(asked, asked.missing())

    def _start(self, tag: Any, x: Any, seed: int) -> None:
        self.dispatcher.start(tag, x, None if seed <= NO_SEED else seed)

    def _outputs(self, items: list[Any], seeds: list[int]) -> Iterator[tuple[int, Any]]:
        """Each item's place and output, as they end."""
        dispatcher, waiting = self.dispatcher, list(range(len(items)))[::-1]
        # With a journal, a worker gets its next point only once its last is on disk.
        queued = self.record.journal is None and not (dispatcher.is_timed or dispatcher.is_here)
        while waiting or dispatcher.running:
            while waiting and (queued or dispatcher.free > 0):
                self._start(place := waiting.pop(), items[place], seeds[place])
            yield from dispatcher.ended()

    def _singly(self, asked: Asked, rows: list[int]) -> None:
        points, pack = self.rounds.layout.points(asked.x[rows], float), self.record.forms.pack
        if self.dispatcher.is_plain and not self.problem.stochastic:  # a third of the time
            function, extra = self.problem.fn, arguments(self.problem)
            if self.record.journal is None:
                return self.rounds.add(asked, rows, [pack(function(x, *extra)) for x in points])
            for row, x in zip(rows, points, strict=True):
                self.rounds.add(asked, [row], [pack(function(x, *extra))])
            return None
        for place, output in self._outputs(points, [asked.keys[row][1] for row in rows]):
            self.rounds.add(asked, [rows[place]], [pack(output)])
        return None

    def keep_busy(self, flow: Flow) -> None:
        """Gives each free worker a point, and waits until one is free again."""
        layout, batched = self.rounds.layout, self.problem.vectorized
        while self.dispatcher.free > 0 and (keys := flow.ask(1)):
            x = flat_rows([keys[0][0]])
            point = layout.to_host(x, float) if batched else layout.points(x, float)[0]
            self._start(keys[0], point, keys[0][1])
        for key, output in self.dispatcher.ended() if flow.under_way or flow.room else ():
            flow.under_way.remove(key)
            flow.tell(
                [key], self._packed(output, 1) if batched else [self.record.forms.pack(output)]
            )
        flow.absorb()

    def _packed(self, output: Any, size: int) -> list[bytes]:
        if output is None or type(output) is Failure:
            return [self.record.forms.pack(output)] * size
        return packed_batch(self.record, output, size)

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
                self.rounds.add(asked, part, self._packed(own, len(part)))
            waiting = []

    def _parts(self, size: int) -> list[Any]:
        most = self.problem.batch_size or size
        parts = np.array_split(
            np.arange(size), max(min(size, self.workers or size), -(-size // most))
        )
        n_objectives = self.rounds.stated_objectives
        square = size == n_objectives if n_objectives else size <= _FEW_OBJECTIVES
        if not self.rounds.has_succeeded and len(parts[-1]) > 1 and (len(parts) > 1 or square):
            # A batch of one row shows which way round a list is.
            kept = np.array_split(np.arange(size - 1), max(len(parts) - 1, -(-(size - 1) // most)))
            return [np.array([size - 1]), *kept]
        return parts
