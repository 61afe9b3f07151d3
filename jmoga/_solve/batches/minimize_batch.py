"""`minimize_batch`: many runs, in chunks that fit, on all devices."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._core import checks
from jmoga._core.arrays import is_key, is_traced
from jmoga._core.contexts import staging, without_mesh
from jmoga._core.files import PathLike
from jmoga._core.random import key_words
from jmoga._core.struct import replace
from jmoga._core.types import AnyArray, HostArray, Indicators, KeyLike, PyTree
from jmoga._engine.compiled.engine import Engine
from jmoga._engine.compiled.lanes import Lanes
from jmoga._engine.gradients.settings import GradientSteps
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.results.batch import Batch
from jmoga._engine.results.findings import Findings
from jmoga._engine.search.planning import checked_algorithm, checked_problem, make_plan
from jmoga._host.choosing import for_whole_run
from jmoga._problem.problem import Problem
from jmoga._problem.tracing.tracing import at_one_moment
from jmoga._problem.variables import Options
from jmoga._solve.batches.grid import checked_grid, expand
from jmoga._solve.batches.job import BatchJob
from jmoga._solve.minimize import checked_devices, minimize, spans_hosts
from jmoga._solve.supervisor import Supervisor
from jmoga._storage.checkpoints import version_1
from jmoga._storage.checkpoints.checkpoint import Checkpoint, opened
from jmoga._storage.checkpoints.matching import describe_batch
from jmoga._storage.checkpoints.resuming import begun_with


def keys_of(key: Any, runs: int | None) -> Any:
    words: Any = np.asarray(key_words(key))
    if words.ndim == 2 and len(words) and runs in (None, len(words)):
        return words
    if words.ndim != 1 or runs is None:
        raise ValueError("give one key and the number of runs, or a 1-D array with one key per run")
    kind = jax.random.key_impl(key) if is_key(key) else "threefry2x32"
    if not is_key(key) and len(words) == 4:  # a raw key is of the default kind, if that fits
        kind = jax.default_prng_impl.value if "2x32" not in jax.default_prng_impl.value else "rbg"
    typed = jax.random.wrap_key_data(words, impl=kind)
    return np.asarray(key_words(jax.random.split(typed, checks.whole("runs", runs, 1, 10**8))))


def _stored_keys(file: Checkpoint, key: Any, words: HostArray, grid: Any) -> Any:
    """The keys with which the file's batch began, if version 1 split them differently."""
    own = np.asarray(key_words(key))
    if file.header.get("began_with") == 1 and own.shape == (4,):
        older = version_1.split_keys(own, len(words))
        return older if describe_batch(older, grid) == file.setting("batch") else words
    return words


