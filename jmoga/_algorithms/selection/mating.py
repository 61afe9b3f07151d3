"""Mating selection. Each function returns parent indices, an even number of at least `size`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import count, iota, round_up, rows
from jmoga._core.random import Stream
from jmoga._kernels.pairs import dominates
from jmoga._kernels.sorting import count_below, shuffled


def beats(f: Array, violation: Array, other_f: Array, other_violation: Array) -> Array:
    """Constrained dominance, with the objectives along the first axis."""
    return (violation < other_violation) | ((violation == other_violation) & dominates(f, other_f))


def _shuffles(stream: Stream, name: str, number: int, size: int, valid: Array) -> Array:
    orders = jax.vmap(shuffled)(stream.bits(name, (number, round_up(size, 2))))
    limit = jnp.maximum(count(valid), 1)
    return lax.rem(orders + stream.integers(f"{name} offset", (number, 1), limit), limit)


def uniform(stream: Stream, size: int, valid: Array, name: str = "parents") -> Array:
    """A shuffle that uses every valid row equally often. The valid rows must come first."""
    return _shuffles(stream, name, 1, size, valid)[0]


def distinct_pairs(stream: Stream, parents: Array, valid: Array) -> Array:
    """Gives a row that would mate with itself another partner."""
    place = iota(len(parents))
    size = jnp.maximum(count(valid), 1)
    other = (parents + 1 + stream.integers("other partner", parents.shape, size - 1)) % size
    return jnp.where((place % 2 == 1) & (parents == rows(parents, place ^ 1)), other, parents)


def tournament(
    stream: Stream, size: int, valid: Array, wins: Callable[[Array, Array], Array]
) -> Array:
    """Binary tournaments, two for each row; `wins(a, b)` says where row a is better."""
    holder, challenger = _shuffles(stream, "entrants", 2, size, valid)
    return jnp.where(wins(challenger, holder), challenger, holder)


def dominance_tournament(stream: Stream, size: int, f: Array, violation: Array) -> Array:
    def wins(a: Array, b: Array) -> Array:
        return beats(rows(f, a).T, rows(violation, a), rows(f, b).T, rows(violation, b))

    return tournament(stream, size, violation < jnp.inf, wins)


def roulette(stream: Stream, size: int, fitness: Array) -> Array:
    """Chances in proportion to fitness, or equal chances when every fitness is 0."""
    weights = jnp.where(jnp.any(fitness > 0), fitness, 1)
    wheel = jnp.cumsum(weights)
    spins = stream.uniform("spins", (round_up(size, 2),)) * wheel[-1]
    return jnp.minimum(count_below(wheel, spins), len(fitness) - 1)
