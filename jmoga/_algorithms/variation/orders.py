"""Variation of permutations, given as rows of int32. Every child is a permutation."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota
from jmoga._core.random import Stream
from jmoga._core.types import Count, Number
from jmoga._problem.domain import Domain, inverse, order_of

REVERSE = 0
MOVE = 1
SWAP = 2


def in_each(
    stream: Stream, domain: Domain, x: Array, change: Callable[..., Array], *parents: Array
) -> Array:
    """`x`, with `change(stream, *the parents' orders)` in the place of each permutation."""
    for columns in domain.layout.orders():
        orders = (parent[:, columns].astype(jnp.int32) for parent in parents)
        x = x.at[:, columns].set(
            change(stream.child(f"order {columns.start}"), *orders).astype(x.dtype)
        )
    return x


def shuffled(stream: Stream, like: Array) -> Array:
    return order_of(stream.integers("shuffle", like.shape, 2**31 // like.shape[1] - 1))


def _at(rows: Array, index: Array) -> Array:
    return jnp.take_along_axis(rows, index, axis=1, mode="promise_in_bounds")


def two_places(stream: Stream, name: str, own: Array) -> tuple[Array, Array]:
    """Columns `(n, 1)` that differ, unless the order has one item."""
    shape = (len(own), 1)
    size = own.shape[1]
    first = stream.integers(f"{name} from", shape, size)
    return first, (first + 1 + stream.integers(f"{name} to", shape, size - 1)) % size


def crossed(stream: Stream, own: Array, mate: Array) -> Array:
    """Order crossover: a stretch of `own` stays in place, and the rest follows `mate`'s order."""
    ends = two_places(stream, "stretch", own)
    start = jnp.minimum(*ends)
    end = jnp.maximum(*ends)
    home = _at(inverse(own), mate)
    stays = (home >= start) & (home < end)
    turn = jnp.cumsum(~stays, axis=1, dtype=jnp.int32) - 1
    place = jnp.where(stays, home, jnp.where(turn < start, turn, turn + end - start))
    return _at(mate, inverse(place))


def altered(own: Array, kind: Count, source: Array, target: Array) -> Array:
    """The item at `source` goes to `target`, by the `kind` of change: REVERSE, MOVE or SWAP."""
    place = iota(own.shape[1])[None]
    moved = jnp.where(place == target, source, place + jnp.sign(target - source))
    swapped = jnp.where((place == source) | (place == target), source + target - place, place)
    index = jnp.where(
        kind == REVERSE, source + target - place, jnp.where(kind == MOVE, moved, swapped)
    )
    between = (place >= jnp.minimum(source, target)) & (place <= jnp.maximum(source, target))
    return _at(own, jnp.where(between, index, place))


def towards(stream: Stream, own: Array, mate: Array) -> tuple[Array, Array, Array]:
    """A source and a target that join two of `mate`'s neighbours in `own`, and if there are any.

    Reversing between them is Tao and Michalewicz's inver-over.
    """
    size = own.shape[1]
    here = _at(inverse(own), mate)
    there = jnp.roll(here, -1, axis=1)
    apart = (jnp.abs(here - there) > 1) & (jnp.abs(here - there) < size - 1)
    luck = stream.integers("edge", own.shape, 2**31 // size - 1) * size + iota(size)[None]
    pick = jnp.max(jnp.where(apart, luck, 0), axis=1, keepdims=True) % size
    flip = stream.uniform("side", (len(own), 1)) < 0.5
    stays, source = (_at(jnp.where(side, here, there), pick) for side in (flip, ~flip))
    return source, stays + jnp.sign(source - stays), jnp.any(apart, axis=1, keepdims=True)


def mutated(stream: Stream, own: Array, chance: Number) -> Array:
    """With this chance, one reversal, move or swap."""
    kind = stream.integers("kind", (len(own), 1), 3)
    changed = altered(own, kind, *two_places(stream, "change", own))
    return jnp.where(stream.uniform("changed", (len(own), 1)) < chance, changed, own)
