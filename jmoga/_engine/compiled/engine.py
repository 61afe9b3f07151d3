"""The one driver of compiled runs, under `minimize`, `minimize_batch` and `study`.

It alone chooses between steps and the fused loop, places arrays, and decides how many runs go at
once. A single run is a batch without a lane axis.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoga._core import checks, hardware, programs
from jmoga._core.arrays import bytes_of, n_blocks
from jmoga._core.contexts import placed, resident, to_host, with_these_settings, without_mesh
from jmoga._engine.compiled import memory
from jmoga._engine.compiled.fused import FusedLanes, FusedRun, home_of
from jmoga._engine.compiled.lanes import Lanes
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import loop
from jmoga._engine.search.phase_programs import on_default_cpu
from jmoga._engine.search.phases import Outlook
from jmoga._engine.search.stepper import Stepper

_CPU_LANES = 32  # more only spill a CPU's caches
_MEMORY_SHARE = 0.6  # of what is free, since an allocator's memory is seldom in one piece


class Chunk(NamedTuple):
    """Runs that advance together: a single one, or lanes along the first axis of every array."""

    own: Any  # what the lanes do not share; None for a single run
    run: Run
    outlook: Outlook

    @property
    def has_ended(self) -> bool:
        return bool(np.all(self.outlook.status != Status.RUNNING))


def _outlook(status: Any, generation: Any) -> Outlook:
    """Where no step has looked ahead."""
    status, generation = to_host((status, generation))
    return Outlook(status, np.zeros_like(status), generation, np.zeros_like(status))


class Engine:
    """For one run of a plan, or for `lanes` of such plans on these `devices`.

    A `timed` run starts no compilation that was not due from the beginning. `width` is the number
    of lanes in a chunk, which `plan_memory` sets and `narrow` reduces.
    """

    def __init__(
        self,
        plan: Plan,
        lanes: Lanes | None = None,
        devices: Sequence[Any] = (),
        timed: bool = False,
    ) -> None:
        self.lanes = lanes
        self.shapes = plan.problem.output_shapes()
        self.width = 1
        self._timed = timed
        self._threads = 1
        self._fused: FusedRun | FusedLanes
        if lanes is None:
            self._place_one_run(plan)
        else:
            self._place_lanes(plan, lanes, list(devices))

    def _place_one_run(self, plan: Plan) -> None:
        with without_mesh():
            self.plan = resident(plan)
            if plan.devices is not None:
                mesh = Mesh(np.array(plan.devices), ("devices",))
                self.plan = placed(plan, NamedSharding(mesh, PartitionSpec()))
        home = home_of(self.plan)
        self._devices = [hardware.default_device()] if home is None else list(home.device_set)
        self._may_step = on_default_cpu(self.plan)
        self._fused = FusedRun(self.plan)

    def _place_lanes(self, plan: Plan, lanes: Lanes, devices: list[Any]) -> None:
        self.plan = plan
        self._devices = devices
        self._may_step = devices == [hardware.default_device()] and on_default_cpu(lanes.plans)
        self._fused = FusedLanes(lanes, devices)
        # A run's kernels are too small for XLA to share among cores, so threads share the lanes.
        if len(devices) == 1 and hardware.is_cpu(devices[0]):
            self._threads = min(hardware.cores(), lanes.size)

    @functools.cached_property
    def _lone_stepper(self) -> Stepper:
        with without_mesh():
            return Stepper(self.plan, self.shapes)

    @property
    def template(self) -> Run:
        """The shapes of one run."""
        return self._lone_stepper.template  # type: ignore[no-any-return]

    @property
    def result_template(self) -> Result:
        return jax.eval_shape(lambda run: loop.finish(self.plan, run, np.int32(0)), self.template)  # type: ignore[no-any-return]

    def _stepper(self, own: Any) -> Stepper | None:
        if not self._may_step:
            return None
        if self.lanes is None:
            return self._lone_stepper
        return Stepper(self.plan, self.shapes, self.lanes.plan(own))

    def _in_threads(self, work: Callable[..., Any], *lanewise: Any) -> Any:
        if self._threads == 1:
            with without_mesh():
                return work(*lanewise)
        whole = jax.device_get(lanewise)

        def share(index: int) -> Any:
            part = jax.tree.map(lambda leaf: np.split(leaf, self._threads)[index], whole)
            return jax.device_get(work(*part))

        alone = self._fused.kept.get("must run alone")  # type: ignore[union-attr]
        with ThreadPoolExecutor(1 if alone else self._threads) as pool:
            parts = list(pool.map(with_these_settings(share), range(self._threads)))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    def start(self, first: int = 0) -> Chunk:
        """The run before its first generation, or a chunk of lanes from the `first` on."""

        def work(own: Any) -> tuple[Run, Outlook]:
            if stepper := self._stepper(own):
                return stepper.start()
            run = self._fused.start(own)
            return run, _outlook(np.zeros(run.generation.shape, np.int32), run.generation)

        own = self._own(first)
        return Chunk(own, *self._in_threads(work, own))

    def resume(self, run: Run, first: int = 0) -> Chunk:
        """The same for a run or lanes that have been kept on the host."""

        def work(own: Any, run: Run) -> Outlook:
            if stepper := self._stepper(own):
                return stepper.outlook(run)
            return _outlook(np.zeros_like(run.generation), run.generation)

        own = self._own(first)
        return Chunk(own, run, self._in_threads(work, own, run))

    def _own(self, first: int) -> Any:
        return None if self.lanes is None else self.lanes.own(first, self.width)

    def advance(self, chunk: Chunk, generations: int) -> Chunk:
        """After up to so many more generations. It waits until they have been made."""

        def work(own: Any, run: Run, outlook: Outlook) -> tuple[Run, Outlook]:
            stepper = self._stepper(own)
            if stepper and not stepper.repays_fusing(outlook, self._timed):
                return stepper.advance(run, outlook, generations)
            run, status = self._fused.advance(own, run, generations)
            return run, _outlook(status, run.generation)

        return Chunk(chunk.own, *self._in_threads(work, *chunk))

    def finish(self, chunk: Chunk, halt: Status = Status.RUNNING) -> Result:
        """`halt` is the status of a run that none of its own rules has ended."""

        def work(own: Any, run: Run) -> Result:
            stepper = self._stepper(own)
            return stepper.finish(run, halt) if stepper else self._fused.finish(own, run, halt)

        return self._in_threads(work, chunk.own, chunk.run)  # type: ignore[no-any-return]

    def _local_devices(self) -> list[Any]:
        return [each for each in self._devices if each.process_index == jax.process_index()]

    def plan_memory(self, least_of_all: Callable[[int], int] = int) -> None:
        """Refuses a run that cannot fit, and sets the `width` of a batch.

        `least_of_all` gives the least of the numbers that the processes of a batch pass to it.
        """
        devices = self._local_devices() or [hardware.default_device()]
        device = devices[0]
        limit = hardware.device_memory(device)
        if self.lanes is None:
            with self._blaming_the_function():
                needed = memory.of_function(self.plan, device, limit)
            checks.fits("the function", needed, memory.remedy(self.plan), limit)
            return
        room = _MEMORY_SHARE * min(map(hardware.free_memory, devices))
        wanted = n_blocks(self.lanes.size, len(self._devices) * self._threads)
        most = wanted
        if hardware.is_cpu(device):
            room /= len(devices) * self._threads
            most = min(most, _CPU_LANES)
        search = memory.of_search(self.plan, self.template) + bytes_of(self.lanes.own(0, 1))
        with self._blaming_the_function():
            function = memory.of_function(self.plan, device, room / most - search)
        checks.fits("the function", function, memory.remedy(self.plan), limit)
        most = least_of_all(_within(most, room / (search + function)))
        while True:
            n_chunks = n_blocks(wanted, most)
            # Full chunks keep their width as the batch grows, and so share one compiled program.
            each = most if n_chunks > 4 else n_blocks(wanted, n_chunks)
            used = self._compiled_bytes(each)
            most = least_of_all(_within(each, each * room / max(used, 1)))
            if most == each:
                break
        if used < np.inf:
            checks.fits("one run of this batch", used, memory.remedy(self.plan), limit)
        self.width = each * len(self._devices) * self._threads

    def _compiled_bytes(self, each: int) -> float:
        """Compiles what will make the generations of so many lanes on each device or thread."""
        assert self.lanes is not None and isinstance(self._fused, FusedLanes)
        own = self.lanes.own(0, each * len(self._devices))
        stepper = self._stepper(own)
        try:
            if stepper and not stepper.repays_fusing(stepper.empty_run()[1]):
                compiled = stepper.prepare()
            else:
                compiled = [self._fused.compiled_loop(own)]
        except Exception as error:
            if not hardware.is_failed_allocation(error):
                raise
            return np.inf
        if self._threads > 1 and "must run alone" not in self._fused.kept:
            self._fused.kept["must run alone"] = any(map(programs.must_run_alone, compiled))
        return sum(map(memory.of_program, compiled))

    @contextlib.contextmanager
    def _blaming_the_function(self) -> Iterator[None]:
        try:
            with without_mesh():
                yield
        except Exception as error:
            if not hardware.is_failed_allocation(error):
                raise
            raise self._no_room() from error

    def _no_room(self) -> ValueError:
        return ValueError(f"one run does not fit in the free memory; {memory.remedy(self.plan)}")

    def narrow(self, error: Exception) -> None:
        """Halves the `width` if the error is a failed allocation, and else raises it again.

        Several processes cannot know of one another's errors, so they cannot go on.
        """
        shared = len(self._local_devices()) < len(self._devices)
        if shared or not hardware.is_failed_allocation(error):
            raise error
        at_once = len(self._devices) * self._threads
        if self.lanes is not None and self.width > at_once:
            self.width = self.width // at_once // 2 * at_once
        elif self._threads > 1:
            self.width = self._threads = 1
        else:
            raise self._no_room() from error


def _within(wanted: int, fitting: float) -> int:
    """A power of two if fewer fit, so that a small change of the free memory changes nothing."""
    if fitting >= wanted:
        return wanted
    if fitting == 0:  # an allocation has failed
        return max(wanted // 2, 1)
    return 1 << max(int(fitting).bit_length() - 1, 0)
