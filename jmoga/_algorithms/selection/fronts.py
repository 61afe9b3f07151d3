"""The best rows of a population."""

from jax import Array

from jmoga._core.arrays import take
from jmoga._kernels.dominance import first_front
from jmoga._kernels.sorting import true_first
from jmoga._problem.population import Population, least_violating


def front_mask(f: Array, violation: Array) -> Array:
    """The distinct non-dominated rows among the least violating."""
    return first_front(f, least_violating(violation), distinct=True)


def keep(population: Population, mask: Array, size: int) -> Population:
    """The masked rows first, padded with empty ones."""
    return take(population.only(mask), true_first(mask)[:size])
