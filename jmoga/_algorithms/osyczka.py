"""Osyczka and Kundu's distance method (1995), steps 1 to 10."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.base import Algorithm
from jmoga._core import checks
from jmoga._core.arrays import argmin, count, iota, join, pad_last, take, unit_range
from jmoga._core.struct import settle, static
from jmoga._kernels.pairs import least
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step
from jmoga._selection import mating
from jmoga._selection.constraints import Constraints, Penalty
from jmoga._survival.thinning import extremes
from jmoga._variation.encodings import BinaryCoded, Encoding

# Eq. 6 divides by a member's objective, which may be 0, and d_max only ever grows. These guards
# keep fitness finite and small enough for float32 to tell candidates apart.
LEAST_DIVISOR = 1e-3  # as a share of that objective's largest magnitude in the archive
MOST_GAIN = 100.0  # the most that one new member adds, and that step 9 carries beyond d1


class Scores(NamedTuple):
    """What the paper's tables list for each candidate."""

    z: Array
    fitness: Array
    archive_size: Array


class _Archive(NamedTuple):
    f: Array  # (m, slots)
    distance: Array
    source: Array  # the row of the pool that a slot holds, or -1
    violation: Array  # shared by all members: under feasible-first, less violation dominates
    dropped: Array


def _most_crowded(f: Array, alive: Array) -> Array:
    points = unit_range(f.T, alive).T
    gaps = least(points, alive, points, iota(len(alive)))
    return argmin(jnp.where(alive & ~extremes(f.T, alive), gaps, jnp.inf))


def _consider(first: Array, archive: _Archive, candidate: Any) -> tuple[_Archive, Scores]:
    """Steps 5 to 7 for one candidate."""
    phi, violation, row = candidate
    f, alive, slot = archive.f, archive.source >= 0, iota(len(archive.source))
    phi, valid, started = phi[:, None], violation < jnp.inf, archive.violation < jnp.inf

    largest = jnp.max(jnp.where(alive[None], jnp.abs(f), 0), axis=1, keepdims=True)
    divisor = jnp.maximum(jnp.abs(f), jnp.where(largest > 0, LEAST_DIVISOR * largest, 1))
    squared = jnp.sum(jnp.minimum(((f - phi) / divisor) ** 2, 1e30), axis=0)
    squared = jnp.where(alive, squared, jnp.inf)
    z = jnp.where(started & valid, jnp.sqrt(jnp.min(squared)), 0)
    # Of equally near members, the one with the greatest distance value counts.
    inherited = jnp.max(jnp.where(squared == jnp.min(squared), archive.distance, 0))

    level = violation == archive.violation
    covered = jnp.any(alive & jnp.all(f <= phi, axis=0))
    new = valid & ((violation < archive.violation) | (level & ~covered))
    base = jnp.where(started, inherited, first)
    behind = jnp.where(valid & started, violation - archive.violation, jnp.inf)
    fitness = jnp.where(new, base + jnp.minimum(z, MOST_GAIN), jnp.maximum(base - z - behind, 0))

    alive &= ~new | (level & ~jnp.all(phi <= f, axis=0))
    taken = new & (slot == jnp.min(jnp.where(alive, len(slot), slot)))
    f = jnp.where(taken[None], phi, f)
    alive |= taken
    overflowed = jnp.all(alive)
    # Unlike a cond, a loop that seldom runs stays cheap under vmap.
    alive = lax.while_loop(jnp.all, lambda alive: alive & (slot != _most_crowded(f, alive)), alive)
    archive = _Archive(
        f,
        jnp.where(taken, fitness, archive.distance),
        jnp.where(alive, jnp.where(taken, row, archive.source), -1),
        jnp.minimum(violation, archive.violation),
        archive.dropped + overflowed.astype(jnp.int32),
    )
    return archive, Scores(z, fitness, count(alive))


class OsyczkaState(State):
    """`population` is the archive; `parents` are the last candidates, which breed by fitness."""

    distance: Array
    parents: Array
    fitness: Array
    dropped: Array


class Osyczka(Algorithm):
    """The distance method: fitness is the distance to an archive of Pareto solutions.

    `starting_distance` is the paper's d1, and the `Penalty` multiplier its r. A full archive drops
    its most crowded member, never an extreme, and counts it in `Result.dropped`. The paper's t* is
    `minimize`'s `stall`. The defaults suit six variables: with many more, lower the mutation rate.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = BinaryCoded(mutation_rate=0.05)
    constraints: Constraints = Penalty(3000.0)
    starting_distance: Any = 0.1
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
        size, members = self.archive_size, state.population
        f, violation = self.constraints._compared(members)
        first = jnp.asarray(self.starting_distance, f.dtype)
        # One spare slot lets a newcomer enter a full archive before the most crowded leaves.
        archive = _Archive(
            pad_last(f.T, size + 1),
            jnp.full(size + 1, state.distance),
            pad_last(jnp.where(members.valid, iota(size), -1), size + 1, -1),
            jnp.min(violation),
            state.dropped,
        )
        candidates = (*self.constraints._compared(offspring), size + iota(offspring.size))
        archive, scores = lax.scan(lambda a, c: _consider(first, a, c), archive, candidates)

        source = jnp.where(
            iota(size) < argmin(archive.source), archive.source[:-1], archive.source[1:]
        )
        members = take(join(members, offspring), jnp.maximum(source, 0)).only(source >= 0)
        greatest = jnp.max(jnp.where(archive.source >= 0, archive.distance, 0))
        distance = jnp.minimum(greatest, first + MOST_GAIN)
        return OsyczkaState(members, distance, offspring.x, scores.fitness, archive.dropped), scores

    def _dropped(self, state: OsyczkaState) -> Array:
        return state.dropped
