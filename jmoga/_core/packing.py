"""Many small arrays as one for each type. A call costs JAX about 6 us for each that it returns."""

import functools
import math
from types import ModuleType
from typing import Any

import jax
import numpy as np

from jmoga._core.fusion import FEW_KERNELS, without_inlining
from jmoga._core.types import AnyArray, PyTree

_MOST_VALUES = 4096  # of one array; copying a larger one costs more than returning it


class Packing:
    """For trees in the shapes of `like`, with these `lanes` first. Without `join`, as leaves."""

    def __init__(self, like: Any, join: bool, lanes: tuple[int, ...]) -> None:
        self.leaves, self.structure = jax.tree.flatten(like)
        groups: dict[Any, list[int]] = {}
        for place, leaf in enumerate(self.leaves):
            small = join and leaf.size * math.prod(lanes) <= _MOST_VALUES
            groups.setdefault(leaf.dtype.name if small else place, []).append(place)
        self._groups = list(groups.values())
        self._spans = {}  # each leaf's slice of its group's array, and its shape
        for group in self._groups:
            start = 0
            for place in group:
                leaf = self.leaves[place]
                self._spans[place] = slice(start, start + leaf.size), leaf.shape
                start += leaf.size
        self.shapes = jax.eval_shape(lambda tree: self.pack(tree, jax.numpy), like)

    def pack(self, tree: PyTree, library: ModuleType) -> list[Any]:
        leaves = jax.tree.leaves(tree)

        def flat(place: int) -> AnyArray:
            leaf = library.asarray(leaves[place])
            like = self.leaves[place]
            return leaf.reshape(*leaf.shape[: leaf.ndim - like.ndim], like.size)

        return [
            library.concatenate(list(map(flat, group)), -1) if group[1:] else leaves[group[0]]
            for group in self._groups
        ]

    def unpack(self, arrays: list[Any], library: ModuleType) -> PyTree:
        leaves = {}
        for group, array in zip(self._groups, arrays, strict=True):
            if not group[1:]:
                leaves[group[0]] = array
                continue
            array = library.asarray(array)
            for first in range(0, len(group), FEW_KERNELS):
                some = group[first : first + FEW_KERNELS]
                cut = functools.partial(self._cut, some)
                parts = cut(array) if library is np else without_inlining(cut, array)
                leaves.update(zip(some, parts, strict=True))
        return jax.tree.unflatten(self.structure, [leaves[place] for place in sorted(leaves)])

    def _cut(self, places: list[int], array: AnyArray) -> list[Any]:
        lanes = array.shape[:-1]
        spans = (self._spans[place] for place in places)
        return [array[..., span].reshape(lanes + shape) for span, shape in spans]
