"""FMOGA: Algorithm 3 of Zheng, Shi, Ling and Xie."""

import dataclasses
from typing import Literal

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._algorithms.selection import mating
from jmoga._algorithms.selection.fronts import keep
from jmoga._algorithms.variation.encodings import BinaryCoded, Encoding
from jmoga._core import checks
from jmoga._core.arrays import choose, count, iota, join, take
from jmoga._core.struct import replace, settle, static
from jmoga._kernels.cluster import cores
from jmoga._kernels.dominance import first_front
from jmoga._problem.population import Population, least_violating
from jmoga._problem.step import State, Step

RANDOM_REFILLS = 4  # for each refill by clustering


class FMOGAState(State):
    vacancies: Array  # the last rows, which random points fill before the next mating
    refills: Array  # the paper's `count`


class FMOGA(Algorithm):
    """Zheng et al.'s FMOGA: keeps the non-dominated set, and cuts it to size by clustering.

    A set that is too small is filled with random points four times, and then once with clustered
    dominated points. Random points are evaluated and counted when the next generation needs them.

    Args:
        population_size: The number of members, and of children in each generation; by default 100.
        encoding: How children are made; by default `BinaryCoded()`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
        core: The member that stands for a cluster: "closest", the default, as published, or
            "medoid". See `pareto.cluster`.
        normalize: Measure distances against each objective's range. Off by default.

    References:
        Zheng, Shi, Ling and Xie, A new method to construct the non-dominated set in multi-objective
            genetic algorithms.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = BinaryCoded()
    core: Literal["closest", "medoid"] = static(default="closest")
    normalize: bool = static(default=False)

    _traits = Traits(refills=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("core", self.core, ("closest", "medoid"))
        settle(self, normalize=checks.flag("normalize", self.normalize))

    def init(self, template: Population) -> FMOGAState:
        return FMOGAState(template.blank(self.population_size), jnp.int32(0), jnp.int32(0))

    def ask(self, step: Step, state: FMOGAState) -> Array:
        compared = self.constraints._compared(state.population)
        parents = mating.dominance_tournament(step.stream, self.population_size, *compared)
        return self.breed(step, state.population.x, parents)

    def tell(self, step: Step, state: FMOGAState, offspring: Population) -> FMOGAState:
        size = self.population_size
        pool = join(state.population, offspring)
        f, violation = self.constraints._compared(pool)
        best = first_front(f, least_violating(violation))
        missing = size - count(best)
        # The first generation is Pop_0 as it stands, which clustering the rest leaves whole.
        started = jnp.any(state.population.valid)
        short = missing > 0
        at_random = short & started & (state.refills < RANDOM_REFILLS)
        crowd = jnp.where(short, pool.valid & ~best & ~at_random, best)
        picked = cores(f, crowd, jnp.where(short, missing, size), self.core, self.normalize)
        refills = jnp.where(at_random, state.refills + 1, jnp.where(short, 0, state.refills))
        population = keep(pool, picked | (best & short), size)
        return FMOGAState(population, jnp.where(at_random, missing, 0), refills)

    def _vacancies(self, state: FMOGAState) -> Array:
        return state.vacancies

    def _refill(self, state: FMOGAState, newcomers: Population) -> FMOGAState:
        size = self.population_size
        newcomer = iota(size) - (size - state.vacancies)
        filled = choose(newcomer >= 0, take(newcomers, jnp.maximum(newcomer, 0)), state.population)
        return replace(state, population=keep(filled, filled.valid, size), vacancies=jnp.int32(0))
