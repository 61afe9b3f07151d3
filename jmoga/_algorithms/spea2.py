"""SPEA2."""

import dataclasses
import math

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._algorithms.selection import mating
from jmoga._core import checks
from jmoga._core.arrays import join, sortable, take, unit_range
from jmoga._core.struct import settle, static
from jmoga._kernels.density import kth_neighbor
from jmoga._kernels.pairs import (
    across,
    dominates,
    grouped,
    in_tiles,
    measurable,
    sum_sources,
)
from jmoga._kernels.sorting import competition_ranks, lexical_order
from jmoga._kernels.truncation import truncate
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


def raw_fitness(f: Array, mask: Array) -> Array:
    """The summed strengths of each row's dominators; a strength is how many rows one dominates."""
    sources = grouped(f.T)

    def total(weights: Array, of_dominators: bool) -> Array:
        def tile(targets: Array) -> Array:
            pair = (sources, across(targets)) if of_dominators else (across(targets), sources)
            return sum_sources(jnp.where(dominates(*pair), grouped(weights), 0))

        return in_tiles(tile, len(f), f.T, fused=True)

    strength = total(mask.astype(f.dtype), of_dominators=False)
    return total(jnp.where(mask, strength, 0), of_dominators=True)


class SPEA2(Algorithm):
    """SPEA2: fitness from dominance counts and neighbours' distances, with an archive that is cut.

    The archive is as large as the population.

    Args:
        population_size: The number of members, and of children in each generation; by default 100.
        encoding: How children are made; by default `RealCoded()`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
        normalize: Measure distances against each objective's range. Off by default.

    References:
        Zitzler, Laumanns and Thiele (2001), SPEA2: improving the strength Pareto evolutionary
            algorithm.
    """

    _: dataclasses.KW_ONLY
    normalize: bool = static(default=False)

    _traits = Traits(steady=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, normalize=checks.flag("normalize", self.normalize))

    def ask(self, step: Step, state: State) -> Array:
        # The archive is kept in order of fitness.
        members = state.population
        parents = mating.tournament(step.stream, self.population_size, members.valid, jnp.less)
        return self.breed(step, members.x, parents)

    def tell(self, step: Step, state: State, offspring: Population) -> State:
        size = self.population_size
        pool = join(state.population, offspring)
        f, violation = self.constraints._compared(pool)
        feasible = violation == 0
        raw = raw_fitness(f, feasible)
        best = feasible & (raw == 0)
        points = (unit_range(f, feasible) if self.normalize else measurable(f, feasible)[0]).T
        cut = best & ~truncate(points, best, size)
        # Density is below 1 and raw fitness is whole, so their sum orders like this pair.
        sparseness = kth_neighbor(points, feasible, math.isqrt(pool.size))
        major = jnp.where(
            cut | ~feasible, pool.size, competition_ranks(jnp.where(feasible, raw, jnp.inf))
        )
        minor = jnp.where(feasible, -sparseness, sortable(violation))
        return State(take(pool, lexical_order(major, minor)[:size]))
