"""`minimize`: one run."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._core import checks
from jmoga._core.arrays import held_fixed, is_traced
from jmoga._core.contexts import on_any_mesh, resident, staging, without_mesh
from jmoga._core.files import PathLike
from jmoga._core.struct import replace
from jmoga._core.types import Count, Indicators, KeyLike, Number, PyTree
from jmoga._core.warning_kinds import ResultWarning
from jmoga._engine.gradients.envelope import with_slopes
from jmoga._engine.gradients.settings import GradientSteps
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.plan.plan import Plan
from jmoga._engine.results import messages
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import loop
from jmoga._engine.search.planning import checked_problem, make_plan
from jmoga._engine.search.sameness import Probe
from jmoga._host.dispatch import Calling, Dispatcher
from jmoga._host.job import HostJob
from jmoga._host.run import HostRun
from jmoga._problem.problem import Problem
from jmoga._solve.jobs import CompiledJob
from jmoga._solve.supervisor import Supervisor
from jmoga._storage.checkpoints.checkpoint import opened
from jmoga._storage.checkpoints.resuming import begun_with


def checked_devices(devices: Sequence[Any]) -> tuple[Any, ...]:
    listed = list(devices) if np.iterable(devices) else []
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be a list such as jax.devices(), got {devices!r}")
    return tuple(dict.fromkeys(listed))


def spans_hosts(devices: Sequence[Any] | None) -> bool:
    return len({device.process_index for device in devices or ()}) > 1


def _check_places(problem: Problem, devices: Any, **on_host: Any) -> None:
    if problem.host:
        if devices is not None:
            raise ValueError("devices is for a compiled function; a host=True one takes executor")
        return
    for name, value in on_host.items():
        if value is not None and value is not False:
            other = {"executor": "devices", "workers": "devices", "known": "initial"}.get(name)
            instead = f"; a compiled one takes {other}" if other else ""
            raise ValueError(f"{name} is for a host=True function{instead}")


def _inside_jax(plan: Plan, **needs_host: Any) -> Result:
    for name, value in needs_host.items():
        if value:
            raise ValueError(f"{name} cannot be used inside jit, vmap or scan; see minimize_batch")

    plan = resident(plan)
    result = on_any_mesh(loop.whole_run, held_fixed(plan))
    return replace(result, _points=with_slopes(plan.problem, result._points))


def _with_findings(problem: Problem, plan: Plan, result: Result) -> Result:
    """What a compiled run's constraints show when a few points are evaluated again."""
    violation = np.asarray(result.violation)
    if plan.devices is not None or violation.min() == np.inf:
        return result
    with without_mesh():
        if violation.min() > 0:
            x = np.asarray(result._points.x)[violation.argmin()]
            return result._with(broken=Probe(problem, plan).broken(x))
        is_pure = not any(each.program.jaxpr.effects for each in plan.problem.function.values())
        if plan.problem.output_shapes().equalities.shape[1] and is_pure and not problem.repair:
            return result._with(always_met=Probe(problem, plan).always_met())
    return result


