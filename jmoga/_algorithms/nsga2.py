"""NSGA-II."""

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._algorithms.selection import mating
from jmoga._core.arrays import join, take
from jmoga._kernels.crowding import best_first
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


class NSGA2(Algorithm):
    """Deb et al. (2002): survival by non-dominated front, then by crowding distance."""

    _traits = Traits(steady=True, sweeps_up_to=3)

    def ask(self, step: Step, state: State) -> Array:
        # The population is kept best first, so the crowded comparison is one of row numbers.
        members = state.population
        parents = mating.tournament(step.stream, self.population_size, members.valid, jnp.less)
        return self.breed(step, members.x, parents)

    def tell(self, step: Step, state: State, offspring: Population) -> State:
        pool = join(offspring, state.population)
        order = best_first(*self.constraints._compared(pool), self.population_size)
        return State(take(pool, order[: self.population_size]))
