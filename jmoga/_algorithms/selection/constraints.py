"""Constraint handling: each part turns a population into what algorithms compare.

That is a pair of objectives and violation. Less violation always wins, and objectives decide
between equal violations. Failed rows have infinite violation under every part.
"""

import jax.numpy as jnp
from jax import Array

from jmoga._core import checks
from jmoga._core.struct import Struct, settle
from jmoga._core.types import Number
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
    """Handles constraints by Deb's rule: feasible points beat infeasible ones.

    Infeasible points compete on the sum of their violations, so give the constraints similar
    scales.
    """

    def _handled(self, population: Population) -> tuple[Array, Array]:
        return population.objectives, population.violation


class Relaxed(Constraints):
    """Handles constraints as `FeasibleFirst` does, with help in reaching the feasible region.

    Each constraint is measured against its own typical violation, so units do not matter. When the
    search stops improving, a second population starts, which ignores the constraints and then meets
    them by degrees. The two share their children, which crosses infeasible bands. Children are also
    moved onto equalities, and towards many inequalities, before they are evaluated.
    """

    def _handled(self, population: Population) -> tuple[Array, Array]:
        if population.scaled_violation is None:
            return population.objectives, population.violation
        return population.objectives, jnp.where(
            population.valid, population.scaled_violation, jnp.inf
        )


class Penalty(Constraints):
    """Handles constraints by adding the squared violations to every objective.

    This is eq. 4 of Osyczka and Kundu. Results still hold the true objectives and feasibility.

    Args:
        multiplier: The paper's r, by which the sum of the squared violations is multiplied; by
            default 100.
    """

    multiplier: Number = 100.0

    def __post_init__(self) -> None:
        settle(self, multiplier=checks.number("multiplier", self.multiplier, above=True))

    def _handled(self, population: Population) -> tuple[Array, Array]:
        penalty = jnp.where(population.valid, self.multiplier * population.squared_violation, 0)
        penalised = population.objectives + penalty[:, None]
        violation = jnp.where(population.valid, 0, population.violation)
        return jnp.minimum(penalised, jnp.finfo(penalised.dtype).max), violation
