"""Gives each operator a share of the children that follows how many of them survive."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._breeding import recipes
from jmoga._breeding.parts import Lesson, Part
from jmoga._core.arrays import count, iota
from jmoga._kernels.breeding import roulette
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population

_LEAST_SHARE = 0.04  # so that an operator that has failed can still show that its time has come
_MEMORY = 0.85  # per generation


class Credit(Part):
    """Each operator's rate of survival."""

    def init(self, domain: Domain, members: Population) -> Array:
        return jnp.full(len(recipes.operators_for(domain)), 0.3, members.x.dtype)

    def update(self, memory: Array, lesson: Lesson) -> Array:
        made = lesson.number[None] == iota(len(memory))[:, None]
        tried, succeeded = (
            count(m, axis=1).astype(memory.dtype) for m in (made, made & lesson.survived[None])
        )
        return _MEMORY * memory + (1 - _MEMORY) * succeeded / jnp.maximum(tried, 1)


def draw_operators(domain: Domain, widening: Any, rates: Array, draws: Array) -> Array:
    """The number of each child's operator; see `families.widening`."""
    operators = recipes.operators_for(domain)
    weights = jnp.array([each.weight for each in operators], rates.dtype) * (rates + 1e-4)
    serves = np.array([not each.widens for each in operators]) | widening
    weights = jnp.where(serves, weights, 0)
    return roulette(jnp.where(serves, weights / jnp.sum(weights) + _LEAST_SHARE, 0), draws)
