"""A problem as a differentiable function of variables that are scaled to their bounds."""

from collections.abc import Callable
from operator import attrgetter

import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.variation.newton import Residuals
from jmoga._problem.compiled import CompiledProblem, outputs, repaired
from jmoga._problem.domain import Domain
from jmoga._problem.outputs import Outputs


def movable(domain: Domain) -> Array:
    low, high = domain.search_box()
    return domain.discrete(False, high > low)


def at(domain: Domain, unit: Array, x: Array, first: Array) -> Array:
    """The legal rows at `unit`, given the rows `x` at `first`; what has not moved stays exact.

    Their slope ignores the clipping that made them legal.
    """
    low, high = domain.search_box()
    free = movable(domain)
    exact = lax.stop_gradient(jnp.where(free & (unit != first), domain.from_unit(unit), x))
    slope = jnp.where(free, (high - low) * domain.where(("log",), exact, 1), 0)
    return exact + slope * (unit - lax.stop_gradient(unit))


def residuals_of(
    problem: CompiledProblem, x: Array, pick: Callable[[Outputs], Array] = attrgetter("equalities")
) -> Residuals:
    domain = problem.domain
    first = problem.domain.to_unit(x)

    def residuals(unit: Array) -> Array:
        return pick(outputs(problem, repaired(problem, at(domain, unit, x, first))[0]))

    return residuals
