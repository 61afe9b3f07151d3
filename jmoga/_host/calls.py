"""Calls plain Python functions, here or through an executor, with the user's own JAX settings."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jmoga._host import gathering
from jmoga._problem.layout import Layout
from jmoga._problem.outputs import Outputs, as_batch, listed_sizes, lists_columns, to_outputs
from jmoga._problem.problem import Problem, arguments

_FEW_OBJECTIVES = 4


def _map(
    problem: Problem,
    function: Callable[..., Any],
    items: list[Any],
    seeds: Any,
    executor: Executor | None,
) -> list[Any]:
    extra = arguments(problem)
    keys: Any = [{}] * len(items) if seeds is None else [{"key": int(seed)} for seed in seeds]
    calls = zip(items, keys, strict=True)
    if executor is None:
        return [gathering.snapshot(function(item, *extra, **key)) for item, key in calls]
    futures = [executor.submit(function, item, *extra, **key) for item, key in calls]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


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
    def __init__(
        self, problem: Problem, executor: Executor | None, orientation: Orientation
    ) -> None:
        self.problem, self.executor, self.orientation = problem, executor, orientation
        self.layout = Layout.of(problem.space)

    def __call__(self, x: Any, seeds: Any, n_objectives: int | None) -> Outputs | None:
        """None if every evaluation failed and showed no shapes."""
        problem = self.problem
        if not problem.vectorized:
            outputs = _map(problem, problem.fn, self.layout.points(x, float), seeds, self.executor)
            found = gathering.from_rows(outputs)
            return None if found is None else to_outputs(problem, found, len(x), np)
        parts = self._parts(len(x), n_objectives)
        batches = [self.layout.to_host(x[part], float) for part in parts]
        seeds = None if seeds is None else [seeds[part[0]] for part in parts]
        outputs = _map(problem, problem.fn, batches, seeds, self.executor)
        for output, part in zip(outputs, parts, strict=True):
            self.orientation.learn(output, len(part))
        read = [
            self.orientation.read(problem, output, len(part))
            for output, part in zip(outputs, parts, strict=True)
        ]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *read)

    def _parts(self, size: int, n_objectives: int | None) -> list[Any]:
        parts = np.array_split(np.arange(size), min(size, workers(self.executor) or size))
        square = size == n_objectives if n_objectives else size <= _FEW_OBJECTIVES
        if self.orientation.columns is None and len(parts[-1]) > 1 and (len(parts) > 1 or square):
            # A batch of one row shows which way round a list is.
            kept = np.array_split(np.arange(size - 1), max(len(parts) - 1, 1))
            return [*kept, np.array([size - 1])]
        return parts
