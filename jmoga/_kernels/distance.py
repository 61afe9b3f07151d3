"""Steps 5 to 7 of Osyczka and Kundu's distance method, for a block of candidates at once.

The outcome is that of taking the candidates one at a time, with an archive that has room for all.
The rows are the members, followed by the candidates in their order.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import iota
from jmoga._core.fusion import fused_reduce, materialize
from jmoga._kernels.pairs import no_worse

# Eq. 6 divides by a member's objective, which may be 0, and d_max only ever grows. These guards
# keep fitness finite and small enough for float32 to tell candidates apart.
LEAST_DIVISOR = 1e-3  # as a share of that objective's largest magnitude in the archive
MOST_GAIN = 100.0  # the most that one new member adds, and that step 9 carries beyond d1


class Scores(NamedTuple):
    """What the paper's tables list for each candidate."""

    z: Array
    fitness: Array
    archive_size: Array


def _integers(values: Array) -> Array:
    """Floats of at least 0 as integers in the same order, whose extremes a CPU vectorises."""
    return lax.bitcast_convert_type(values, np.dtype(f"int{8 * values.dtype.itemsize}"))


def _greatest(values: Array, mask: Array) -> Array:
    """Along the last axis, of values that are at least 0."""
    found = fused_reduce(lax.max, jnp.where(mask, _integers(values), 0), 0, (mask.ndim - 1,))
    return lax.bitcast_convert_type(found, values.dtype)


def _least(values: Array) -> Array:
    top = np.array(np.inf, values.dtype).view(f"int{8 * values.dtype.itemsize}").item()
    found = fused_reduce(lax.min, _integers(jnp.abs(values)), top, (values.ndim - 1,))
    return lax.bitcast_convert_type(found, values.dtype)


def _careers(f: Array, violation: Array, n_members: int) -> tuple[Array, Array]:
    """Whether each row is ever in the archive, and the row that puts it out, or n.

    A candidate enters unless an earlier row covers it. That row need not be a member any more:
    whatever put it out covers the candidate too.
    """
    number = iota(len(violation))
    everyone = np.s_[:]
    candidates = np.s_[n_members:]

    def covers(sources: Any, targets: Any) -> Array:
        """`(targets, sources)`. Under feasible-first, less violation covers."""
        a = violation[None, sources]
        b = violation[targets, None]
        return (a < b) | ((a == b) & no_worse(f[:, None, sources], f[:, targets, None]))

    def first(found: Array, sources: Any) -> Array:
        size = len(number)
        return fused_reduce(lax.min, jnp.where(found, number[None, sources], size), size, (1,))

    new = first(covers(everyone, candidates), everyone) == number[candidates]
    entered = materialize((violation < jnp.inf) & jnp.concatenate([jnp.ones(n_members, bool), new]))
    later = entered[None, candidates] & (number[None, candidates] > number[:, None])
    return entered, first(later & covers(candidates, everyone), candidates)


def _squared_distances(f: Array, met: Array) -> Array:
    """Eq. 6, `(candidates, rows)`, to the members that each candidate has `met`; else infinite."""
    largest = _greatest(jnp.abs(f)[:, None], met[None])
    floors = materialize(jnp.where(largest > 0, LEAST_DIVISOR * largest, 1))

    def term(axis: Array, floor: Array) -> Array:
        gaps = axis[None] - axis[-len(met) :, None]
        squares = (
            gaps / jnp.where(jnp.abs(axis)[None] > floor[:, None], axis[None], floor[:, None])
        ) ** 2
        return jnp.where(squares < 1e30, squares, 1e30)

    squared = functools.reduce(operator.add, map(term, f, floors))
    return materialize(jnp.where(met, squared, jnp.inf), everywhere=True)


def consider(
    first: Array, f: Array, violation: Array, distance: Array
) -> tuple[Array, Array, Scores]:
    """The mask of the rows that end in the archive, their distance values, and the scores.

    `f` is `(m, rows)`, `distance` holds the members' values, and `first` is the paper's d1.
    """
    f = materialize(f)
    violation = materialize(violation)
    n_members = len(distance)
    number = iota(len(violation))
    entered, leaves = _careers(f, violation, n_members)
    leaves = materialize(jnp.where(entered, leaves, -1))
    turn = number[n_members:, None]
    met = (number[None] < turn) & (leaves[None] >= turn)
    squared = _squared_distances(f, met)
    least = _least(squared)
    own = violation[n_members:]
    new = entered[n_members:]
    started = least < jnp.inf
    scored = started & (own < jnp.inf)
    z = jnp.where(scored, jnp.sqrt(least), 0)
    behind = jnp.where(scored, own - _least(jnp.where(met, violation[None], jnp.inf)), jnp.inf)

    def inherit(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Of equally near members, the one with the greatest distance value counts.
        nearest = _greatest(state[0][None], squared == least[:, None])
        base = jnp.where(started, nearest, first)
        gained = base + jnp.minimum(z, MOST_GAIN)
        lost = jnp.maximum(base - z - behind, 0)
        return jnp.concatenate([distance, jnp.where(new, gained, lost)]), state[0]

    # Each pass settles one more link of every chain of newcomers that are nearest to each other.
    start = jnp.concatenate([distance, jnp.zeros_like(z)])
    values = lax.while_loop(
        lambda state: jnp.any(state[0] > state[1]), inherit, (start, start - 1)
    )[0]
    sizes = fused_reduce(
        lax.add, ((number[None] <= turn) & (leaves[None] > turn)).astype(jnp.int32), 0, (1,)
    )
    return leaves == len(number), values, Scores(z, values[n_members:], sizes)
