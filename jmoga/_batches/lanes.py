"""Many runs as the lanes of one vmapped program, split among devices."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoga._core import checks
from jmoga._core.arrays import bytes_of, n_blocks
from jmoga._core.contexts import placed, with_these_settings
from jmoga._core.programs import must_run_alone, programs_of
from jmoga._core.random import Stream
from jmoga._core.struct import replace
from jmoga._plan.plan import WORKING_COPIES, Plan
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import loop
from jmoga._search.step_programs import Lanewise, on_default_cpu
from jmoga._search.stepper import Stepper

# More lanes than this only spill a CPU's caches.
_CPU_LANES = 32
_MEMORY_SHARE = 0.4


def _arrays(plan: Plan) -> tuple[list[Any], Any]:
    leaves, structure = jax.tree.flatten(replace(plan, stream=None))
    return [np.asarray(leaf) if np.isscalar(leaf) else leaf for leaf in leaves], structure


def _same(a: Any, b: Any) -> bool:
    return a is b or np.array_equal(a, b, equal_nan=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Program(NamedTuple):
    """What is static about a batch. Leaves of the plan that no setting changes are shared."""

    structure: Any
    varies: tuple[bool, ...]
    mesh: Mesh

    def plan(self, shared: list[Any], own: list[Any]) -> Plan:
        stream, own_leaves, shared_leaves = own[0], iter(own[1:]), iter(shared)
        leaves = [next(own_leaves if varies else shared_leaves) for varies in self.varies]
        return replace(self.structure.unflatten(leaves), stream=stream)


def over_lanes(
    program: Program, function: Callable[..., Any], shared: Any, common: Any, own: Any, *runs: Any
) -> Any:
    """Each device maps its own lanes, so its loop never waits for another device."""

    def on_device(shared: Any, common: Any, own: Any, runs: Any) -> Any:
        return jax.vmap(lambda own, runs: function(program.plan(shared, own), *runs, *common))(
            own, runs
        )

    if program.mesh.size == 1:
        return on_device(shared, common, own, runs)
    whole, split = PartitionSpec(), PartitionSpec("lanes")
    specs = (whole, whole, split, split)
    mapped = jax.shard_map(
        on_device, mesh=program.mesh, in_specs=specs, out_specs=split, check_vma=False
    )
    return mapped(shared, common, own, runs)


class Lanes:
    """Lane `i` runs setting `i // runs` with key `i % runs`."""

    def __init__(self, plans: list[Plan], words: Any, devices: Sequence[Any]) -> None:
        flat = [_arrays(plan) for plan in plans]
        first, structure = flat[0]
        for leaves, other in flat:
            if other != structure or list(map(np.shape, leaves)) != list(map(np.shape, first)):
                raise ValueError(
                    "a grid can vary only numbers, not sizes, modes or shapes; "
                    "make one batch for each of those"
                )
        columns = list(zip(*(leaves for leaves, _ in flat), strict=True))
        varies = tuple(not all(_same(leaf, column[0]) for leaf in column) for column in columns)
        self.program = Program(structure, varies, Mesh(np.array(devices), ("lanes",)))
        self._kept = programs_of(self.program, plans[0].source)
        if not self._kept:
            self._kept["lanes"] = jax.jit(
                functools.partial(over_lanes, self.program), static_argnums=0
            )
        self.mapped = self._kept["lanes"]
        self.settings = [np.stack(column) for column, v in zip(columns, varies, strict=True) if v]
        self._common = [c[0] for c, v in zip(columns, varies, strict=True) if not v]
        self.plan, self.streams = plans[0], Stream.from_words(words)
        usual = list(devices) == jax.local_devices()[:1] and on_default_cpu(flat)
        self._stepped = usual and jax.default_device.value in (None, "cpu", devices[0])
        self.template = Stepper(self.plan, self.plan.problem.output_shapes()).template  # of a run
        self.runs, self.size = len(words), len(plans) * len(words)
        # A run's kernels are too small for XLA to share among cores, so threads share the lanes.
        one_cpu = len(devices) == 1 and devices[0].platform == "cpu"
        self.threads = min(_cores(), self.size) if one_cpu else 1

    @functools.cached_property
    def shared(self) -> Any:
        return self.place(self._common, None)

    def place(self, tree: Any, axis: str | None = "lanes") -> Any:
        sharding = NamedSharding(
            self.program.mesh, PartitionSpec(axis) if axis else PartitionSpec()
        )
        return placed(tree, sharding)

    def own(self, index: Any) -> Any:
        """What these lanes do not share."""
        streams = jax.tree.map(lambda word: word[index % self.runs], self.streams)
        return [streams, *(values[index // self.runs] for values in self.settings)]

    def _call(self, function: Any, own: Any, *runs: Any, common: tuple[Any, ...] = ()) -> Any:
        runs = jax.tree.map(lambda a: a if isinstance(a, jax.Array) else self.place(a), runs)
        return self.mapped(function, self.shared, common, self.place(own), *runs)

    def _stepper(self, own: Any) -> Stepper:
        self._common = jax.device_put(self._common)
        lanes = self.program.plan(self._common, jax.tree.map(Lanewise, own))
        return Stepper(self.plan, self.plan.problem.output_shapes(), lanes)

    def _in_threads(self, work: Callable[..., Any], *trees: Any) -> Any:
        if self.threads == 1:
            return work(*trees)
        whole = jax.device_get(trees)

        def share(index: int) -> Any:
            return jax.device_get(
                work(*jax.tree.map(lambda a: np.split(a, self.threads)[index], whole))
            )

        with ThreadPoolExecutor(1 if self._kept["alone"] else self.threads) as pool:
            parts = list(pool.map(with_these_settings(share), range(self.threads)))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    def start(self, own: Any) -> Any:
        if self._stepped:
            return self._in_threads(lambda own: self._stepper(own).start()[0], own)
        return self._call(loop.start, own)

    def advance(self, own: Any, runs: Any, steps: int) -> Any:
        """The runs and their statuses."""

        def work(own: Any, runs: Any) -> Any:
            if self._stepped:
                outlook = (stepper := self._stepper(own)).outlook(runs)
                if not stepper.repays_fusing(outlook):
                    runs, outlook = stepper.advance(runs, outlook, steps)
                    return runs, outlook.status
            return self._call(loop.advance, own, runs, common=(np.int32(steps),))

        return self._in_threads(work, own, runs)

    def finish(self, own: Any, runs: Any, halt: Status) -> Result:
        if self._stepped:
            return self._in_threads(lambda o, r: self._stepper(o).finish(r, halt), own, runs)
        return self._call(loop.finish, own, runs, common=(np.int32(halt),))

    def _programs(self, width: int) -> list[Any]:
        """Those that will make the generations of `width` lanes, compiled."""
        if self._stepped:
            stepper = self._stepper(self.own(np.zeros(width, int)))
            if not stepper.repays_fusing(stepper.empty_run()[1]):
                return stepper.prepare()
        return [self.lowered(width).compile()]

    def lowered(self, width: int) -> Any:
        """The loop for `width` lanes, ready to compile and inspect."""
        own = self.place(self.own(np.zeros(width, int)))
        runs = self.mapped.eval_shape(loop.start, self.shared, (), own)
        sharding = jax.tree.leaves(own)[0].sharding
        runs = jax.tree.map(
            lambda s: jax.ShapeDtypeStruct(s.shape, s.dtype, sharding=sharding), runs
        )
        return self.mapped.lower(loop.advance, self.shared, (np.int32(1),), own, runs)

    def width(self) -> int:
        """How many lanes to run at once: a guess from one run, checked by the compiler."""
        mesh, room = self.program.mesh, _MEMORY_SHARE * checks.device_memory()
        lane_bytes = WORKING_COPIES * bytes_of(self.template)
        on_cpu = mesh.devices[0].platform == "cpu"
        room /= len(mesh.local_devices) * self.threads if on_cpu else 1
        wanted = n_blocks(self.size, mesh.size * self.threads)
        most = int(max(1, min(room // lane_bytes, _CPU_LANES if on_cpu else wanted)))
        while True:
            n_chunks = n_blocks(wanted, most)
            # Full chunks keep their width as the batch grows, and so share one compiled program.
            each = most if n_chunks > 4 else n_blocks(wanted, n_chunks)
            programs = self._programs(each * mesh.size)
            if "alone" not in self._kept and self.threads > 1:
                self._kept["alone"] = any(map(must_run_alone, programs))
            memory = filter(None, (program.memory_analysis() for program in programs))
            used = sum(m.temp_size_in_bytes + 2 * m.output_size_in_bytes for m in memory)
            if used <= room or each == 1:
                checks.fits("one run of this batch", used, "use a smaller population_size")
                return int(each * mesh.size * self.threads)
            most = max(1, min(each - 1, int(each * room / used)))
