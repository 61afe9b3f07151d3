"""`minimize_batch`: many runs, in chunks that fit, on all devices."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._batches.grid import checked_grid, expand
from jmoga._batches.lanes import Lanes
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core import checks
from jmoga._core.arrays import is_traced
from jmoga._core.files import PathLike
from jmoga._core.random import key_words
from jmoga._core.struct import replace
from jmoga._gradients.descent import GradientSteps
from jmoga._problem.problem import Problem
from jmoga._problem.variables import Options
from jmoga._results.batch import Batch
from jmoga._results.result import Status
from jmoga._search import loop
from jmoga._search.plan import WORKING_COPIES, checked_algorithm, make_plan
from jmoga._solve.minimize import checked_devices, minimize, spans_hosts
from jmoga._solve.supervisor import Supervisor


def _to_host(tree: Any) -> Any:
    if all(getattr(leaf, "is_fully_addressable", True) for leaf in jax.tree.leaves(tree)):
        return jax.device_get(tree)
    from jax.experimental import multihost_utils

    return multihost_utils.process_allgather(tree, tiled=True)


def _bytes(shapes: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))


def _table(shapes: Any, size: int) -> Any:
    return jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape), leaf.dtype), shapes)


def _write(table: Any, first: int, rows: Any) -> None:
    """Rows past the table's end are padding."""
    for column, values in zip(jax.tree.leaves(table), jax.tree.leaves(rows), strict=True):
        column[first : first + len(values)] = values[: len(column) - first]


class _Chunks:
    """Works through the lanes a chunk at a time; only results, and states to save, are kept."""

    def __init__(
        self, lanes: Lanes, plan: Any, checkpoint: Checkpoint | None, supervisor: Supervisor
    ) -> None:
        self.lanes, self.checkpoint, self.planned = lanes, checkpoint, int(plan.rules.planned)
        run = loop.start.eval_shape(plan)
        result = loop.finish.eval_shape(plan, run, np.int32(0))
        kept = _bytes(result) + (0 if checkpoint is None else 2 * _bytes(run))
        remedy = "split it into several batches"
        checks.fits(
            f"a batch of {lanes.size:,} runs", lanes.size * kept, remedy, checks.host_memory()
        )
        self.results = _table(result, lanes.size)
        self.total: int | None = lanes.size * self.planned
        self.states, self.begun = None, 0
        if checkpoint is not None:
            self.states, stored = _table(run, lanes.size), checkpoint.load(run)
            if stored is not None:
                _write(self.states, 0, stored)
                self.begun = len(stored.generation)
        self.width = supervisor.agreed(lanes.width(WORKING_COPIES * _bytes(run)))[0]
        self.first, self.own, self.runs = 0, None, None

    def _open(self) -> None:
        index = np.minimum(np.arange(self.first, self.first + self.width), self.lanes.size - 1)
        self.own = self.lanes.own(index)
        runs = self.lanes.call(loop.start, self.own)
        if self.first < self.begun:
            runs = jax.tree.map(np.array, _to_host(runs))
            _write(runs, 0, jax.tree.map(lambda leaf: leaf[index[index < self.begun]], self.states))
            runs = self.lanes.place(runs)
        self.runs = runs

    def _keep_states(self) -> None:
        if self.states is not None and self.runs is not None:
            _write(self.states, self.first, _to_host(self.runs))
            self.begun = max(self.begun, min(self.first + self.width, self.lanes.size))

    def _close(self, halt: Status) -> None:
        results = self.lanes.call(loop.finish, self.own, self.runs, common=(np.int32(halt),))
        _write(self.results, self.first, _to_host(results))
        self._keep_states()
        self.runs, self.first = None, self.first + self.width

    def advance(self, steps: int) -> tuple[bool, int]:
        if self.runs is None:
            self._open()
        runs, status = self.lanes.advance(self.own, self.runs, steps)
        status, generation = _to_host((status, runs.generation))
        self.runs = runs
        done = self.first * self.planned + int(generation[: self.lanes.size - self.first].sum())
        if np.all(status != Status.RUNNING):
            self._close(Status.RUNNING)
        return self.first >= self.lanes.size, done

    def save(self) -> None:
        self._keep_states()
        if self.checkpoint is not None and self.begun:
            self.checkpoint.save(jax.tree.map(lambda leaf: leaf[: self.begun], self.states))

    def finish(self, halt: Status) -> Any:
        """After an early halt, the runs not reached are reported as they stand."""
        while self.first < self.lanes.size:
            if self.runs is None:
                self._open()
            self._close(halt)
        return self.results