@checks.explaining_keywords
def minimize(
    problem: Problem,
    algorithm: Algorithm | None = None,
    *,
    key: KeyLike,
    generations: Count | None = None,
    evaluations: Count | None = None,
    stall: Count | None = None,
    tolerance: Number | None = None,
    time_limit: float | None = None,
    initial: PyTree = None,
    archive: int | None = None,
    history: Indicators | None = None,
    gradients: GradientSteps | None = None,
    callback: Callable[[Result], Any] | None = None,
    callback_every: int = 1,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 30.0,
    executor: Executor | None = None,
    devices: Sequence[jax.Device] | None = None,
    workers: int | None = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    catch: type[BaseException] | tuple[type[BaseException], ...] | None = None,
    known: PyTree = None,
) -> Result:
    """Searches for the Pareto front of a problem: the best trade-offs between its objectives.

    The run stops at the first rule that it meets, and Ctrl-C returns what has been found so far.
    For a function that is written in JAX, the whole run is a pure function, so it works inside
    `jit`, `vmap`, `scan` and `grad`.

    Args:
        problem: A `Problem`, or a pymoo problem.
        algorithm: By default `IndicatorGA()`. For a host function with a budget of under 30,000
            `evaluations`, `SurrogateGA` chooses the first 500 points.
        key: An int or a JAX key. The same key gives the same run.
        generations: The most generations; the first population counts as one. By default 300,
            unless there is another budget.
        evaluations: The most calls of the function. Only whole generations run, so it is never
            exceeded. By default there is no limit.
        stall: Stop after this many generations in a row have added no point to the front. Off by
            default.
        tolerance: Stop once 20 generations move the front by less than this share of its range,
            such as 0.001. Off by default.
        time_limit: Stop after this many seconds, compilation included. Off by default.
        initial: Start points, which take the place of random ones in the first generation. They can
            be in the structure of the space, solutions, an earlier result, or a table with a column
            for each variable (a CSV file's path, a DataFrame or a mapping).
        archive: Also keep this many of the best points of the whole run. By default there is one
            only where the algorithm can lose feasible points: with a `Penalty`, and for `NPGA` on a
            constrained or noisy problem. 0 turns it off.
        history: Indicators to record in every generation, by name. Each is called as
            `indicator(objectives, mask=mask)` on the feasible front, with all objectives minimised.
        gradients: Let children take gradient steps before they are evaluated. Off by default.
        callback: A function that gets the result so far. If it returns True, the run stops.
        callback_every: Generations between two calls of the `callback`; by default 1.
        progress: Show a progress bar. Off by default.
        checkpoint: A file that the run is saved to, and resumes from if it exists. A larger budget
            extends a finished run. A host function's calls are saved as they end.
        checkpoint_seconds: Seconds between two saves; by default 30. There is also one at the end.
        executor: A `concurrent.futures` executor that makes the calls of a host function.
        devices: JAX devices that share each generation's evaluations. By default one device does
            all.
        workers: Call a host function in so many processes, which jmoga starts and ends. By default
            it is called in this process.
        asynchronous: Give a free worker a new point at once, without waiting for the generation to
            end. The run then depends on timing. Off by default.
        timeout: Seconds after which a call of a host function is a failed evaluation. Off by
            default.
        catch: Exceptions of a host function that count as failed evaluations. Any other ends the
            run.
        known: Points whose outputs are known, which cost a host run no call and no budget: a
            result, solutions, a table as `to_csv` writes it, or a list of these.

    Returns:
        The `Result`. Its `front()` holds the solutions.

    Raises:
        TypeError: If an argument has the wrong type, or JAX cannot trace the function.
        ValueError: If a setting is out of range, or does not suit this problem or algorithm.
        CheckpointError: If the checkpoint is damaged, or belongs to another run.

    Example:
        >>> import jmoga
        >>> problem = jmoga.Problem(lambda x: [x**2, (x - 1) ** 2], jmoga.Real(-2, 2))
        >>> front = jmoga.minimize(problem, jmoga.NSGA2(20), key=0, generations=30).front()
        >>> round(float(front.knee().x), 1)
        0.5
    """
    problem = checked_problem(problem)
    calling = Calling(executor, workers, timeout, catch)
    asynchronous = checks.flag("asynchronous", asynchronous)
    _check_places(
        problem, devices, executor=executor, workers=workers, asynchronous=asynchronous,
        timeout=timeout, catch=catch, known=known,
    )  # fmt: skip
    if asynchronous:
        calling.require_capacity("asynchronous")
    devices = None if devices is None else checked_devices(devices)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, got {callback!r}")
    every = checks.whole("callback_every", callback_every)
    supervisor = Supervisor(time_limit, progress, spans_hosts(devices))
    options = RunOptions.among(locals(), time_limit=supervisor.time_limit)
    with contextlib.ExitStack() as stack:
        path = None if staging() else checkpoint
        file = stack.enter_context(opened(path, checkpoint_seconds, supervisor.leads))
        job: HostJob | CompiledJob
        if problem.host:
            width = None if asynchronous else calling.capacity
            run = HostRun(problem, algorithm, key, file, options, width, known)
            # With a journal, a worker gets its next point only once its last is on disk.
            dispatcher = Dispatcher(problem, calling, supervisor.deadline, file is not None)
            job = HostJob(run, stack.enter_context(dispatcher), asynchronous)
        else:
            plan = make_plan(problem, begun_with(file, algorithm), key, options)
            if is_traced(plan) or staging():
                needs_host = {"time_limit": time_limit, "callback": callback, "progress": progress}
                return _inside_jax(plan, **needs_host, checkpoint=checkpoint)
            job = CompiledJob(problem, plan, file, options.timed)
        if file is not None and callback is None:  # a callback's changes are the user's
            stack.callback(file.match.identity.accept_own_changes)
        if time_limit is not None and generations is None and evaluations is None:
            job.total = None
        report = None if callback is None else lambda: callback(job.result())
        halt = supervisor.drive(job, file, report, every)
        try:
            result = job.result(halt)
        except KeyboardInterrupt:  # a first Ctrl-C must not cost the whole run
            if halt == Status.INTERRUPTED:
                raise
            result = job.result(halt)
    result = result if problem.host else _with_findings(problem, plan, result)
    if advice := messages.advice(result):
        checks.warn(advice, ResultWarning)
    return result
