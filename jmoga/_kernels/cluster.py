"""Core-distance clustering: Algorithm 2 of Zheng et al.

Of equally close pairs of cores, the pair with the lowest indices merges first.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import argmin, count, extent, iota, rescale, rows
from jmoga._core.types import Count
from jmoga._kernels.pairs import measurable, nearest, squared_distance
from jmoga._kernels.sorting import competition_ranks, lexical_order, positions, true_first


class _Cores(NamedTuple):
    alive: Array
    gap: Array  # to the nearest core; only a lower bound once that core has gone
    partner: Array
    tightest: Array  # the least distance inside the cluster


def _closest_pair_cores(points: Array, mask: Array, size: Array) -> Array:
    """The printed rule: a cluster's core is the lower index of its closest pair.

    A point first merges with a core no farther than any point still alone, so no pair across two
    clusters beats the tighter cluster's own. The merged core is therefore one of the two old ones,
    gaps only grow, and mutually nearest cores can merge in the same round.
    """
    n = len(mask)
    number = iota(n)
    batch = min(n, 128 if n <= 2048 else 1024)

    def merge_round(cores: _Cores) -> _Cores:
        alive, gap, partner, tightest = cores
        stale = alive & ~rows(alive, partner)
        key = jnp.where(alive, competition_ranks(gap), n)
        queue = lexical_order(key, jnp.minimum(number, partner))
        # Each merge removes a core that stands earlier in the queue, so these are all due.
        place = positions(queue)
        due = alive & ~stale & (place < count(alive) - size)
        leads = due & (((rows(partner, partner) == number) & (number < partner)) | (place == 0))
        other = rows(tightest, partner)
        stays = (tightest < other) | ((tightest == other) & (number < partner))
        loser = jnp.where(leads, jnp.where(stays, partner, number), n)
        winner = jnp.where(leads, jnp.where(stays, number, partner), n)
        # Copies of one point all name its first row, and merge with it at once.
        copies = due & (gap == 0) & (partner < number)
        alive = (alive & ~copies).at[loser].set(False, mode="drop")
        tightest = tightest.at[winner].min(gap, mode="drop")

        stale = alive & ~rows(alive, partner)
        urgent = rows(queue, true_first(rows(stale, queue))[:batch])
        new_gap, new_partner = nearest(points, alive, points[:, urgent], urgent)
        return _Cores(
            alive, gap.at[urgent].set(new_gap), partner.at[urgent].set(new_partner), tightest
        )

    start = _Cores(mask, *nearest(points, mask, points, number), jnp.full(n, jnp.inf, points.dtype))
    return lax.while_loop(lambda cores: count(cores.alive) > size, merge_round, start).alive


def _medoid_cores(points: Array, mask: Array, size: Array) -> Array:
    """A cluster's core is the member with the least total distance to the others."""
    number = iota(len(mask))

    def gaps_from(row: Array, alive: Array) -> Array:
        return jnp.where(alive & (number != row), squared_distance(points, points[:, row]), jnp.inf)

    def refresh(row: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        alive, gap, partner, *rest = state
        gaps = gaps_from(row, alive)
        return alive, gap.at[row].set(jnp.min(gaps)), partner.at[row].set(argmin(gaps)), *rest

    def merge(row: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        alive, gap, partner, core_of, total = state
        one = core_of == row
        other = core_of == partner[row]
        small, large = (
            jnp.where(count(one) <= count(other), *pair) for pair in ((one, other), (other, one))
        )

        def add_member(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            left, total = carry
            member = argmin((~left).astype(jnp.int32))
            distances = jnp.where(large, jnp.sqrt(squared_distance(points, points[:, member])), 0)
            return left & (number != member), (total + distances).at[member].add(jnp.sum(distances))

        total = lax.while_loop(lambda carry: jnp.any(carry[0]), add_member, (small, total))[1]
        members = one | other
        # Totals that differ only by the order of their additions are ties.
        lowest = jnp.min(jnp.where(members, total, jnp.inf)) * (1 + 8 * jnp.finfo(total.dtype).eps)
        core = argmin((~(members & (total <= lowest))).astype(jnp.int32))
        alive = (alive & ~members).at[core].set(True)
        gaps = gaps_from(core, alive)
        closer = (gaps < gap) | ((gaps == gap) & (core < partner))
        gap = jnp.where(closer, gaps, gap)
        partner = jnp.where(closer, core, partner)
        return refresh(core, (alive, gap, partner, jnp.where(members, core, core_of), total))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        alive, gap, partner = state[:3]
        row = argmin(jnp.where(alive, gap, jnp.inf))
        return lax.cond(alive[partner[row]], merge, refresh, row, state)

    start: Any = (mask, *nearest(points, mask, points, number), number, jnp.zeros_like(points[0]))
    return lax.while_loop(lambda state: count(state[0]) > size, step, start)[0]


def cores(f: Array, mask: Array, size: Count, core: str, normalize: bool) -> Array:
    """The cores of `size` clusters of the masked rows."""
    points = measurable(f, mask)[0]
    if normalize:
        finite = mask & jnp.all(jnp.isfinite(f), axis=1)
        points = measurable(rescale(f, *extent(f, finite)), mask)[0]
    method = _medoid_cores if core == "medoid" else _closest_pair_cores
    return method(points.T, mask, jnp.maximum(size, 1)) & (size > 0)
