"""Constraint handling: each part turns a population into what algorithms compare.

That is a pair of objectives and violation. Less violation always wins, and objectives decide
between equal violations. Failed rows have infinite violation under every part.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core import checks
from jmoga._core.struct import Struct, settle
from jmoga._problem.population import Population

_LEAST_VIOLATION = 1e-15  # where there are goals; the numbers below it stand for shortfalls


def with_shortfall(violation: Array, shortfall: Array | None) -> Array:
    """One number that orders rows by violation, and feasible rows by their miss of the goals."""
    if shortfall is None:
        return violation
    missing = jnp.where(shortfall > 0, jnp.clip(shortfall * 1e-20, 1e-27, _LEAST_VIOLATION / 2), 0)
    return jnp.where(violation > 0, jnp.maximum(violation, _LEAST_VIOLATION), missing)


class Constraints(Struct):
    def _compared(self, population: Population) -> tuple[Array, Array]:
        f, violation = self._handled(population)
        return f, with_shortfall(violation, population.shortfall)

    def _handled(self, population: Population) -> tuple[Array, Array]:
        raise NotImplementedError


class FeasibleFirst(Constraints):
    """Deb's rule: feasible points beat infeasible ones, which compete on total violation."""

    def _handled(self, population: Population) -> tuple[Array, Array]:
        return population.objectives, population.violation


class Relaxed(Constraints):
    """Feasible first, with help to get there; the default algorithm's handling.

    Each constraint is measured against its own typical violation, so units do not matter. A second
    population ignores the constraints, then meets them by degrees, and shares its children: that
    crosses infeasible bands and keeps a narrow region's whole front. Children are moved onto
    equalities, and towards many inequalities, before they are evaluated.
    """

    def _handled(self, population: Population) -> tuple[Array, Array]:
        if population.scaled_violation is None:
            return population.objectives, population.violation
        return population.objectives, jnp.where(
            population.valid, population.scaled_violation, jnp.inf
        )


class Penalty(Constraints):
    """Osyczka and Kundu's eq. 4: adds `multiplier` times the squared violations to objectives."""

    multiplier: Any = 100.0

    def __post_init__(self) -> None:
        settle(self, multiplier=checks.number("multiplier", self.multiplier, above=True))

    def _handled(self, population: Population) -> tuple[Array, Array]:
        penalty = jnp.where(population.valid, self.multiplier * population.squared_violation, 0)
        penalised = population.objectives + penalty[:, None]
        violation = jnp.where(population.valid, 0, population.violation)
        return jnp.minimum(penalised, jnp.finfo(penalised.dtype).max), violation
