"""Osyczka and Kundu's distance method (1995), steps 1 to 10."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.selection import mating
from jmoga._algorithms.selection.constraints import Constraints, Penalty
from jmoga._algorithms.variation.encodings import BinaryCoded, Encoding
from jmoga._core import checks
from jmoga._core.arrays import count, iota, join, n_blocks, round_up, take, total
from jmoga._core.struct import settle, static
from jmoga._core.types import Number
from jmoga._kernels.distance import MOST_GAIN, Scores, consider
from jmoga._kernels.sorting import true_first
from jmoga._kernels.thinning import tabled_worth, thin
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step

_BLOCK = 256  # candidates scored at once
_MOST_PAIRS = 2**24  # of a candidate and a row, in one block


class _Archive(NamedTuple):
    f: Array
    violation: Array  # infinite for an empty slot
    distance: Array
    source: Array  # the row of the pool that a slot holds


def _after_block(first: Array, archive: _Archive, block: _Archive) -> tuple[_Archive, Any]:
    """The archive cut to size again, how many members that took, and the candidates' scores."""
    size = len(archive.f)
    pool = join(archive, block)
    members, distance, scores = consider(first, pool.f.T, pool.violation, archive.distance)
    kept = thin(pool.f, members, size, tabled_worth)
    pool = pool._replace(violation=jnp.where(kept, pool.violation, jnp.inf), distance=distance)
    return take(pool, true_first(kept)[:size]), (count(members & ~kept), scores)


class OsyczkaState(State):
    """`population` is the archive; `parents` are the last candidates, which breed by fitness."""

    distance: Array
    parents: Array
    fitness: Array
    dropped: Array


class Osyczka(Algorithm):
    """Osyczka and Kundu's distance method: fitness is the distance to an archive of Pareto points.

    The paper's T and t* are `minimize`'s `generations` and `stall`, and its r is the multiplier of
    the `Penalty`. The defaults suit six variables; with many more, lower the mutation rate.

    Args:
        population_size: The number of candidates in each generation; by default 100.
        encoding: How children are made; by default `BinaryCoded(mutation_rate=0.05)`.
        constraints: How constraints are handled; by default `Penalty(3000.0)`.
        starting_distance: The paper's d1, which is the distance value of the first solution; by
            default 0.1.
        archive_size: The most Pareto points that are kept; by default 200. After each block of up
            to 256 candidates, an overfull archive drops its most crowded members, but never an
            extreme. `Result.dropped` counts them.

    References:
        Osyczka and Kundu (1995), A new method to solve generalized multicriteria optimization
            problems using the simple genetic algorithm.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = BinaryCoded(mutation_rate=0.05)
    constraints: Constraints = Penalty(3000.0)
    starting_distance: Number = 0.1
    archive_size: int = static(default=200)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(
            self,
            starting_distance=checks.number(
                "starting_distance", self.starting_distance, above=True
            ),
            archive_size=checks.whole("archive_size", self.archive_size, 2, checks.MAX_ROWS),
        )

    def init(self, template: Population) -> OsyczkaState:
        n_objectives = template.objectives.shape[1]
        checks.whole("archive_size, to hold every extreme,", self.archive_size, n_objectives)
        candidates = template.blank(self.population_size)
        fitness = jnp.zeros_like(candidates.violation)
        archive = template.blank(self.archive_size)
        return OsyczkaState(archive, fitness[0], candidates.x, fitness, jnp.int32(0))

    def ask(self, step: Step, state: OsyczkaState) -> Array:
        parents = mating.roulette(step.stream, self.population_size, state.fitness)
        return self.breed(step, state.parents, parents)

    def tell(self, step: Step, state: OsyczkaState, offspring: Population) -> OsyczkaState:
        return self._score(state, offspring)[0]

    def _score(self, state: OsyczkaState, offspring: Population) -> tuple[OsyczkaState, Scores]:
        size = self.archive_size
        pool = join(state.population, offspring)
        f, violation = self.constraints._compared(pool)
        first = jnp.asarray(self.starting_distance, f.dtype)
        rows = _Archive(f, violation, jnp.full(pool.size, state.distance), iota(pool.size))

        steps = n_blocks(offspring.size, max(1, min(_BLOCK, _MOST_PAIRS // size)))
        place = size + iota(round_up(offspring.size, steps)).reshape(steps, -1)
        blocks = take(rows, jnp.minimum(place, pool.size - 1))
        blocks = blocks._replace(violation=jnp.where(place < pool.size, blocks.violation, jnp.inf))
        archive, (dropped, scores) = lax.scan(
            functools.partial(_after_block, first), take(rows, iota(size)), blocks
        )
        scores = Scores(*(column.ravel()[: offspring.size] for column in scores))

        held = archive.violation < jnp.inf
        distance = jnp.minimum(jnp.max(jnp.where(held, archive.distance, 0)), first + MOST_GAIN)
        members = take(pool, archive.source).only(held)
        dropped = state.dropped + total(dropped)
        return OsyczkaState(members, distance, offspring.x, scores.fitness, dropped), scores

    def _dropped(self, state: OsyczkaState) -> Array:
        return state.dropped
