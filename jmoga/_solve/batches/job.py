"""Works through a batch a chunk at a time, keeping only its results, and states to save."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core import checks, hardware
from jmoga._core.arrays import bytes_of
from jmoga._core.contexts import to_host
from jmoga._engine.compiled.engine import Chunk, Engine
from jmoga._engine.results.status import Status
from jmoga._storage.checkpoints.checkpoint import Checkpoint


def _table(shapes: Any, size: int) -> Any:
    """Its rows take memory only once they are written."""
    return jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape), leaf.dtype), shapes)


def _write(table: Any, first: int, rows: Any) -> None:
    """Rows past the table's end are padding."""
    for column, values in zip(jax.tree.leaves(table), jax.tree.leaves(rows), strict=True):
        column[first : first + len(values)] = values[: len(column) - first]


class _Place(NamedTuple):
    """How far the batch has come. It is replaced whole, so Ctrl-C cannot part the two."""

    first: int  # the lanes before it have their results
    chunk: Chunk | None  # of the next lanes, once they have been started


class BatchJob:
    """The `size` lanes of an engine, as work that a `Supervisor` can stop between generations."""

    def __init__(self, engine: Engine, size: int, file: Checkpoint | None) -> None:
        run = engine.template
        result = engine.result_template
        kept = bytes_of(result) + (0 if file is None else 2 * bytes_of(run))
        remedy = "split it into several batches"
        checks.fits(f"a batch of {size:,} runs", size * kept, remedy, hardware.host_memory())
        self._engine = engine
        self._size = size
        self._file = file
        self._planned = int(engine.plan.rules.planned)
        self.total: int | None = size * self._planned
        self._place = _Place(0, None)
        self._results = _table(result, size)
        self._statuses = np.zeros(size, np.int32)
        self._states: Any = None  # of the first `_n_kept` lanes, from `_place.first` on at least
        self._n_kept = 0
        if file is not None and file.header:
            stored = file.load(run)
            self._keep(0, stored)

    def _keep(self, first: int, runs: Any) -> None:
        if self._states is None:
            self._states = _table(self._engine.template, self._size)
        _write(self._states, first, runs)
        self._n_kept = max(self._n_kept, min(first + len(runs.generation), self._size))

    def _keep_chunk(self) -> None:
        first, chunk = self._place
        if chunk is not None:
            _write(self._statuses, first, chunk.outlook.status)
            self._keep(first, to_host(chunk.run))

    def _chunk(self) -> Chunk:
        first, chunk = self._place
        if chunk is None:
            chunk = self._engine.start(first)
            if first < self._n_kept:
                lanes = np.minimum(np.arange(first, first + self._engine.width), self._size - 1)
                kept = jax.tree.map(lambda leaf: leaf[lanes[lanes < self._n_kept]], self._states)
                runs = jax.tree.map(np.array, to_host(chunk.run))
                _write(runs, 0, kept)
                chunk = self._engine.resume(runs, first)
            self._place = _Place(first, chunk)
        return chunk

    def _close(self, halt: Status) -> None:
        first = self._place.first
        _write(self._results, first, to_host(self._engine.finish(self._chunk(), halt)))
        if self._file is not None:
            self._keep_chunk()
        self._place = _Place(first + self._engine.width, None)

    def _narrow(self, error: Exception) -> None:
        """The lanes under way wait on the host for their turn in narrower chunks."""
        self._engine.narrow(error)
        self._keep_chunk()
        self._place = _Place(self._place.first, None)

    def advance(self, n_generations: int) -> tuple[bool, int]:
        first = self._place.first
        done = first * self._planned
        try:
            chunk = self._engine.advance(self._chunk(), n_generations)
            self._place = _Place(first, chunk)
            done += int(chunk.outlook.generation[: self._size - first].sum())
            if chunk.has_ended:
                self._close(Status.RUNNING)
        except Exception as error:
            self._narrow(error)
        return self._place.first >= self._size, done

    def save(self) -> None:
        if self._file is None:
            return
        self._keep_chunk()
        if self._n_kept:
            states = jax.tree.map(lambda leaf: leaf[: self._n_kept], self._states)
            self._file.save(states, self._statuses[: self._n_kept], self._engine.shapes)

    def recover(self) -> None:
        """Its place is replaced whole, so there is nothing to do."""

    def result(self, halt: Status) -> Any:
        """After an early halt, the runs not reached are reported as they stand."""
        while self._place.first < self._size:
            try:
                self._close(halt)
            except Exception as error:
                self._narrow(error)
        return self._results
