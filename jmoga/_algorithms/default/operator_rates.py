"""Decides which operator or breeder makes each child, by the shares that they have earned."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default import recipes
from jmoga._algorithms.default.parts import Breeder, Feedback, Part
from jmoga._algorithms.selection import shares
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population

_FIRST_RATE = 0.02
_HOPE = 2e-4  # added to each operator's rate, so that where none gains, their weights decide


class OperatorRates(Part):
    """The rate of progress of each operator, and lastly of the breeder."""

    stored_name = "Credit"

    def init(self, domain: Domain, members: Population) -> Array:
        return jnp.full(len(recipes.operators_for(domain)) + 1, _FIRST_RATE, members.x.dtype)

    def update(self, memory: Array, feedback: Feedback) -> Array:
        gains = shares.progress(
            feedback.compared(feedback.members), feedback.compared(feedback.children)
        )
        return shares.updated(memory, feedback.source, jnp.where(feedback.survived, gains, 0))

    def carried_over(self, old: Array, new: Array, jumped: Array) -> Array:
        return jnp.where(jumped, _FIRST_RATE, old)


def earned_shares(domain: Domain, breeder: Breeder | None, widening: Any, rates: Array) -> Array:
    """Of each operator, and lastly of the breeder. For `widening`, see `families.widening`."""
    operators = recipes.operators_for(domain)
    weights = [each.weight for each in operators] + [breeder.weight(domain) if breeder else 0.0]
    hopes = [_HOPE] * len(operators) + [breeder.hope if breeder else 0.0]
    serves = [each.numbers.serves(domain) & (widening | (not each.widens)) for each in operators]
    merits = jnp.array(weights, rates.dtype) * (rates + jnp.array(hopes, rates.dtype))
    return shares.shares(merits, jnp.array([*serves, breeder is not None]))
