"""Variation on real-coded rows. Each operator leaves a variable that it skips exactly as it was."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import count, iota, n_blocks, round_up, rows
from jmoga._core.fusion import apart, flat, stored
from jmoga._core.random import Stream, fraction, scaled_to
from jmoga._kernels.powers import power
from jmoga._kernels.sorting import true_first
from jmoga._problem.domain import Domain

_COPIED, _REDRAWN = 0.3, 0.05


def _stacked(array: Array, height: int, layers: int) -> Array:
    """The rows as `(layers, height, ...)`, padded at the end."""
    widths = [(0, layers * height - len(array), 0)] + [(0, 0, 0)] * (array.ndim - 1)
    padded = lax.pad(array, np.zeros((), array.dtype), widths)
    return padded.reshape(layers, height, *array.shape[1:])


def simulated_binary(
    stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array, rate: Any, eta: Any
) -> Array:
    """Deb and Agrawal's bounded SBX; choices cross uniformly.

    Returns the child of each `own` row. Rows 2k and 2k + 1 with the same `pair` number share their
    random numbers, so a pair listed both ways round gives the two siblings.

    Half of a child's variables cross. A row in the upper half and one in the lower take opposite
    variables, which leaves each child's chances as they are, and halves the work.
    """
    height, (low, high) = round_up(len(own), 4) // 2, domain.search_box()
    word = stream.bits_rows("spread", _stacked(pair, height, 2)[0], domain.size)
    word, own_, mate_ = stored([word, *(_stacked(each, height, 2) for each in (own, mate))])
    upper, swap = (word & 1) == 0, (word & 2) == 0  # a swapped one lands on the mate's side
    a, b = (domain.to_search(jnp.where(upper, each[0], each[1])) for each in (own_, mate_))
    near, far = jnp.where(swap, b, a), jnp.where(swap, a, b)
    gap = jnp.abs(a - b)
    room = jnp.where(near > far, high - near, near - low)
    reach = 1 + 2 * jnp.maximum(room, 0) / jnp.where(gap > 0, gap, 1)

    def chance(word: Array, reach: Array) -> Array:
        return fraction(word) * (2 - power(reach, -(eta + 1)))

    def spread(scaled: Array) -> Array:
        exponent = jnp.where(scaled <= 1, 1, -1) / (eta + 1)
        return power(jnp.where(scaled <= 1, scaled, 2 - scaled), exponent)

    # In one loop, the second power would wait for the first.
    factor = flat(spread, flat(chance, word, reach))
    child = stored(domain.from_search(near + (factor - 1) * (near - far) / 2))
    crossed = _stacked(stream.uniform_rows("pairs", pair, 1) < rate, height, 2)
    changed = crossed & (upper[None] == (iota(2) == 0)[:, None, None]) & (own_ != mate_)
    child = jax.vmap(lambda mate: domain.where(("choice",), mate, child))(mate_)
    return jnp.where(changed, child, own_).reshape(-1, domain.size)[: len(own)]


class Open(NamedTuple):
    """The variables that each child may change: all, or for a focused child the chosen ones."""

    chosen: Array  # (1, d)
    focused: Array  # (n, 1)

    @property
    def mask(self) -> Array:
        return self.chosen | ~self.focused

    @property
    def size(self) -> Array:
        return jnp.where(self.focused, count(self.chosen), self.chosen.shape[1])

    def pick(self, unit: Array) -> Array:
        """A mask with one open variable in each row, from a fraction `(n, 1)`."""
        turn, column = scaled_to(unit, self.size), iota(self.chosen.shape[1])
        return column[None] == jnp.where(
            self.focused, rows(apart(true_first, self.chosen[0]), turn), turn
        )


def differential(
    stream: Stream,
    domain: Domain,
    x: Array,
    head: Array,
    tail: Array,
    factor: Any,
    rate: Any,
    sure: Array,
) -> Array:
    """Adds `factor * (head - tail)` to a share `rate` of the variables, and to the one at `sure`.

    `sure` is a random fraction for each row. A choice takes the head's option. A step past a bound
    ends on it, as optima often do.
    """
    shift = factor * (domain.to_search(head) - domain.to_search(tail))
    child = domain.where(("choice",), head, domain.from_search(domain.to_search(x) + shift))
    crossed = (stream.uniform("crossed", x.shape) < rate) | (
        iota(domain.size)[None] == scaled_to(sure, domain.size)
    )
    return jnp.where(crossed & (head != tail), child, x)


def one_changed(
    domain: Domain, x: Array, head: Array, tail: Array, chosen: Array, way: Array, unit: Array
) -> Array:
    """Changes each row's chosen variable: to the head's value, by `head - tail`, or anew.

    `way` and `unit` are random fractions `(n, 1)`. Where members sit in different valleys, the
    whole difference leads from one valley to another. A value drawn anew lies on each bound a
    quarter of the time, to reach a far piece of the front.
    """
    position = domain.to_search(x)
    shifted = domain.from_search(position + domain.to_search(head) - domain.to_search(tail))
    value = jnp.where(way < _COPIED, head, domain.where(("choice",), head, shifted))
    anew = domain.from_unit(domain.where(("choice",), unit, jnp.clip(2 * unit - 0.5, 0, 1)))
    return jnp.where(chosen, jnp.where((way > 1 - _REDRAWN) | (value == x), anew, value), x)


def _mutants(stream: Stream, domain: Domain, x: Array, eta: Any) -> Array:
    def chance(unit: Array) -> Array:
        draw = stream.uniform("step", unit.shape)
        behind, tail = jnp.where(draw < 0.5, 1 - unit, unit), 1 - jnp.abs(2 * draw - 1)
        inner = tail + (1 - tail) * power(jnp.where(behind > 1e-30, behind, 1e-30), eta + 1)
        return jnp.copysign(inner, draw - 0.5)

    def share(chance: Array) -> Array:
        """Of the range, with a sign."""
        return jnp.copysign(1 - power(jnp.abs(chance), 1 / (eta + 1)), chance)

    (low, high), step = domain.search_box(), flat(share, flat(chance, domain.to_unit(x)))
    position, down, distance = domain.to_search(x), jnp.signbit(step), jnp.abs(step) * (high - low)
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


def polynomial_mutation(stream: Stream, domain: Domain, x: Array, rate: Any, eta: Any) -> Array:
    """Deb's bounded mutation. An integer moves by at least 1, and a choice takes another option.

    Where the rate is a plain number, about 1 / rate rows share each column's one mutation. That
    leaves each child's chances as they are, and computes hardly any mutant that is not used.
    """
    layers = min(int(1 / rate), len(x)) if isinstance(rate, float) and rate > 0 else 1
    if layers == 1:
        mutated = stream.uniform("mutated", x.shape) < rate
        return jnp.where(mutated, _mutants(stream, domain, x, eta), x)
    height = n_blocks(len(x), layers)
    layer = (stream.uniform("mutated", (height, domain.size)) / rate).astype(jnp.int32)
    stack, layer = stored((_stacked(x, height, layers), layer))
    chosen = jnp.take_along_axis(
        stack, jnp.minimum(layer, layers - 1)[None], 0, mode="promise_in_bounds"
    )[0]
    mutants = apart(_mutants, stream, domain, chosen, eta)
    stack = jnp.where(layer[None] == iota(layers)[:, None, None], mutants[None], stack)
    return stack.reshape(-1, domain.size)[: len(x)]
