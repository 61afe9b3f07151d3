"""Moves for reals, integers and choices."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default.focus import placing
from jmoga._algorithms.default.parts import Brood, Move
from jmoga._algorithms.variation import real
from jmoga._core.arrays import iota
from jmoga._problem.domain import Domain

_COPIED, _REDRAWN = 0.3, 0.05  # shares of the changes to one variable


class Crossover(Move):
    def __call__(self, brood: Brood) -> Array:
        settings = iota(len(brood.x)), brood.encoding.crossover_rate, brood.encoding.crossover_eta
        return real.simulated_binary(brood.stream, brood.domain, brood.x, brood.head, *settings)


class Differential(Move):
    moving: Any = 1.0  # the share of the variables
    least: Any = 0.4  # of the factor F, which is drawn evenly in its logarithm
    greatest: Any = 0.9
    on_line: Any = False  # whether the difference is from the parent itself to its mate

    def __call__(self, brood: Brood) -> Array:
        factor = self.least * jnp.exp(jnp.log(self.greatest / self.least) * brood.draws[0])
        family = brood.x, brood.head, jnp.where(self.on_line, brood.x, brood.tail)
        return real.differential(
            brood.stream, brood.domain, *family, factor, self.moving, brood.draws[1], brood.chances
        )


class OneVariable(Move):
    """Changes it to the head's value, by `head - tail`, or anew.

    Where members sit in different valleys, the whole difference leads from one valley to another. A
    value drawn anew lies on each bound a quarter of the time, to reach a far piece of the front.
    """

    def __call__(self, brood: Brood) -> Array:
        domain, x, head, (which, way, unit) = brood.domain, brood.x, brood.head, brood.draws[2:]
        position = domain.to_search(x) + domain.to_search(head) - domain.to_search(brood.tail)
        shifted = domain.where(("choice",), head, domain.from_search(position))
        value = jnp.where(way < _COPIED, head, shifted)
        anew = domain.from_unit(domain.where(("choice",), unit, jnp.clip(2 * unit - 0.5, 0, 1)))
        if domain.scale is not None:
            anew = domain.unbounded(x + domain.scale * jnp.tan(3 * (unit - 0.5)), anew)
        value = jnp.where((way > 1 - _REDRAWN) | (value == x), anew, value)
        return jnp.where(brood.free.pick(which), value, x)


def _can_be_zero(domain: Domain) -> Array:
    """The other moves reach a bound of 0, and many zeros there are often a trap."""
    return (domain.lower < 0) & (domain.upper > 0)


class Pruning(Move):
    """Sets variables to exactly 0: from about one of them to nearly all."""

    def serves(self, domain: Domain) -> Array:
        return jnp.any(_can_be_zero(domain))

    def __call__(self, brood: Brood) -> Array:
        odds = jnp.exp(math.log(brood.domain.size + 1) * (2 * brood.draws[0] - 1))
        pruned = brood.chances < odds / (1 + odds)
        free = _can_be_zero(brood.domain) & ~placing(brood.memory["Sensitivities"])[None]
        return jnp.where(pruned & free, 0, brood.x)
