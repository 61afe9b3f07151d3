"""Phases as programs that take few arrays, and that all runs of the same shapes find again."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jmoga._core import hardware, programs
from jmoga._core.outlines import text_of
from jmoga._core.packing import Packing
from jmoga._core.struct import Struct
from jmoga._core.types import PyTree
from jmoga._engine.plan.plan import Plan
from jmoga._engine.search import generation, phases, threads
from jmoga._engine.search.generation import Round
from jmoga._problem.outputs import Outputs
from jmoga._problem.tracing import trace_cache


class Lanewise(Struct):
    """A leaf of a batch's plan that has a value for each lane."""

    values: Any


def _is_lanewise(node: Any) -> bool:
    return isinstance(node, Lanewise)


def on_default_cpu(tree: PyTree) -> bool:
    """Only there are phases known to round as the fused loop does."""
    arrays = (leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))
    return hardware.is_cpu(hardware.default_device()) and not any(a.committed for a in arrays)


def _holds_users_code(plan: Plan) -> bool:
    algorithm = plan.algorithm
    parts = (algorithm.encoding, algorithm.constraints, *plan.stages)
    foreign = any(not type(part).__module__.startswith("jmoga.") for part in parts)
    return bool(
        foreign or plan.history or algorithm.encoding._sees_variables or algorithm._own_code()
    )


class PhasePrograms:
    """For one part of a plan. `lanes` is that part with any `Lanewise` leaves of that `width`."""

    template: Any  # the shapes of one run
    packing: Packing

    def __init__(
        self, plan: Plan, lanes: Plan, width: tuple[int, ...], size: int, device: Any, *key: Any
    ) -> None:
        leaves = jax.tree.leaves(lanes, _is_lanewise)
        self._axes = [0 if _is_lanewise(leaf) else None for leaf in leaves]
        self._leaves = [getattr(leaf, "values", leaf) for leaf in leaves]
        self._plan = plan
        self._width = width
        self._size = size
        self.device = device
        self._structure: Any = jax.tree.structure(plan)
        sizes = [(each.shape, each.dtype) for each in map(jax.typeof, self._leaves)]
        identity = self._structure, width, self.device, *self._axes, *sizes, *key
        self.kept = programs.programs_of(identity, plan.source)

    @functools.cached_property
    def _on_device(self) -> Any:
        """The copy takes 2 ms, which only phases that are called again and again repay."""
        return jax.device_put(self._leaves)

    @classmethod
    def of_shared(cls, plan: Plan, lanes: Plan, shapes: Outputs, width: Any) -> "PhasePrograms":
        leaves, structure = jax.tree.flatten(shapes)
        # A cached trace ties its results to a device, so then every phase names it.
        caches = trace_cache.folder and on_default_cpu(()) and not _holds_users_code(plan)
        device = next(iter(jax.device_put(0).devices())) if caches else None
        new = cls(
            phases.shared(plan), phases.shared(lanes), width, plan.size, device, structure, *leaves
        )
        if "run" not in new.kept:
            template = jax.eval_shape(lambda own: generation.empty_run(own, shapes), new._plan)
            # A field of a user's own state may change its type.
            new.kept["run"] = template, Packing(template, not plan.algorithm._own_code(), width)
        new.template, new.packing = new.kept["run"]
        return new

    def of_own(self, plan: Plan, lanes: Plan) -> "PhasePrograms":
        key = [self.packing] if plan.adjusts else []
        new = PhasePrograms(
            phases.own(plan), phases.own(lanes), self._width, self._size, self.device, *key
        )
        new.template = self.template
        new.packing = self.packing
        return new

    def bound(self, phase: Callable[..., Any], turn: Round | None = None) -> Any:
        """`phase(plan, run, ...)`, which returns a run or None and one more value, for this plan.

        The runs are packed. A phase of a round has its `turn`, and if shared, its trace on disk.
        """
        if (phase, turn) not in self.kept:
            tied = bool(self.device and turn)
            is_cached = tied and not self._plan.problem.function
            flat = _flat(
                phase, turn, self._structure, self.packing, self._axes, self._width, is_cached
            )
            places = {}
            if tied:
                sharding = jax.device_put(0, self.device).sharding
                places = {"in_shardings": sharding, "out_shardings": sharding}
            small = threads.is_small(self._plan, self.template, self._size)
            self.kept[phase, turn] = programs.jit(
                flat, small, phase.__name__.startswith("_absorb"), **places
            )
        return functools.partial(self.kept[phase, turn], self._on_device if turn else self._leaves)


def _flat(
    phase: Any, turn: Any, structure: Any, packing: Packing, axes: Any, width: Any, is_cached: bool
) -> Any:
    """It outlives the run, so it must hold none of its data."""

    def one(plan: Any, run: Any, *arguments: Any) -> Any:
        run = None if run is None else packing.unpack(run, jnp)
        run, value = phase(structure.unflatten(plan), run, *arguments, *filter(None, [turn]))
        return None if run is None else packing.pack(run, jnp), value

    def flat(*arguments: Any) -> Any:
        in_axes = axes, *[0] * (len(arguments) - 1)
        mapped = jax.vmap(one, in_axes, axis_size=width[0]) if width else one
        if not is_cached:
            return mapped(*arguments)
        name = phase.__name__, turn.name, structure, packing.structure, packing.leaves, axes
        return trace_cache.call(text_of(name), mapped, *arguments)

    flat.__name__ = phase.__name__.strip("_")
    return flat
