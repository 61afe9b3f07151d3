"""Reductions over all pairs of points, without storing the pairs.

Points are laid out `(m, n)` and the objectives are unrolled. Sources are reduced 32 at a time: XLA
can fuse a reduction of that length with the comparisons, but stores a longer one's input.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import iota, n_blocks, pad_last, round_up, rows
from jmoga._core.fusion import materialize

GROUP = 32
# A CPU wants a tile to fit its cache; a GPU wants few kernel launches.
CPU_TILE = 2**20
GPU_TILE = 2**25
Metric = Callable[[Any, Any], Array]


def every(conditions: Iterable[Array]) -> Array:
    return functools.reduce(operator.and_, conditions)


def no_worse(source: Any, target: Any) -> Array:
    return every(a <= b for a, b in zip(source, target, strict=True))


def dominates(source: Any, target: Array) -> Array:
    return no_worse(source, target) & ~no_worse(target, source)


def squared_distance(source: Any, target: Array) -> Array:
    return functools.reduce(
        operator.add, ((a - b) ** 2 for a, b in zip(source, target, strict=True))
    )


def squared_shortfall(source: Any, target: Array) -> Array:
    """The squared distance that the source would have to move to be no worse than the target."""
    gaps = (a - b for a, b in zip(source, target, strict=True))
    return functools.reduce(operator.add, (jnp.where(gap > 0, gap, 0) ** 2 for gap in gaps))


def grouped(array: Array, fill: Any = 0, group: int = GROUP) -> Array:
    """`(..., n)` as `(..., n / 32, 32, 1)`, ready to broadcast against `(..., 1, 1, targets)`."""
    padded = pad_last(array, round_up(array.shape[-1], group), fill)
    return padded.reshape(*array.shape[:-1], -1, group, 1)


def across(array: Array) -> Array:
    return array[..., None, None, :]


def either(words: Array, axis: int) -> Array:
    return lax.reduce(words, np.zeros((), words.dtype), lax.bitwise_or, (axis,))


def pack(flags: Array) -> Array:
    """Booleans `(groups, 32 or 16, n)` as words `(groups, n)` of as many bits."""
    word = jnp.dtype(f"uint{flags.shape[1]}")
    bit = jnp.ones((), word) << lax.broadcasted_iota(word, (1, flags.shape[1], 1), 1)
    return either(jnp.where(flags, bit, 0), 1)


def any_source(pairs: Array) -> Array:
    """`reduce_sources` for flags."""
    return either(materialize(pack(pairs), everywhere=True), 0) != 0


def reduce_sources(reduction: Callable[..., Array], pairs: Array) -> Array:
    """`(groups, 32, n)` to `(n,)`; the fence stops XLA from merging the two steps."""
    return reduction(materialize(reduction(pairs, axis=1), everywhere=True), axis=0)


def sum_sources(pairs: Array) -> Array:
    """`reduce_sources` for sums, which JAX 0.10 merges into one slow kernel despite a fence."""
    window = (len(pairs), 1)
    sums = jnp.sum(pairs, axis=1, dtype=pairs.dtype)
    return lax.reduce_window(sums, np.zeros((), sums.dtype), lax.add, window, window, "VALID")[0]


def _on_stored(function: Callable[..., Any], *targets: Array) -> Any:
    """XLA stores a padded array, but would slice or compute any other again for every pair."""
    size = targets[0].shape[-1]
    padded = (pad_last(array, round_up(size + 1, 8)) for array in targets)
    return jax.tree.map(
        lambda result: result[:size], materialize(function(*padded), everywhere=True)
    )


def tiled(elements: int, function: Callable[..., Any], width: int, *targets: Array) -> Any:
    size = targets[0].shape[-1]
    n_tiles = n_blocks(size, max(GROUP - 1, elements // max(width, 1)))
    if n_tiles <= 1:
        return _on_stored(function, *targets)
    tile = round_up(n_blocks(size, n_tiles) + 1, GROUP) - 1  # the padding makes it whole

    def split(array: Array) -> Array:
        padded = pad_last(array, round_up(size, tile))
        return jnp.moveaxis(padded.reshape(*array.shape[:-1], -1, tile), -2, 0)

    results = lax.map(lambda parts: _on_stored(function, *parts), tuple(map(split, targets)))
    return jax.tree.map(lambda result: result.reshape(-1, *result.shape[2:])[:size], results)


def in_tiles(function: Callable[..., Any], width: int, *targets: Array, fused: bool = False) -> Any:
    """`function(*targets)` in slices of the last axis, given its number of pairs per target.

    With `fused`, the pairs are reduced at once, and a GPU stores one value for each group.
    """
    if width * targets[0].shape[-1] <= CPU_TILE:
        return _on_stored(function, *targets)
    small = functools.partial(tiled, CPU_TILE, function, width)
    large = functools.partial(tiled, GPU_TILE, function, width // GROUP + GROUP if fused else width)
    return lax.platform_dependent(*targets, cpu=small, default=large)


def _first_least(values: Array, axis: int) -> Array:
    """`argmin` of stored integers, in two reductions that vectorise on a CPU."""
    index = lax.broadcasted_iota(jnp.int32, values.shape, axis)
    size = values.shape[axis]
    lowest = materialize(jnp.min(values, axis, keepdims=True))
    return materialize(jnp.min(jnp.where(values == lowest, index, size), axis))


def nearest(
    sources: Array,
    mask: Array,
    targets: Array,
    skip: Array | None = None,
    metric: Metric = squared_distance,
) -> tuple[Array, Array]:
    """For each target, the least metric over the masked sources, and the first source to give it.

    `skip` names one source to leave out per target. With no source the metric is infinite. It
    must never be negative.
    """
    size = sources.shape[1]
    points = grouped(sources)
    number = grouped(iota(size))
    present = grouped(mask, False)

    def keys(values: Array, counted: Array) -> Array:
        """A CPU fuses a minimum of integers with their arithmetic, but stores floats first."""
        bits = lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}")
        return jnp.where(counted, bits, jnp.iinfo(bits.dtype).max)

    def tile(targets: Array, skipped: Array) -> tuple[Array, Array]:
        # Find the group first and then look inside, which spares most pairs their index.
        counted = present if skip is None else present & (number != across(skipped))
        pairs = keys(metric(points, across(targets)), counted)
        group = _first_least(materialize(jnp.min(pairs, axis=1), everywhere=True), 0)
        members = group[:, None] * GROUP + iota(GROUP)[None]
        counted = rows(present[..., 0], group)
        counted = counted if skip is None else counted & (members != skipped[:, None])
        inside = metric([rows(column[..., 0], group) for column in points], targets[..., None])
        member = _first_least(materialize(keys(inside, counted), everywhere=True), 1)
        index = jnp.minimum(group * GROUP + member, size - 1)
        value = metric([rows(column, index) for column in sources], targets)
        found = rows(mask, index) if skip is None else rows(mask, index) & (index != skipped)
        return jnp.where(found, value, jnp.inf), index

    skipped = jnp.zeros(targets.shape[1], jnp.int32) if skip is None else skip
    return in_tiles(tile, size, targets, skipped, fused=True)


def least(
    sources: Array, mask: Array, targets: Array, *skips: Array, metric: Metric = squared_distance
) -> Array:
    """`nearest` without the index, which is faster. Each of `skips` leaves out one source."""
    points = grouped(sources)
    number = grouped(iota(len(mask)))

    def tile(targets: Array, *skips: Array) -> Array:
        counted = every([grouped(mask, False), *(number != across(skip) for skip in skips)])
        return reduce_sources(jnp.min, jnp.where(counted, metric(points, across(targets)), jnp.inf))

    return in_tiles(tile, len(mask), targets, *skips, fused=True)


def measurable(f: Array, mask: Array) -> tuple[Array, Array]:
    """Rows divided by a power of two so that no squared distance overflows, and that divisor.

    An infinite value becomes one far beyond the finite ones, so no distance is NaN.
    """
    finite = lax.stop_gradient(jnp.where(mask[:, None] & jnp.isfinite(f), jnp.abs(f), 0))
    exponent = jnp.clip(jnp.frexp(jnp.max(finite, initial=0))[1] - 20, -100, 1000)
    scale = jnp.ldexp(jnp.ones((), f.dtype), exponent)
    return jnp.where(mask[:, None], jnp.clip(f / scale, -(2.0**30), 2.0**30), 0), scale
