"""The niched Pareto genetic algorithm."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._algorithms.selection import mating
from jmoga._algorithms.selection.fronts import keep
from jmoga._core import checks
from jmoga._core.arrays import choose, count, iota, round_up, rows, unit_range
from jmoga._core.random import Stream
from jmoga._core.struct import settle, static
from jmoga._core.types import Number
from jmoga._kernels.pairs import in_tiles, squared_distance
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


def niched_tournaments(
    stream: Stream, f: Array, violation: Array, comparison_size: int, radius: Any
) -> Array:
    """A candidate that the comparison set dominates loses; otherwise the emptier niche wins."""
    size = len(f)
    valid = violation < jnp.inf
    rivals = jnp.stack([mating.uniform(stream, size, valid, name) for name in ("one", "other")])

    def dominated(rivals: Array, tournament: Array) -> Array:
        draws = stream.uniform_rows("judges", tournament, comparison_size)
        judges = (draws * count(valid).astype(f.dtype)).astype(jnp.int32)
        jury = ([rows(column, judges) for column in f.T], rows(violation, judges))
        verdicts = [
            mating.beats(*jury, rows(f, rival).T[..., None], rows(violation, rival)[:, None])  # type: ignore[arg-type]
            for rival in rivals
        ]
        return jnp.any(jnp.stack(verdicts, axis=1), axis=2)

    beaten = in_tiles(dominated, comparison_size, rivals, iota(round_up(size, 2)))
    points = unit_range(f, valid).T

    # Niches are counted over the winners so far, which makes the tournaments sequential.
    def hold(niche: Array, tournament: tuple[Array, Array]) -> tuple[Array, Array]:
        pair, lost = tournament
        second = jnp.where(lost[0] != lost[1], lost[0], niche[pair[1]] < niche[pair[0]])
        winner = jnp.where(second, pair[1], pair[0])
        distance = jnp.sqrt(squared_distance(points, points[:, winner]))
        return niche + jnp.maximum(1 - distance / radius, 0), winner

    return lax.scan(hold, jnp.zeros(size, f.dtype), (rivals.T, beaten))[1]


class NPGA(Algorithm):
    """The niched Pareto genetic algorithm: Pareto tournaments with fitness sharing.

    It can lose its best points, so give `minimize` an `archive` to keep them. It is here because
    the FMOGA paper compares with it, and is not competitive.

    Args:
        population_size: The number of members, and of children in each generation; by default 100.
        encoding: How children are made; by default `RealCoded()`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
        comparison_size: How many random members each entrant of a tournament is compared with; by
            default a tenth of the population.
        niche_radius: The distance within which members share their fitness, between objectives
            scaled to their range; by default 0.1.

    References:
        Horn, Nafpliotis and Goldberg (1994), A niched Pareto genetic algorithm for multiobjective
            optimization.
    """

    _: dataclasses.KW_ONLY
    comparison_size: int | None = static(default=None)
    niche_radius: Number = 0.1

    _traits = Traits(elitist=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, niche_radius=checks.number("niche_radius", self.niche_radius, above=True))
        if self.comparison_size is not None:
            size = checks.whole("comparison_size", self.comparison_size, 1, self.population_size)
            settle(self, comparison_size=size)

    def ask(self, step: Step, state: State) -> Array:
        f, violation = self.constraints._compared(state.population)
        judges = self.comparison_size or max(1, self.population_size // 10)
        parents = niched_tournaments(step.stream, f, violation, judges, self.niche_radius)
        return self.breed(step, state.population.x, parents)

    def tell(self, step: Step, state: State, offspring: Population) -> State:
        # A failed child leaves the old member in place, so failures cannot empty the population.
        members = choose(offspring.valid, offspring, state.population)
        return State(keep(members, members.valid, self.population_size))
