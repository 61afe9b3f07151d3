"""Variation on real-coded rows. Each operator leaves a variable that it skips exactly as it was."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota
from jmoga._core.random import Stream
from jmoga._problem.domain import Domain

_COPIED, _REDRAWN = 0.3, 0.05


def _power(base: Array, exponent: Any) -> Array:
    # XLA vectorises exp and log on a CPU, but not pow.
    return jnp.exp(exponent * jnp.log(base))


def simulated_binary(
    stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array, rate: Any, eta: Any
) -> Array:
    """Deb and Agrawal's bounded SBX; choices cross uniformly.

    Returns the child of each `own` row. Rows with the same `pair` number share their random
    numbers, so a pair listed both ways round gives the two siblings.
    """
    crossed = stream.uniform_rows("pairs", pair, 1) < rate
    coin, draw = (stream.uniform_rows(name, pair, domain.size) for name in ("coins", "spread"))
    low, high = domain.search_box()
    a, b = domain.to_search(own), domain.to_search(mate)
    # Half of the variables cross, and half of those land on the mate's side.
    swap = coin < 0.25
    near, far = jnp.where(swap, b, a), jnp.where(swap, a, b)
    gap = jnp.abs(a - b)
    room = jnp.where(near > far, high - near, near - low)
    reach = 1 + 2 * jnp.maximum(room, 0) / jnp.where(gap > 0, gap, 1)
    scaled = draw * (2 - _power(reach, -(eta + 1)))
    spread = _power(jnp.where(scaled <= 1, scaled, 1 / (2 - scaled)), 1 / (eta + 1))
    child = domain.from_search(near + (spread - 1) * (near - far) / 2)
    changed = crossed & (coin < 0.5) & (gap > 0)
    return jnp.where(changed, domain.where(("choice",), mate, child), own)


def _one_variable(stream: Stream, name: str, x: Array) -> Array:
    """A mask with one random column in each row."""
    return stream.integers(name, (len(x), 1), x.shape[1]) == iota(x.shape[1])[None]


def differential(
    stream: Stream, domain: Domain, x: Array, head: Array, tail: Array, factor: Any, rate: Any
) -> Array:
    """Adds `factor * (head - tail)` to a share `rate` of the variables, and to at least one.

    A choice takes the head's option. A step past a bound ends on it, as optima often do.
    """
    shift = factor * (domain.to_search(head) - domain.to_search(tail))
    child = domain.where(("choice",), head, domain.from_search(domain.to_search(x) + shift))
    crossed = (stream.uniform("crossed", x.shape) < rate) | _one_variable(stream, "surely", x)
    return jnp.where(crossed & (head != tail), child, x)


def one_changed(
    stream: Stream, domain: Domain, x: Array, head: Array, tail: Array, open_: Array
) -> Array:
    """Changes one of each row's open variables: to the head's value, by `head - tail`, or anew.

    Where members sit in different valleys, the whole difference leads from one valley to another.
    A value drawn anew lies on each bound a quarter of the time, to reach a far piece of the front.
    """
    turn = jnp.cumsum(open_, axis=1, dtype=jnp.int32) - 1
    chosen = open_ & (turn == stream.integers("changed", (len(x), 1), turn[:, -1:] + 1))
    way, unit = (stream.uniform(name, (len(x), 1)) for name in ("way", "anew"))
    position = domain.to_search(x)
    shifted = domain.from_search(position + domain.to_search(head) - domain.to_search(tail))
    value = jnp.where(way < _COPIED, head, domain.where(("choice",), head, shifted))
    anew = domain.from_unit(domain.where(("choice",), unit, jnp.clip(2 * unit - 0.5, 0, 1)))
    return jnp.where(chosen, jnp.where((way > 1 - _REDRAWN) | (value == x), anew, value), x)


def polynomial_mutation(stream: Stream, domain: Domain, x: Array, rate: Any, eta: Any) -> Array:
    """Deb's bounded mutation. An integer moves by at least 1, and a choice takes another option."""
    draw = stream.uniform("step", x.shape)
    low, high = domain.search_box()
    position, down = domain.to_search(x), draw < 0.5
    behind = jnp.where(down, high - position, position - low) / jnp.where(high > low, high - low, 1)
    tail = 2 * jnp.where(down, draw, 1 - draw)
    step = 1 - _power(
        tail + (1 - tail) * _power(jnp.clip(behind, 1e-30, 1), eta + 1), 1 / (eta + 1)
    )
    distance = step * (high - low)
    if domain.has("integer"):
        distance = domain.where(("integer",), jnp.maximum(distance, 1), distance)
        inward = (x == domain.upper) | (down & (x > domain.lower))
        down = domain.where(("integer",), inward, down)
    moved = domain.from_search(position + jnp.where(down, -distance, distance))
    if domain.has("choice"):
        other = (x + 1 + jnp.floor(draw * domain.upper)) % (domain.upper + 1)
        moved = domain.where(("choice",), other, moved)
    return jnp.where(stream.uniform("mutated", x.shape) < rate, moved, x)
