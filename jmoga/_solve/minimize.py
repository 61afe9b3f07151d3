"""`minimize`: one run."""

import functools
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core import checks
from jmoga._core.arrays import is_traced
from jmoga._core.files import PathLike
from jmoga._core.struct import replace
from jmoga._gradients.descent import GradientSteps
from jmoga._host import calls as host
from jmoga._host.rounds import Rounds
from jmoga._problem.problem import Problem
from jmoga._results.result import Result, Status
from jmoga._search import loop
from jmoga._search.generation import Run
from jmoga._search.plan import Plan, make_plan
from jmoga._solve.supervisor import Supervisor


def checked_devices(devices: Sequence[Any]) -> tuple[Any, ...]:
    listed = list(devices) if np.iterable(devices) else []
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be a list such as jax.devices(), got {devices!r}")
    return tuple(dict.fromkeys(listed))


def spans_hosts(devices: Sequence[Any] | None) -> bool:
    return len({device.process_index for device in devices or ()}) > 1


class _SingleRun:
    def __init__(
        self, plan: Plan, run: Run | None, checkpoint: Checkpoint | None, total: int | None
    ) -> None:
        self.plan, self.run, self.checkpoint, self.total = plan, run, checkpoint, total

    def advance(self, steps: int) -> tuple[bool, int]:
        run, status = loop.advance(self.plan, self.run, np.int32(steps))
        finished, generation = int(status) != Status.RUNNING, int(run.generation)
        # Taken back to the host, a run from several devices can go to any of them again.
        self.run = run if self.plan.devices is None else jax.device_get(run)
        return finished, generation

    def save(self) -> None:
        if self.checkpoint is not None and self.run is not None:
            self.checkpoint.save(self.run)

    def result(self, halt: Status = Status.RUNNING) -> Result:
        if self.run is None:
            raise KeyboardInterrupt  # nothing was evaluated, so there is nothing to return
        return loop.finish(replace(self.plan, devices=None), self.run, np.int32(halt))


class _HostRun(_SingleRun):
    def __init__(self, problem: Problem, executor: Executor | None, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.problem, self.executor, self.rounds = problem, executor, Rounds(self.plan, self.run)

    def advance(self, steps: int) -> tuple[bool, int]:
        """One generation, however many are allowed: the function's time is unknown."""
        rounds, bred = self.rounds, False
        while not bred and rounds.outlook()[0] == Status.RUNNING:
            bred = rounds.outlook()[1] == 0
            x = host.repaired(self.problem, rounds.ask())
            rounds.tell(x, host.evaluate(self.problem, x, self.executor, rounds.n_objectives))
            self.run = rounds.run
        return rounds.outlook()[0] != Status.RUNNING, int(self.run.generation if self.run else 0)


def minimize(
    problem: Problem,
    algorithm: Algorithm | None = None,
    *,
    key: Any,
    generations: Any = None,
    evaluations: Any = None,
    stall: Any = None,
    tolerance: Any = None,
    time_limit: float | None = None,
    initial: Any = None,
    archive: int | None = None,
    history: Mapping[str, Callable[..., Any]] | None = None,
    gradients: GradientSteps | None = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int = 1,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 30.0,
    executor: Executor | None = None,
    devices: Sequence[Any] | None = None,
) -> Result:
    """Searches for the problem's front. It works inside jit, vmap and scan.

    The run stops at the first rule that it meets. Without `generations`, `evaluations` or
    `time_limit`, the budget is 300 generations. Ctrl-C returns what has been found so far.

    Args:
        algorithm: By default `IndicatorGA()`.
        key: An int or a JAX key. The same key gives the same run.
        generations: The first population counts as one.
        evaluations: A budget that is never exceeded; only whole generations run.
        stall: Stop after this many generations in a row add no point to the front.
        tolerance: Stop once 20 generations move the front by less than this share of its range.
        time_limit: Seconds, compilation included.
        initial: Start points in the structure of the space, solutions, or an earlier result.
        archive: Also keep this many of the best points of the whole run. On a constrained problem
            it is on by default for `NPGA` and with a `Penalty`, which can lose feasible points; 0
            turns it off.
        history: Names mapped to `indicator(objectives, mask=mask)`, computed on the device for each
            generation's feasible front, with every objective minimised.
        gradients: Let children take gradient steps before they are evaluated.
        callback: Gets the result so far every `callback_every` generations; True stops the run.
        progress: Show a progress bar.
        checkpoint: A file to resume from if it exists, saved every `checkpoint_seconds` and at the
            end. A larger budget extends a finished run.
        executor: A `concurrent.futures` executor for a `host=True` function.
        devices: Share each generation's evaluations among these devices.
    """
    plan = make_plan(
        problem, algorithm, key, generations=generations, evaluations=evaluations, stall=stall,
        tolerance=tolerance, initial=initial, archive=archive, history=history, gradients=gradients,
        timed=time_limit is not None,
    )  # fmt: skip
    if executor is not None:
        checks.instance("executor", executor, Executor, "concurrent.futures.ThreadPoolExecutor()")
        if not problem.host:
            raise ValueError("executor is for a host=True function; a compiled one takes devices")
    if devices is not None:
        if problem.host:
            raise ValueError("devices is for a compiled function; a host=True one takes executor")
        plan = replace(plan, devices=checked_devices(devices))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, got {callback!r}")
    every = checks.whole("callback_every", callback_every)
    supervisor = Supervisor(time_limit, progress, spans_hosts(plan.devices))

    run = None if problem.host else loop.start(plan)
    if is_traced((plan, run)) and run is not None:
        needs_host = {
            "time_limit": time_limit,
            "callback": callback,
            "progress": progress,
            "checkpoint": checkpoint,
        }
        for name in filter(needs_host.get, needs_host):
            raise ValueError(f"{name} cannot be used inside jit, vmap or scan; see minimize_batch")
        run = loop.advance(plan, run, np.int32(checks.MAX_COUNT))[0]
        return loop.finish(plan, run, np.int32(Status.RUNNING))

    file = None
    if checkpoint is not None:
        file = Checkpoint(checkpoint, checkpoint_seconds, problem, plan, writes=supervisor.leads)
        run = file.load(run) or run
    if plan.devices is not None:
        run = jax.device_get(run)
    open_ended = time_limit is not None and generations is None and evaluations is None
    make: Any = functools.partial(_HostRun, problem, executor) if problem.host else _SingleRun
    job = make(plan, run, file, None if open_ended or is_traced(plan) else int(plan.rules.planned))
    report = None if callback is None else lambda: callback(job.result())
    return job.result(supervisor.drive(job, file, report, every))
