"""Variation on real-coded rows. Each operator leaves a variable that it skips exactly as it was."""

import functools

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota
from jmoga._core.random import Stream, scaled_to
from jmoga._core.types import Number
from jmoga._kernels.breeding import half_crossed, in_columns, rarely_mutated, spread_over
from jmoga._kernels.powers import mutation_step, spread_factor
from jmoga._problem.domain import Domain

_UNBOUNDED_STEP = 5.0  # times a mutation within the window, which makes it about one scale


def simulated_binary(
    stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array, rate: Number, eta: Number
) -> Array:
    """Deb and Agrawal's bounded SBX; choices cross uniformly.

    Returns the child of each `own` row. Rows 2k and 2k + 1 with the same `pair` number share their
    random numbers, so a pair listed both ways round gives the two siblings.
    """
    low, high = domain.search_limits()

    def cross(word: Array, own: Array, mate: Array) -> Array:
        a = domain.to_search(own)
        b = domain.to_search(mate)
        swap = (word & 2) == 0
        near = jnp.where(swap, b, a)  # the parent on whose side the child lands
        far = jnp.where(swap, a, b)
        gap = jnp.abs(a - b)
        room = jnp.where(near > far, high - near, near - low)
        factor = spread_factor(word, 1 + 2 * jnp.maximum(room, 0) / jnp.where(gap > 0, gap, 1), eta)
        child = domain.from_search(near + (factor - 1) * (near - far) / 2)
        return domain.where(("choice",), mate, child)

    return half_crossed(stream, own, mate, pair, rate, cross)


def differential(
    stream: Stream,
    domain: Domain,
    x: Array,
    mate: Array,
    second_mate: Array,
    factor: Number,
    rate: Number,
    sure: Array,
    chances: Array | None = None,
) -> Array:
    """Adds `factor` times the mates' difference to a share `rate` of the variables, and at `sure`.

    `sure` is a random fraction for each row, and `chances` may give one for each variable. A choice
    takes the mate's option. A step past a bound ends on it, as optima often do.
    """
    shift = factor * (domain.to_search(mate) - domain.to_search(second_mate))
    child = domain.where(("choice",), mate, domain.from_search(domain.to_search(x) + shift))
    chances = stream.table("crossed", x.shape) if chances is None else chances
    crossed = (chances < rate) | (iota(domain.size)[None] == scaled_to(sure, domain.size))
    return jnp.where(crossed & (mate != second_mate), child, x)


def _place_in_range(domain: Domain, x: Array) -> Array:
    return domain.unbounded(0.5, domain.to_unit(x))


def _mutants(stream: Stream, domain: Domain, eta: Number, x: Array) -> Array:
    return _moved(stream, domain, x, mutation_step(stream, _place_in_range(domain, x), eta))


def _moved(stream: Stream, domain: Domain, x: Array, step: Array) -> Array:
    """Each value, after a `step` that is a signed share of its range."""
    low, high = domain.search_box()
    step = domain.unbounded(_UNBOUNDED_STEP * step, step)
    position = domain.to_search(x)
    down = jnp.signbit(step)
    distance = jnp.abs(step) * (high - low)
    if domain.has("integer"):
        distance = domain.where(("integer",), jnp.maximum(distance, 1), distance)
        inward = (x == domain.upper) | (down & (x > domain.lower))
        down = domain.where(("integer",), inward, down)
    moved = domain.from_search(position + jnp.where(down, -distance, distance))
    if domain.has("choice"):
        other = (x + 1 + jnp.floor(stream.uniform("option", x.shape) * domain.upper)) % (
            domain.upper + 1
        )
        moved = domain.where(("choice",), other, moved)
    return moved


def polynomial_mutation(
    stream: Stream, domain: Domain, x: Array, rate: Number, eta: Number
) -> Array:
    """Deb's bounded mutation. An integer moves by at least 1; a choice takes another option."""
    return rarely_mutated(stream, x, rate, functools.partial(_mutants, stream, domain, eta))


def mutation_at(stream: Stream, domain: Domain, x: Array, columns: Array, eta: Number) -> Array:
    """`polynomial_mutation` of only a few `columns`, `(k, n)`, of which -1 stands for none."""
    places = in_columns(_place_in_range(domain, x), jnp.maximum(columns, 0))
    step, chosen = spread_over(domain.size, columns, mutation_step(stream, places, eta))
    return jnp.where(chosen, _moved(stream, domain, x, step), x)
