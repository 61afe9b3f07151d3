"""Many small arrays as one for each type. A call costs JAX about 6 us for each that it returns."""

import math
from typing import Any

import jax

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
        self._sizes = [(leaf.size, leaf.shape) for leaf in self.leaves]
        self.shapes = jax.eval_shape(lambda tree: self.pack(tree, jax.numpy), like)

    def pack(self, tree: Any, library: Any) -> list[Any]:
        leaves = jax.tree.leaves(tree)

        def flat(place: int) -> Any:
            leaf, like = library.asarray(leaves[place]), self.leaves[place]
            return leaf.reshape(*leaf.shape[: leaf.ndim - like.ndim], like.size)

        return [
            library.concatenate(list(map(flat, group)), -1) if group[1:] else leaves[group[0]]
            for group in self._groups
        ]

    def unpack(self, arrays: list[Any], library: Any) -> Any:
        leaves = {}
        for group, array in zip(self._groups, arrays, strict=True):
            if not group[1:]:
                leaves[group[0]] = array
                continue
            array, start = library.asarray(array), 0
            lanes = array.shape[:-1]
            for place in group:
                size, shape = self._sizes[place]
                leaves[place] = array[..., start : (start := start + size)].reshape(lanes + shape)
        return jax.tree.unflatten(self.structure, [leaves[place] for place in sorted(leaves)])