def _keys(key: Any, runs: int | None) -> Any:
    words: Any = np.asarray(key_words(key))
    if words.ndim == 2 and len(words) and runs in (None, len(words)):
        return words
    if words.ndim != 1 or runs is None:
        raise ValueError("give one key and the number of runs, or a 1-D array with one key per run")
    typed = jax.random.wrap_key_data(words, impl="threefry2x32" if len(words) == 2 else "rbg")
    return np.asarray(key_words(jax.random.split(typed, checks.whole("runs", runs, 1, 10**8))))


def minimize_batch(
    problem: Problem,
    algorithm: Algorithm | None = None,
    *,
    key: Any,
    runs: int | None = None,
    grid: Mapping[str, Any] | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    stall: int | None = None,
    tolerance: float | None = None,
    initial: Any = None,
    archive: int | None = None,
    history: Mapping[str, Callable[..., Any]] | None = None,
    gradients: GradientSteps | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 30.0,
    devices: Sequence[Any] | None = None,
) -> Batch:
    """Runs every setting of a grid with every key, in chunks that fit, on all devices.

    Run `i` uses `jax.random.split(key, runs)[i]`; or pass an array of keys and no `runs`. `grid`
    maps dotted names to lists of values. A name is a number of the algorithm, such as
    `"encoding.crossover_rate"`, or starts with `"params"` or `"space"`. `devices` defaults to all,
    on every host. The other arguments are `minimize`'s. A `host=True` problem runs one run after
    another, without a checkpoint.
    """
    if is_traced((problem, algorithm, key, initial, generations, evaluations)):
        raise ValueError(
            "minimize_batch cannot run inside jit or vmap; use vmap over minimize there"
        )
    checks.instance("problem", problem, Problem, "jmoga.Problem(fn, space)")
    words, settings = _keys(key, runs), checked_grid(grid)
    shape = (*map(len, settings.values()), len(words))
    checks.whole("the number of settings in the grid", math.prod(shape[:-1]), 1, checks.MAX_ROWS)
    combinations = expand(problem, checked_algorithm(algorithm), settings)
    options: dict[str, Any] = {
        "generations": generations, "evaluations": evaluations, "stall": stall,
        "tolerance": tolerance, "initial": initial, "archive": archive, "history": history,
        "gradients": gradients,
    }  # fmt: skip
    if problem.host:
        if checkpoint is not None or devices is not None:
            raise ValueError("a batch of a host=True function takes no checkpoint and no devices")
        results = _one_by_one(combinations, words, {**options, "progress": progress})
    else:
        devices = checked_devices(jax.devices() if devices is None else devices)
        plans = [make_plan(*pair, words[0], **options) for pair in combinations]
        supervisor, file = Supervisor(None, progress, spans_hosts(devices)), None
        if checkpoint is not None:
            batch = [words, list(settings.items())]
            file = Checkpoint(
                checkpoint,
                checkpoint_seconds,
                combinations[0][0],
                plans[0],
                batch,
                writes=supervisor.leads,
            )
        chunks = _Chunks(Lanes(plans, words, devices), plans[0], file, supervisor)
        results = chunks.finish(supervisor.drive(chunks, file))
    results = jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)
    tried = tuple((name, Options(values)) for name, values in settings.items())
    return Batch(**vars(results), _grid=tried)


def _one_by_one(combinations: list[Any], words: Any, options: dict[str, Any]) -> Any:
    results: list[Any] = []
    for pair in combinations:
        for key in words:
            if results and results[-1].status == "interrupted":
                results.append(_unstarted(results[-1]))
            else:
                results.append(minimize(*pair, key=key, **options))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


def _unstarted(like: Any) -> Any:
    empty = jax.tree.map(np.zeros_like, like)
    history = jax.tree.map(lambda values: values + np.nan, empty.history)
    points = like._points.blank(like._points.size)
    return replace(empty, _points=points, _status=like._status, history=history)
