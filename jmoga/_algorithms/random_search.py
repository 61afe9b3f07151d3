"""The plain stochastic method that Osyczka and Kundu compare with."""

import dataclasses

from jax import Array

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._algorithms.selection.fronts import front_mask, keep
from jmoga._core import checks
from jmoga._core.arrays import count, join
from jmoga._core.struct import settle, static
from jmoga._kernels.thinning import thin
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


class RandomState(State):
    dropped: Array


class RandomSearch(Algorithm):
    """Uniform random samples, of which the non-dominated ones are kept. It serves as a baseline.

    Args:
        population_size: The number of samples in each generation; by default 100.
        encoding: With `BinaryCoded`, samples lie on its grid. By default `RealCoded()`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
        archive_size: The most points that are kept; by default 200.
    """

    _: dataclasses.KW_ONLY
    archive_size: int = static(default=200)

    _traits = Traits(steady=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(
            self, archive_size=checks.whole("archive_size", self.archive_size, 2, checks.MAX_ROWS)
        )

    def init(self, template: Population) -> RandomState:
        archive = template.blank(self.archive_size)
        return RandomState(archive, count(archive.valid))

    def ask(self, step: Step, state: RandomState) -> Array:
        return self.encoding._sample(step.stream, step.domain, self.population_size)

    def tell(self, step: Step, state: RandomState, offspring: Population) -> RandomState:
        pool = join(state.population, offspring)
        f, violation = self.constraints._compared(pool)
        best = front_mask(f, violation)
        kept = thin(f, best, self.archive_size)
        return RandomState(keep(pool, kept, self.archive_size), state.dropped + count(best & ~kept))

    def _dropped(self, state: RandomState) -> Array:
        return state.dropped
