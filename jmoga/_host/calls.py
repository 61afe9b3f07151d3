"""Calls plain Python functions, here or through an executor, with the user's own JAX settings."""

import itertools
import queue
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jmoga._checkpoints.journal import Journal
from jmoga._host import gathering
from jmoga._problem.layout import Layout
from jmoga._problem.outputs import Outputs, as_batch, listed_sizes, lists_columns, to_outputs
from jmoga._problem.problem import Problem, arguments

_FEW_OBJECTIVES = 7


def _completed(
    problem: Problem,
    function: Any,
    items: list[Any],
    seeds: Any,
    executor: Executor | None,
    window: int | None = None,
) -> Iterator[tuple[int, Any]]:
    """Each item's place and output, as they finish. At most `window` calls run at once."""
    extra = arguments(problem)
    keys: Any = [{}] * len(items) if seeds is None else [{"key": int(seed)} for seed in seeds]
    calls = enumerate(zip(items, keys, strict=True))
    if executor is None:
        for place, (item, key) in calls:
            yield place, gathering.snapshot(function(item, *extra, **key))
        return
    running: dict[Any, int] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        for _ in items:
            for place, (item, key) in itertools.islice(
                calls, (window or len(items)) - len(running)
            ):
                running[future := executor.submit(function, item, *extra, **key)] = place
                future.add_done_callback(finished.put)
            future = finished.get()
            yield running.pop(future), future.result()
    except Exception:
        # What the other workers have finished meanwhile is not lost with the error.
        for future in [each for each in running if each.done() and not each.cancelled()]:
            if future.exception() is None:
                yield running.pop(future), future.result()
        raise
    finally:
        for future in running:
            future.cancel()


def _map(
    problem: Problem, function: Any, items: list[Any], seeds: Any, executor: Executor | None
) -> list[Any]:
    if executor is None and seeds is None:  # the usual case, at the least cost for each call
        extra, snapshot = arguments(problem), gathering.snapshot
        return [snapshot(function(item, *extra)) for item in items]
    outputs = dict(_completed(problem, function, items, seeds, executor))
    return [outputs[place] for place in range(len(items))]


def repaired(problem: Problem, layout: Layout, x: Any) -> Any:
    """The repair's rows, which may not be legal yet; NaN where it failed."""
    assert problem.repair is not None
    what = "repair's result"
    if problem.vectorized:
        return layout.from_host(problem.repair(layout.to_host(x, float), *arguments(problem)), what)
    points = _map(problem, problem.repair, layout.points(x, float), None, None)
    kept = [row for row, point in enumerate(points) if point is not None]
    rows = np.full(x.shape, np.nan)
    if kept:
        rows[kept] = layout.from_host(layout.stack([points[row] for row in kept], what), what)
    return rows


def workers(executor: Executor | None) -> int | None:
    """None if the executor does not say."""
    if hasattr(executor, "_client"):  # Dask
        return sum(executor._client.nthreads().values()) or None  # type: ignore[union-attr]
    return 1 if executor is None else getattr(executor, "_max_workers", None)


class Orientation:
    """Whether a list of objectives holds an item for each objective, or for each candidate."""

    def __init__(self, columns: bool | None = None) -> None:
        self.columns = columns

    def learn(self, output: Any, size: int) -> None:
        if self.columns is None or listed_sizes(output) is not None:
            found = lists_columns(output, size)
            self.columns = self.columns if found is None else found

    def read(self, problem: Problem, output: Any, size: int) -> Outputs:
        found = lists_columns(output, size)
        if found is None and self.columns is None:
            raise ValueError(
                f"a list of {size} items of {size} numbers could hold an item per candidate or per "
                "objective; give an array with a row per candidate, or a tuple with an item per "
                "objective"
            )
        evaluation = as_batch(output, np, bool(self.columns if found is None else found))
        return to_outputs(problem, evaluation, size, np)


class Caller:
    """With a `journal`, each call is on disk as it ends, and is never made again."""

    def __init__(
        self,
        problem: Problem,
        executor: Executor | None,
        orientation: Orientation,
        journal: Journal | None,
    ) -> None:
        self.problem, self.executor, self.orientation = problem, executor, orientation
        self.journal, self.layout = journal, Layout.of(problem.space)

    def __call__(self, x: Any, seeds: Any, n_objectives: int | None) -> Outputs | None:
        """None if every evaluation failed and showed no shapes."""
        problem = self.problem
        if self.journal is not None:
            return self._journalled(self.journal, x, seeds, n_objectives)
        if problem.vectorized:
            read = sorted(self._batches(x, seeds, n_objectives), key=lambda pair: pair[0][0])
            return jax.tree.map(
                lambda *leaves: np.concatenate(leaves), *(found for _, found in read)
            )
        outputs = _map(problem, problem.fn, self.layout.points(x, float), seeds, self.executor)
        return gathering.outputs_of(problem, outputs)

    def _batches(
        self, x: Any, seeds: Any, n_objectives: int | None
    ) -> Iterator[tuple[Any, Outputs]]:
        """A vectorised function's outputs, part by part, with each part's rows."""
        problem, parts, waiting = self.problem, self._parts(len(x), n_objectives), []
        batches = [self.layout.to_host(x[part], float) for part in parts]
        seeds = None if seeds is None else [seeds[part[0]] for part in parts]
        for done, (place, output) in enumerate(
            _completed(problem, problem.fn, batches, seeds, self.executor), 1
        ):
            self.orientation.learn(output, len(parts[place]))
            waiting.append((parts[place], output))
            while waiting and (self.orientation.columns is not None or done == len(parts)):
                part, output = waiting.pop()
                yield part, self.orientation.read(problem, output, len(part))

    def _rows(
        self, x: Any, seeds: Any, n_objectives: int | None
    ) -> Iterator[list[tuple[int, Any]]]:
        """For each call as it ends: its rows, each with its own outputs."""
        problem = self.problem
        if problem.vectorized:
            for part, outputs in self._batches(x, seeds, n_objectives):
                yield [(row, gathering.rows_of(outputs, [i])) for i, row in enumerate(part)]
            return
        # A worker gets its next point only once its last is on disk.
        points, window = self.layout.points(x, float), workers(self.executor)
        for row, output in _completed(problem, problem.fn, points, seeds, self.executor, window):
            yield [(row, gathering.outputs_of(problem, [output]))]

    def _journalled(
        self, journal: Journal, x: Any, seeds: Any, n_objectives: int | None
    ) -> Outputs | None:
        labels = [None] * len(x) if seeds is None else seeds.tolist()
        keys = [(row.tobytes(), seed) for row, seed in zip(x, labels, strict=True)]
        todo = [row for row, key in enumerate(keys) if key not in journal.known]
        for rows in (
            self._rows(x[todo], None if seeds is None else seeds[todo], n_objectives)
            if todo
            else ()
        ):
            journal.write([(x[todo[row]], labels[todo[row]], outputs) for row, outputs in rows])
        return gathering.rejoined(self.problem, [journal.known[key] for key in keys])

    def _parts(self, size: int, n_objectives: int | None) -> list[Any]:
        parts = np.array_split(np.arange(size), min(size, workers(self.executor) or size))
        square = size == n_objectives if n_objectives else size <= _FEW_OBJECTIVES
        if self.orientation.columns is None and len(parts[-1]) > 1 and (len(parts) > 1 or square):
            # A batch of one row shows which way round a list is.
            kept = np.array_split(np.arange(size - 1), max(len(parts) - 1, 1))
            return [*kept, np.array([size - 1])]
        return parts