@checks.explaining_keywords
def minimize_batch(
    problem: Problem,
    algorithm: Algorithm | None = None,
    *,
    key: KeyLike,
    runs: int | None = None,
    grid: Mapping[str, Collection[Any] | AnyArray] | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    stall: int | None = None,
    tolerance: float | None = None,
    initial: PyTree = None,
    archive: int | None = None,
    history: Indicators | None = None,
    gradients: GradientSteps | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 30.0,
    devices: Sequence[jax.Device] | None = None,
) -> Batch:
    """Makes many independent runs at once: every setting of a grid with every key.

    The runs are vectorised, in chunks that fit memory, and spread over all devices. A `host=True`
    problem runs one run after another, and takes no checkpoint.

    Args:
        problem: A `Problem`.
        algorithm: By default `IndicatorGA()`.
        key: An int or a JAX key; run `i` uses `jax.random.split(key, runs)[i]`. Or an array with
            one key for each run.
        runs: The number of runs for each setting. Leave it out with an array of keys.
        grid: Lists of values to try, by dotted name. A name is a number of the algorithm, such as
            `"encoding.crossover_rate"`, or starts with `"params"`, `"space"` or `"goals"`. Every
            combination runs. By default there is one setting.
        generations: As for `minimize`.
        evaluations: As for `minimize`.
        stall: As for `minimize`.
        tolerance: As for `minimize`.
        initial: As for `minimize`.
        archive: As for `minimize`.
        history: As for `minimize`.
        gradients: As for `minimize`.
        progress: As for `minimize`.
        checkpoint: As for `minimize`.
        checkpoint_seconds: As for `minimize`.
        devices: The JAX devices that share the runs; by default all, on every host.

    Returns:
        A `Batch` in host memory, with one axis for each name in the grid, and a last one for the
        runs.

    Raises:
        ValueError: Inside `jit` or `vmap`; if a name of the grid is unknown; if one run does not
            fit in memory; and as for `minimize`.

    Example:
        >>> import jmoga
        >>> problem, algorithm = jmoga.problems.zdt1(5), jmoga.NSGA2(20)
        >>> grid = {"encoding.crossover_rate": [0.5, 0.9]}
        >>> batch = jmoga.minimize_batch(problem, algorithm, key=0, runs=10, grid=grid)
        >>> batch.shape
        (2, 10)
    """
    if staging() or is_traced((problem, algorithm, key, initial, generations, evaluations)):
        raise ValueError(
            "minimize_batch cannot run inside jit or vmap; use vmap over minimize there"
        )
    problem = checked_problem(problem)
    with without_mesh():
        words = keys_of(key, runs)
        settings = checked_grid(grid)
    tried = tuple((name, Options(values)) for name, values in settings.items())
    shape = (*map(len, settings.values()), len(words))
    checks.whole("the number of settings in the grid", math.prod(shape[:-1]), 1, checks.MAX_ROWS)
    options = RunOptions.among(locals(), devices=None)  # here they share the runs
    if problem.host and algorithm is None:
        algorithm = for_whole_run(problem, options)
    combinations: Any = expand(problem, checked_algorithm(algorithm), settings)
    if problem.host:
        if checkpoint is not None or devices is not None:
            raise ValueError("a batch of a host=True function takes no checkpoint and no devices")
        if algorithm is None and all(re.match("params|space|goals", name) for name in settings):
            combinations = [(posed, None) for posed, _ in combinations]
        results = _one_by_one(combinations, words, options, progress)
    else:
        devices = checked_devices(jax.devices() if devices is None else devices)
        supervisor = Supervisor(None, progress, spans_hosts(devices))
        with without_mesh(), opened(checkpoint, checkpoint_seconds, supervisor.leads) as file:
            if file is not None:
                words = _stored_keys(file, key, words, tried)
                combinations = [(posed, begun_with(file, each)) for posed, each in combinations]
            with at_one_moment():
                plans = [make_plan(p, a, words[0], options) for p, a in combinations]
            if file is not None:
                posed = [(pair[0], plan) for pair, plan in zip(combinations, plans, strict=True)]
                file.bind(posed, words, tried)
            lanes = Lanes(plans, words)
            engine = Engine(plans[0], lanes, devices)
            job = BatchJob(engine, lanes.size, file)
            engine.plan_memory(supervisor.least)
            results = job.result(supervisor.drive(job, file))
    results = jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)
    fields = vars(results) | {"_attached": Findings()}  # they are of single runs
    return Batch(**fields, _grid=tried)


def _one_by_one(combinations: list[Any], words: Any, options: RunOptions, progress: bool) -> Any:
    given = options.as_keywords()
    results: list[Any] = []
    for pair in combinations:
        for key in words:
            if results and results[-1].status == "interrupted":
                results.append(_unstarted(results[-1]))
            else:
                results.append(minimize(*pair, key=key, progress=progress, **given))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


def _unstarted(like: Any) -> Any:
    empty = jax.tree.map(np.zeros_like, like)
    points = replace(empty._points, violation=empty.violation + np.inf)
    return replace(empty, _points=points, _status=like._status)
