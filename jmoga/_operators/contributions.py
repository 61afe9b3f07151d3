"""How much hypervolume each point of a two- or three-objective front holds alone.

That region lies in a box, bounded on each side by the next point that is better in all other
objectives. With two objectives it is the box. With three, each face of the box has a staircase cut
from it. A face has about one step on average, so only its deepest step is subtracted: the value is
exact for most points, and an upper bound for the rest, without the exact method's n sequential steps.
"""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import iota, pad_last, rows
from jmoga.pareto._pairs import GROUP, across, every, grouped, in_tiles, reduce_sources
from jmoga.pareto._sorting import order, positions

Worth = Callable[[Array], tuple[Array, Array]]


def _area(points: Array, reference: Array) -> Worth:
    size = points.shape[1]
    by_first = order(points[0])
    place, ends = positions(by_first), pad_last(points, size + 1, jnp.inf)

    def worth(alive: Array) -> tuple[Array, Array]:
        turn = rows(jnp.cumsum(rows(alive, by_first), dtype=jnp.int32), place)
        # The living points in order, between two marks for "none".
        line = jnp.full(size + 2, size, jnp.int32)
        line = line.at[jnp.where(alive, turn, size + 2)].set(iota(size), mode="drop")
        rivals = jnp.stack([rows(line, turn + 1), rows(line, jnp.maximum(turn - 1, 0))])
        bounds = jnp.minimum(jax.vmap(rows)(ends, rivals), reference)
        return jnp.prod(jnp.maximum(bounds - points, 0), axis=0), rivals

    return worth


def _least_key(keys: Array, sources: list[Array], limits: list[Array]) -> Array:
    """For each target, the least key among the sources that are below all of its limits."""
    size = len(keys)
    keys, sources = lax.optimization_barrier((grouped(keys, size), list(map(grouped, sources))))

    def tile(*limits: Array) -> Array:
        inside = every(s < across(limit) for s, limit in zip(sources, limits, strict=True))
        return reduce_sources(jnp.min, jnp.where(inside, keys, size))

    return in_tiles(tile, size // GROUP, *lax.optimization_barrier(limits))


def _volume(points: Array, reference: Array) -> Worth:
    """Pairs are compared by their places in each objective's order, in 16 bits where they fit."""
    size = points.shape[1]
    narrow = jnp.int16 if size < 2**15 else jnp.int32
    faces = [(0, 1, 2), (1, 2, 0), (2, 0, 1)]  # an axis, then the two that span its face
    orders = jax.vmap(order)(jnp.stack([*points, *(points[a] + points[b] for _, a, b in faces)]))
    place = jax.vmap(positions)(orders).astype(narrow)
    lookup, ends = pad_last(orders, size + 1, size), pad_last(points, size + 1, jnp.inf)

    def worth(alive: Array) -> tuple[Array, Array]:
        key = jnp.where(alive[None], place, size)
        wall = [_least_key(key[k], [place[a], place[b]], [place[a], place[b]]) for k, a, b in faces]
        step = [
            _least_key(key[3 + k], [place[k], place[a], place[b]], [place[k], wall[a], wall[b]])
            for k, a, b in faces
        ]
        rivals = jax.vmap(rows)(lookup, jnp.stack(wall + step).astype(jnp.int32))
        bound = jnp.minimum(jax.vmap(rows)(ends, rivals[:3]), reference)
        side = jnp.maximum(bound - points, 0)
        # cut[k, a] is how far the step on face k reaches along axis a.
        cut = {
            (k, a): jnp.clip(bound[a] - rows(ends[a], rivals[3 + k]), 0, side[a])
            for k, a in itertools.permutations(range(3), 2)
        }
        # The three steps are prisms that meet at the box's far corner: inclusion and exclusion.
        shared = [jnp.minimum(cut[a, k], cut[b, k]) for k, a, b in faces]
        value = side[0] * side[1] * side[2] - shared[0] * shared[1] * shared[2]
        for k, a, b in faces:
            value += shared[k] * cut[a, b] * cut[b, a] - side[k] * cut[k, a] * cut[k, b]
        return value, rivals

    return worth


def hypervolume_worth(points: Array, reference: Array) -> Worth:
    """For `drop_least`, on distinct, non-dominated points `(m, n)`, with one reference value."""
    return (_area if len(points) == 2 else _volume)(points, reference)
