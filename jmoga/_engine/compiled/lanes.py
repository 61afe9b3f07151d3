"""The runs of a batch as lanes: what their plans share, and what each has of its own."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core.random import Stream
from jmoga._core.struct import replace
from jmoga._core.types import HostArray
from jmoga._engine.plan.plan import Plan
from jmoga._engine.search.phase_programs import Lanewise


def _arrays(plan: Plan) -> tuple[list[Any], Any]:
    leaves, structure = jax.tree.flatten(replace(plan, stream=None))
    return [np.asarray(leaf) if np.isscalar(leaf) else leaf for leaf in leaves], structure


def _same(a: Any, b: Any) -> bool:
    return a is b or np.array_equal(a, b, equal_nan=True)


class LaneLayout(NamedTuple):
    """What is static about a batch. Leaves of the plan that no setting changes are shared."""

    structure: Any
    varies: tuple[bool, ...]

    def plan(self, shared: list[Any], own: list[Any]) -> Plan:
        stream = own[0]
        own_leaves = iter(own[1:])
        shared_leaves = iter(shared)
        leaves = [next(own_leaves if varies else shared_leaves) for varies in self.varies]
        return replace(self.structure.unflatten(leaves), stream=stream)


class Lanes:
    """Of n keys, given as their `words`, lane `i` runs plan `i // n` with key `i % n`."""

    def __init__(self, plans: list[Plan], words: HostArray) -> None:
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
        self.plans = plans
        self.size = len(plans) * len(words)
        self.layout = LaneLayout(structure, varies)
        self.shared = [c[0] for c, varied in zip(columns, varies, strict=True) if not varied]
        self._settings = [np.stack(c) for c, varied in zip(columns, varies, strict=True) if varied]
        self._streams = Stream.from_words(words)
        self._n_keys = len(words)

    def own(self, first: int, width: int) -> list[Any]:
        """What these lanes do not share. Any past the batch's end repeat its last."""
        index = np.minimum(np.arange(first, first + width), self.size - 1)
        streams = jax.tree.map(lambda word: word[index % self._n_keys], self._streams)
        return [streams, *(values[index // self._n_keys] for values in self._settings)]

    @functools.cached_property
    def _shared_on_device(self) -> Any:
        return jax.device_put(self.shared)

    def plan(self, own: list[Any]) -> Plan:
        """The plan of these lanes, as a `Stepper` takes it."""
        return self.layout.plan(self._shared_on_device, jax.tree.map(Lanewise, own))
