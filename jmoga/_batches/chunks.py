"""Works through a batch's lanes a chunk at a time, keeping only results, and states to save."""

from typing import Any

import jax
import numpy as np

from jmoga._batches.lanes import Lanes
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core import checks
from jmoga._core.arrays import bytes_of
from jmoga._results.status import Status
from jmoga._search import loop
from jmoga._solve.supervisor import Supervisor


def to_host(tree: Any) -> Any:
    if all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(tree)):
        return jax.device_get(tree)
    from jax.experimental import multihost_utils

    return multihost_utils.process_allgather(tree, tiled=True)


def _table(shapes: Any, size: int) -> Any:
    return jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape), leaf.dtype), shapes)


def _write(table: Any, first: int, rows: Any) -> None:
    """Rows past the table's end are padding."""
    for column, values in zip(jax.tree.leaves(table), jax.tree.leaves(rows), strict=True):
        column[first : first + len(values)] = values[: len(column) - first]


class Chunks:
    def __init__(
        self, lanes: Lanes, plan: Any, checkpoint: Checkpoint | None, supervisor: Supervisor
    ) -> None:
        self.lanes, self.checkpoint, self.planned = lanes, checkpoint, int(plan.rules.planned)
        run = lanes.template
        result = jax.eval_shape(lambda run: loop.finish(plan, run, np.int32(0)), run)
        kept = bytes_of(result) + (0 if checkpoint is None else 2 * bytes_of(run))
        remedy = "split it into several batches"
        checks.fits(
            f"a batch of {lanes.size:,} runs", lanes.size * kept, remedy, checks.host_memory()
        )
        self.results = _table(result, lanes.size)
        self.total: int | None = lanes.size * self.planned
        self.states, self.begun = None, 0
        self.statuses, self.shapes = np.zeros(lanes.size, np.int32), plan.problem.output_shapes()
        if checkpoint is not None:
            self.states = _table(run, lanes.size)
            if checkpoint.header:
                stored = checkpoint.load(run)
                _write(self.states, 0, stored)
                self.begun = len(stored.generation)
        self.width = supervisor.agreed(lanes.width())[0]
        self.first, self.own, self.runs = 0, None, None

    def _open(self) -> None:
        index = np.minimum(np.arange(self.first, self.first + self.width), self.lanes.size - 1)
        self.own = self.lanes.own(index)
        runs = self.lanes.start(self.own)
        if self.first < self.begun:
            runs = jax.tree.map(np.array, to_host(runs))
            _write(runs, 0, jax.tree.map(lambda leaf: leaf[index[index < self.begun]], self.states))
        self.runs = runs

    def _keep_states(self) -> None:
        if self.states is not None and self.runs is not None:
            _write(self.states, self.first, to_host(self.runs))
            self.begun = max(self.begun, min(self.first + self.width, self.lanes.size))

    def _close(self, halt: Status) -> None:
        results = self.lanes.finish(self.own, self.runs, halt)
        _write(self.results, self.first, to_host(results))
        self._keep_states()
        self.runs, self.first = None, self.first + self.width

    def advance(self, steps: int) -> tuple[bool, int]:
        if self.runs is None:
            self._open()
        runs, status = self.lanes.advance(self.own, self.runs, steps)
        status, generation = to_host((status, runs.generation))
        self.runs = runs
        _write(self.statuses, self.first, status)
        done = self.first * self.planned + int(generation[: self.lanes.size - self.first].sum())
        if np.all(status != Status.RUNNING):
            self._close(Status.RUNNING)
        return self.first >= self.lanes.size, done

    def save(self) -> None:
        self._keep_states()
        if self.checkpoint is not None and self.begun:
            states, statuses = jax.tree.map(
                lambda leaf: leaf[: self.begun], (self.states, self.statuses)
            )
            self.checkpoint.save(states, statuses, self.shapes)

    def finish(self, halt: Status) -> Any:
        """After an early halt, the runs not reached are reported as they stand."""
        while self.first < self.lanes.size:
            if self.runs is None:
                self._open()
            self._close(halt)
        return self.results
