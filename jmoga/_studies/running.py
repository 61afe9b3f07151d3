"""Runs one cell of a study."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core.contexts import to_host
from jmoga._core.types import HostArray
from jmoga._engine.compiled.engine import Engine
from jmoga._engine.compiled.lanes import Lanes
from jmoga._engine.plan.plan import Plan
from jmoga._engine.results.result import Result
from jmoga._problem.problem import Problem
from jmoga._solve.minimize import minimize, spans_hosts
from jmoga._solve.supervisor import Supervisor

_STAGES = 8


class Runs(NamedTuple):
    """A cell's runs, each seen at a few stages of which the last is its end."""

    objectives: Any  # (stages, runs, rows, m), minimised; NaN off the feasible front
    evaluations: Any  # (stages, runs)
    generations: Any  # (runs,)
    failures: Any
    seconds: Any  # without compilation
    compile_seconds: Any  # of the whole cell
    population_size: Any
    n_variables: Any

    def front(self, run: int, stage: int = -1) -> HostArray:
        f = self.objectives[stage, run].astype(float)
        return f[~np.isnan(f[:, 0])]


@contextlib.contextmanager
def _compiling() -> Iterator[Callable[[], float]]:
    """Gives a function for the seconds that JAX has spent tracing and compiling since."""
    spans: list[tuple[float, float]] = []

    def listen(event: str, duration_secs: float, **details: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((time.monotonic() - duration_secs, time.monotonic()))

    def total() -> float:
        seconds = 0.0
        reached = -np.inf
        for start, end in sorted(spans):  # they nest, and overlap between threads
            seconds = seconds + max(end - max(start, reached), 0)
            reached = max(reached, end)
        return seconds

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield total
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def _stages(plan: Plan) -> HostArray:
    return np.unique(
        np.ceil(np.linspace(0, 1, _STAGES + 1)[1:] ** 1.5 * int(plan.rules.planned))
    ).astype(int)


def _seen(result: Result) -> tuple[Any, Any]:
    f, mask, _ = jax.device_get(result)._for_indicators()
    return np.where(mask[..., None], f, np.nan), np.asarray(result.evaluations)


def _through_stages(
    engine: Engine, first: int, compiling: Callable[[], float]
) -> tuple[list[Any], list[Result], float]:
    """For one chunk of lanes: what its stages showed, its results, and its seconds."""
    chunk = engine.start(first)
    seen = []
    seconds = 0.0
    for steps in np.diff(_stages(engine.plan), prepend=0):
        began = time.monotonic()
        compiled = compiling()
        chunk = engine.advance(chunk, int(steps))
        seconds += time.monotonic() - began - (compiling() - compiled)
        result = to_host(engine.finish(chunk))
        seen.append(_seen(result))
    return [np.stack(part) for part in zip(*seen, strict=True)], list(result), seconds


def _in_lanes(
    plan: Plan, words: HostArray, compiling: Callable[[], float]
) -> tuple[Any, list[Result], Any]:
    lanes = Lanes([plan], words)
    engine = Engine(plan, lanes, jax.devices())
    engine.plan_memory(Supervisor(None, False, spans_hosts(jax.devices())).least)
    chunks = []
    first = 0
    while first < lanes.size:
        try:
            chunks.append(_through_stages(engine, first, compiling))
            first += engine.width
        except Exception as error:
            engine.narrow(error)
    stages = [
        np.concatenate(part, axis=1)[:, : lanes.size]
        for part in zip(*(c[0] for c in chunks), strict=True)
    ]
    results = [result for chunk in chunks for result in chunk[1]][: lanes.size]
    return stages, results, np.full(lanes.size, sum(chunk[2] for chunk in chunks) / lanes.size)


def _one_by_one(
    solve: Callable[..., Result], plan: Plan, words: HostArray, compiling: Callable[[], float]
) -> tuple[Any, list[Result], Any]:
    stages = _stages(plan)
    every = []
    results = []
    seconds = []
    for key in words:
        seen: list[Any] = []

        def watch(result: Result, seen: list[Any] = seen) -> None:
            if int(result.generations) in stages[:-1]:
                seen.append(_seen(result))

        began = time.monotonic()
        compiled = compiling()
        results.append(solve(key=key, callback=watch))
        seconds.append(time.monotonic() - began - (compiling() - compiled))
        if results[-1].status == "interrupted":
            raise KeyboardInterrupt
        every.append(seen + [_seen(results[-1])] * (len(stages) - len(seen)))
    parts = [
        np.array([[stage[part] for stage in run] for run in every]).swapaxes(0, 1)
        for part in (0, 1)
    ]
    return parts, results, np.array(seconds)


def run_cell(
    problem: Problem, algorithm: Any, plan: Plan, words: HostArray, budget: dict[str, Any]
) -> tuple[Runs, list[Result]]:
    def solve(**options: Any) -> Result:
        return minimize(problem, algorithm, **options, **budget)

    with _compiling() as compiling:
        if problem.host:
            stages, results, seconds = _one_by_one(solve, plan, words, compiling)
        else:
            stages, results, seconds = _in_lanes(plan, words, compiling)
    counts = (np.array([getattr(r, name) for r in results]) for name in ("generations", "failures"))
    runs = Runs(*stages, *counts, seconds, compiling(), plan.size, plan.problem.layout.size)  # type: ignore[call-arg]
    return runs, results
