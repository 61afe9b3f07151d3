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
    """NSGA-II: survival by non-dominated front, and then by crowding distance.

    It is the fastest here, and good with two or three objectives. From about five it stops
    converging.

    Args:
        population_size: The number of members, and of children in each generation; by default 100.
        encoding: How children are made; by default `RealCoded()`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.

    References:
        Deb, Pratap, Agarwal and Meyarivan (2002), A fast and elitist multiobjective genetic
            algorithm: NSGA-II.

    Example:
        >>> import jmoga
        >>> problem = jmoga.problems.zdt1(5)
        >>> len(jmoga.minimize(problem, jmoga.NSGA2(20), key=0, generations=50).front())
        20
    """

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
