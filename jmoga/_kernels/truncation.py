"""SPEA2's archive truncation: removes the most crowded point, again and again.

That is sequential by definition. Each point's two nearest distances are kept between removals, so a
step need not compare all pairs.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import count, iota
from jmoga._core.fusion import materialize
from jmoga._kernels.pairs import least, nearest, squared_distance


def _more_crowded(pair: Array) -> Array:
    """Whether the first of two rows of distances is the lexically smaller once sorted."""

    def next_level(state: tuple[Array, Array]) -> tuple[Array, Array]:
        level = jnp.min(jnp.where(pair > state[0], pair, jnp.inf))
        tally = count(pair == level, axis=1)
        return level, jnp.where(level < jnp.inf, tally[0] - tally[1], -1)

    start = (jnp.array(-1, pair.dtype), jnp.int32(0))
    return lax.while_loop(lambda state: state[1] == 0, next_level, start)[1] > 0


def _lexical_least(*columns: Array) -> Any:
    """Of two columns of distances and one of row numbers, in one kernel."""

    def lesser(a: Any, b: Any) -> Any:
        less = (a[0] < b[0]) | (a[0] == b[0]) & ((a[1] < b[1]) | (a[1] == b[1]) & (a[2] < b[2]))
        return tuple(lax.select(less, own, other) for own, other in zip(a, b, strict=True))

    far = np.array(np.inf, columns[0].dtype)
    return lax.reduce(columns, (far, far, np.int32(len(columns[0]))), lesser, (0,))


def _two_least(values: Array) -> tuple[Array, Array]:
    def merged(a: Any, b: Any) -> Any:
        return lax.min(a[0], b[0]), lax.min(lax.max(a[0], b[0]), lax.min(a[1], b[1]))

    far = np.array(np.inf, values.dtype)
    return lax.reduce((values, jnp.full_like(values, far)), (far, far), merged, (0,))


def truncate(points: Array, mask: Array, size: int) -> Array:
    """Removes the row with the nearest neighbour until `size` remain.

    Ties go to the second nearest neighbour, then the third, and last to the lowest index. The first
    two gaps are cached; they only grow, so stale ones are lower bounds, refreshed when due.
    """
    points = lax.stop_gradient(points)
    number = iota(len(mask))
    # The margin covers rounding that differs between kernels; the duels are exact.
    margin = 1 + 64 * jnp.finfo(points.dtype).eps

    def gaps_from(row: Array, alive: Array) -> Array:
        return jnp.where(alive & (number != row), squared_distance(points, points[:, row]), jnp.inf)

    def step(state: Any) -> Any:
        alive, firsts, seconds, excess = state
        known_first, known_second, row = _lexical_least(
            jnp.where(alive, firsts, jnp.inf), seconds, jnp.where(alive, number, len(mask))
        )
        gaps = materialize(gaps_from(row, alive))
        first, second = _two_least(gaps)
        due = (first <= known_first) & (second <= known_second)

        def duel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            worst, rivals = carry
            rival = jnp.min(jnp.where(rivals, number, len(number) - 1))
            ordered = jnp.stack([jnp.maximum(worst, rival), jnp.minimum(worst, rival)])
            pair = jax.vmap(gaps_from, (0, None))(ordered, alive)
            # Copies of either row would only repeat this duel.
            rivals &= (number != rival) & jnp.all(pair > 0, axis=0)
            return jnp.where(_more_crowded(pair), ordered[0], ordered[1]), rivals

        tied = (firsts <= first * margin) & (seconds <= second * margin)
        rivals = due & alive & tied & (number != row) & (gaps > 0)
        worst = lax.while_loop(lambda carry: count(carry[1]) > 0, duel, (row, rivals))[0]
        # Whoever loses its nearest neighbour is left with the second nearest.
        bereft = due & (worst == row) & (gaps <= firsts)
        firsts = jnp.where(number == row, first, jnp.where(bereft, seconds, firsts))
        seconds = jnp.where(number == row, second, seconds)
        return alive & ~(due & (number == worst)), firsts, seconds, excess - due.astype(jnp.int32)

    def remove_excess() -> Array:
        firsts, neighbor = nearest(points, mask, points, number)
        start = (mask, firsts, least(points, mask, points, number, neighbor), count(mask) - size)
        return lax.while_loop(lambda state: state[3] > 0, step, start)[0]

    return lax.cond(count(mask) > size, remove_excess, lambda: mask)
