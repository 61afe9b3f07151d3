"""Crossing, mutating and drawing partners, with hardly a value computed that is not used.

The textbook operators compute a new value for every variable of every child, and then throw most of
them away by a mask. Here the variables that will change are gathered first, their new values are
computed once, and those are put back. Each child keeps the textbook's chances.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import iota, n_blocks, round_up, rows, sortable
from jmoga._core.fusion import materialize, without_inlining
from jmoga._core.random import Stream
from jmoga._core.types import Number
from jmoga._kernels.pairs import squared_distance


def _stacked(array: Array, height: int, layers: int) -> Array:
    """The rows as `(layers, height, ...)`, padded at the end."""
    widths = [(0, layers * height - len(array), 0)] + [(0, 0, 0)] * (array.ndim - 1)
    padded = lax.pad(array, np.zeros((), array.dtype), widths)
    return padded.reshape(layers, height, *array.shape[1:])


def half_crossed(
    stream: Stream, own: Array, mate: Array, pair: Array, rate: Number, cross: Callable[..., Array]
) -> Array:
    """A share `rate` of the rows, with `cross(word, own, mate)` in half of their columns.

    The lowest bit of the random `word` is taken. A row in the upper half and one in the lower take
    opposite columns, which leaves each child's chances as they are, and halves the work.
    """
    height = round_up(len(own), 4) // 2
    word = stream.bits_rows("spread", _stacked(pair, height, 2)[0], own.shape[1])
    word, own_, mate_ = materialize([word, *(_stacked(each, height, 2) for each in (own, mate))])
    upper = (word & 1) == 0
    child = materialize(
        cross(word, *(jnp.where(upper, each[0], each[1]) for each in (own_, mate_)))
    )
    crossed = _stacked(stream.uniform_rows("pairs", pair, 1) < rate, height, 2)
    changed = crossed & (upper[None] == (iota(2) == 0)[:, None, None]) & (own_ != mate_)
    return jnp.where(changed, child[None], own_).reshape(-1, own.shape[1])[: len(own)]


def rarely_mutated(
    stream: Stream, x: Array, rate: Number, mutants: Callable[[Array], Array]
) -> Array:
    """A share `rate` of the values, replaced by their mutants.

    Where the rate is a plain number, about 1 / rate rows share each column's one mutation, which
    leaves each child's chances as they are.
    """
    layers = min(int(1 / rate), len(x)) if isinstance(rate, float) and rate > 0 else 1
    if layers == 1:
        return jnp.where(stream.table("mutated", x.shape) < rate, mutants(x), x)
    height = n_blocks(len(x), layers)
    layer = (stream.uniform("mutated", (height, x.shape[1])) / rate).astype(jnp.int32)
    stack, layer = materialize((_stacked(x, height, layers), layer))
    index = jnp.minimum(layer, layers - 1)[None]
    changed = without_inlining(
        mutants, jnp.take_along_axis(stack, index, 0, mode="promise_in_bounds")[0]
    )
    stack = jnp.where(layer[None] == iota(layers)[:, None, None], changed[None], stack)
    return stack.reshape(-1, x.shape[1])[: len(x)]


def in_columns(values: Array, columns: Array) -> Array:
    """From each row of `values`, those in its `columns`, `(k, n)`."""
    values, index = materialize((values, columns + values.shape[1] * iota(len(values))[None]))
    return materialize(rows(values.ravel(), index))


def spread_over(width: int, columns: Array, values: Array) -> tuple[Array, Array]:
    """Rows of this `width` with the `values`, `(k, n)`, in their `columns`; and a mask of those."""
    spread = jnp.zeros((), values.dtype)
    chosen = jnp.array(False)
    for column, value in zip(*materialize((columns, values)), strict=True):
        here = column[:, None] == iota(width)[None]
        spread = jnp.where(here, value[:, None], spread)
        chosen = chosen | here
    return spread, chosen


def roulette(shares: Array, draws: Array) -> Array:
    """An index into a few `shares` for each fraction in `draws`."""

    def spun(shares: Array, draws: Array) -> Any:
        wheel = list(itertools.accumulate(shares))
        return sum((draws * wheel[-1] > edge).astype(jnp.int32) for edge in wheel[:-1])

    return without_inlining(spun, shares, draws)


def by_number(number: Array, makers: dict[tuple[int, ...], Callable[[], Array]]) -> Array:
    """Each row from the maker whose key holds the row's number."""

    def made() -> Array:
        (_, first), *others = makers.items()
        child = without_inlining(first)
        for numbers, make in others:
            child = jnp.where(
                functools.reduce(operator.or_, (number == n for n in numbers)), make(), child
            )
        return child

    return without_inlining(made)


def nearest_drawn(f: Array, own: Array, drawn: Array, near: Array) -> Array:
    """Of rows `drawn`, `(k, a power of two, n)`: the first, or if `near` the nearest to `own`."""

    def pick(drawn: Array, f: Array) -> Array:
        gaps = squared_distance([rows(axis, drawn) for axis in f.T], rows(f, own).T[:, None, None])
        gaps = jnp.where(drawn == own[None, None], jnp.inf, gaps)
        draws = drawn.shape[1]
        # It is the least of keys that end in the draw's number.
        keys = jnp.where(near[None, None], sortable(gaps.astype(jnp.float32)) & -draws, 0)
        best = jnp.min(keys | iota(draws)[None, :, None], axis=1) & (draws - 1)
        return jnp.take_along_axis(drawn, best[:, None], 1, mode="promise_in_bounds")[:, 0]

    return without_inlining(pick, drawn, f)
