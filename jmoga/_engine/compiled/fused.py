"""Calls the fused loop, for one run or for lanes.

JAX compiles a program again for arguments that lie elsewhere, or that have become tied to their
device. So the run is put in the same place before every call, wherever it has come from.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoga._core import programs
from jmoga._core.contexts import off_mesh, placed, shapes_on
from jmoga._engine.compiled.lanes import LaneLayout, Lanes
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import loop, threads


def home_of(plan: Plan) -> Any:
    """The sharding of a run beside this plan's data; None if they are tied to no device."""
    for leaf in jax.tree.leaves(plan):
        if isinstance(leaf, jax.Array) and leaf.committed:
            mesh = getattr(leaf.sharding, "mesh", None)
            return leaf.sharding if mesh is None else NamedSharding(mesh, PartitionSpec())
    return None


class FusedRun:
    """One run. It takes `own` only to be called as `FusedLanes` is."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._home = home_of(plan)
        self._loop: Any = None

    def start(self, own: None) -> Run:
        return loop.start(self._plan)  # type: ignore[no-any-return]

    def advance(self, own: None, run: Run, generations: int) -> tuple[Run, Any]:
        if self._loop is None:
            small = threads.is_small(self._plan, run, self._plan.size)
            self._loop = loop.advance.of(self._plan, small)
        run = run if self._home is None else placed(run, self._home)
        return self._loop(self._plan, run, np.int32(generations))  # type: ignore[no-any-return]

    def finish(self, own: None, run: Run, halt: Status) -> Result:
        run = jax.device_get(run) if self._plan.devices else run
        return off_mesh(loop.finish(self._plan, run, np.int32(halt)))  # type: ignore[no-any-return]


def _over_lanes(
    layout: LaneLayout,
    mesh: Any,
    function: Callable[..., Any],
    shared: Any,
    common: Any,
    own: Any,
    *runs: Any,
) -> Any:
    """Each device maps its own lanes, so its loop never waits for another device."""

    def on_device(shared: Any, common: Any, own: Any, runs: Any) -> Any:
        def one_lane(own: Any, runs: Any) -> Any:
            return function(layout.plan(shared, own), *runs, *common)

        return jax.vmap(one_lane)(own, runs)

    if mesh.size == 1:
        return on_device(shared, common, own, runs)
    whole = PartitionSpec()
    split = PartitionSpec("lanes")
    specs = (whole, whole, split, split)
    mapped = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return mapped(shared, common, own, runs)


class FusedLanes:
    """Lanes of one vmapped program, split among the devices. `own` is from `Lanes.own`."""

    def __init__(self, lanes: Lanes, devices: Sequence[Any]) -> None:
        mesh = Mesh(np.array(devices), ("lanes",))
        self._lanes = lanes
        self._split = NamedSharding(mesh, PartitionSpec("lanes"))
        self._whole = NamedSharding(mesh, PartitionSpec())
        self.kept = programs.programs_of((lanes.layout, mesh), lanes.plans[0].source)

    def _program(self, function: Callable[..., Any]) -> Any:
        if function not in self.kept:
            mapped = functools.partial(_over_lanes, self._lanes.layout, self._split.mesh, function)
            mapped.__name__ = function.__name__  # type: ignore[attr-defined]
            self.kept[function] = programs.jit(mapped)
        return self.kept[function]

    @functools.cached_property
    def _shared(self) -> Any:
        return placed(self._lanes.shared, self._whole)

    def _call(self, function: Any, common: tuple[Any, ...], *lanewise: Any) -> Any:
        return self._program(function)(self._shared, common, *placed(lanewise, self._split))

    def start(self, own: Any) -> Run:
        return self._call(loop.start, (), own)  # type: ignore[no-any-return]

    def advance(self, own: Any, runs: Run, generations: int) -> tuple[Run, Any]:
        return self._call(loop.advance, (np.int32(generations),), own, runs)  # type: ignore[no-any-return]

    def finish(self, own: Any, runs: Run, halt: Status) -> Result:
        return self._call(loop.finish, (np.int32(halt),), own, runs)  # type: ignore[no-any-return]

    def compiled_loop(self, own: Any) -> Any:
        """The program that `advance` will call for so many lanes."""
        shared = shapes_on(self._lanes.shared, self._whole)
        own = shapes_on(own, self._split)
        runs = shapes_on(self._program(loop.start).eval_shape(shared, (), own), self._split)
        return self._program(loop.advance).lower(shared, (np.int32(1),), own, runs).compile()
