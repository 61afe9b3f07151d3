"""Moves for reals, integers and choices."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default.focus import Sensitivities, placing
from jmoga._algorithms.default.parts import Mating, Move
from jmoga._algorithms.variation import real
from jmoga._core.arrays import iota
from jmoga._problem.domain import Domain

# Shares of the changes to one variable.
_COPIED = 0.3
_REDRAWN = 0.05


class Crossover(Move):
    def __call__(self, mating: Mating) -> Array:
        return real.simulated_binary(
            mating.stream,
            mating.domain,
            mating.parent,
            mating.mate,
            pair=iota(len(mating.parent)),
            rate=mating.encoding.crossover_rate,
            eta=mating.encoding.crossover_eta,
        )


class Differential(Move):
    moving: Any = 1.0  # the share of the variables
    least: Any = 0.4  # of the factor F, which is drawn evenly in its logarithm
    greatest: Any = 0.9
    on_line: Any = False  # whether the difference is from the parent itself to its mate

    def __call__(self, mating: Mating) -> Array:
        factor = self.least * jnp.exp(jnp.log(self.greatest / self.least) * mating.draws[0])
        return real.differential(
            mating.stream,
            mating.domain,
            mating.parent,
            mating.mate,
            second_mate=jnp.where(self.on_line, mating.parent, mating.second_mate),
            factor=factor,
            rate=self.moving,
            sure=mating.draws[1],
            chances=mating.chances,
        )


class OneVariable(Move):
    """Changes it to the mate's value, by `mate - second_mate`, or anew.

    Where members sit in different valleys, the whole difference leads from one valley to another. A
    value drawn anew lies on each bound a quarter of the time, to reach a far piece of the front.
    """

    def __call__(self, mating: Mating) -> Array:
        domain = mating.domain
        x = mating.parent
        mate = mating.mate
        which, way, unit = mating.draws[2:]
        position = (
            domain.to_search(x) + domain.to_search(mate) - domain.to_search(mating.second_mate)
        )
        shifted = domain.where(("choice",), mate, domain.from_search(position))
        value = jnp.where(way < _COPIED, mate, shifted)
        anew = domain.from_unit(domain.where(("choice",), unit, jnp.clip(2 * unit - 0.5, 0, 1)))
        if domain.scale is not None:
            anew = domain.unbounded(x + domain.scale * jnp.tan(3 * (unit - 0.5)), anew)
        value = jnp.where((way > 1 - _REDRAWN) | (value == x), anew, value)
        return jnp.where(mating.free.pick(which), value, x)


def _can_be_zero(domain: Domain) -> Array:
    """The other moves reach a bound of 0, and many zeros there are often a trap."""
    return (domain.lower < 0) & (domain.upper > 0)


class Pruning(Move):
    """Sets variables to exactly 0: from about one of them to nearly all."""

    def serves(self, domain: Domain) -> Array:
        return jnp.any(_can_be_zero(domain))

    def __call__(self, mating: Mating) -> Array:
        odds = jnp.exp(math.log(mating.domain.size + 1) * (2 * mating.draws[0] - 1))
        pruned = mating.chances < odds / (1 + odds)
        free = (
            _can_be_zero(mating.domain) & ~placing(mating.memory[Sensitivities.stored_name])[None]
        )
        return jnp.where(pruned & free, 0, mating.parent)
