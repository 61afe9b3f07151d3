"""The algorithm for costly functions."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._algorithms.selection import mating
from jmoga._algorithms.surrogate import proposals
from jmoga._core import checks
from jmoga._core.arrays import count, extent, iota, join, n_blocks, rows, take
from jmoga._core.struct import replace, settle, static
from jmoga._kernels.crowding import best_first
from jmoga._kernels.sorting import first_copies
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step

MOST_POINTS = 5000
MOST_VARIABLES = 1000
MOST_AT_ONCE = 10_000
_TRIALS = 6  # random points for each one of the first design


class SurrogateState(State):
    tried: Array  # the rows that hold an evaluated point, failed ones included; see `_awaiting`
    seen: Array  # how many points have been evaluated


class SurrogateGA(Algorithm):
    """For costly functions: evolves candidates on a model, and evaluates only the most promising.

    It suits 30 to 500 evaluations of up to about 30 variables. The model is a cubic radial basis
    function through all evaluated points.

    Args:
        population_size: How many points it evaluates at a time; by default 4. Fewer learn sooner,
            and more keep workers busy.
        encoding: Draws the first design, and breeds once the archive is full; by default
            `RealCoded()`.
        constraints: How evaluated points are ranked; by default `FeasibleFirst()`.
        archive_size: The most points in the model; by default 500, and at most 5,000. After so many
            evaluations it keeps the best, and breeds from them without a model, as NSGA-II would.
    """

    population_size: int = static(default=4)
    _: dataclasses.KW_ONLY
    archive_size: int = static(default=500)

    _traits = Traits(
        least_size=1,
        takes_all=True,
        reads_constraints=True,
        steady=True,
        models=True,
        follows_goals=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("population_size of SurrogateGA", self.population_size, 1, MOST_AT_ONCE)
        settle(self, archive_size=checks.whole("archive_size", self.archive_size, 2, MOST_POINTS))

    def _check_variables(self, n_variables: int) -> None:
        checks.whole("the number of variables, for SurrogateGA,", n_variables, 1, MOST_VARIABLES)

    def init(self, template: Population) -> SurrogateState:
        tried = jnp.zeros(self.archive_size, bool)
        return SurrogateState(template.blank(self.archive_size), tried, jnp.int32(0))

    def ask(self, step: Step, state: SurrogateState) -> Array:
        size = self.population_size
        points = state.population
        stream = step.stream
        domain = step.domain

        def first_design() -> Array:
            pool = self.encoding._sample(stream, domain, _TRIALS * size)
            return proposals.spread_out(domain, points.x, state.tried | points.valid, pool, size)

        def by_model() -> Array:
            # A model promises ever more further out, so unbounded variables stay near known points.
            box = domain.boxed(*(end[None] for end in extent(points.x, state.tried | points.valid)))
            landscape = proposals.Landscape.of(stream, box, points, state.tried, step._goals)
            return proposals.promising(stream, landscape, size)

        def bred() -> Array:
            # The rows are kept best first.
            best = points.valid & state.tried & (iota(points.size) < max(2 * size, 50))
            return self.breed(
                step, points.x, mating.tournament(stream, max(size, 50), best, jnp.less)
            )

        # A linear model needs one point more than there are variables.
        design = min(2 * domain.size + 4, domain.size + 14)
        early = (state.seen < design) | (
            count(proposals.informative(domain, points, state.tried)) < 3
        )
        full = step.generation >= n_blocks(self.archive_size, size)
        stage = jnp.where(full, 2, jnp.where(early, 0, 1))
        return lax.switch(stage, [first_design, by_model, bred])

    def _awaiting(self, state: SurrogateState, rows: Array) -> SurrogateState:
        """For `ask` alone: these failed rows are under way, which a valid row not `tried` means."""
        violation = np.where(rows, 0, state.population.violation)
        population = replace(state.population, violation=violation)
        return state.replace(population=population, tried=state.tried & ~rows)

    def tell(self, step: Step, state: SurrogateState, offspring: Population) -> SurrogateState:
        pool = join(state.population, offspring)
        tried = jnp.concatenate([state.tried, jnp.ones(offspring.size, bool)])
        # A failed copy of a point says nothing, and pads a round that is not full.
        tried &= pool.valid | (first_copies(pool.x, tried) == iota(pool.size))
        f, violation = self.constraints._compared(pool)
        # Failed points stay before empty rows, to warn the search off.
        violation = jnp.where(tried & ~pool.valid, jnp.finfo(f.dtype).max, violation)
        kept = best_first(f, violation, self.archive_size)[: self.archive_size]
        seen = state.seen + count(tried[self.archive_size :])
        return SurrogateState(take(pool, kept), rows(tried, kept), seen)
