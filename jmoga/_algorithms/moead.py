"""MOEA/D, with a whole generation evaluated at once."""

import dataclasses
import functools
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._algorithms.base import DirectedAlgorithm
from jmoga._algorithms.variation.encodings import Encoding, RealCoded
from jmoga._core import checks
from jmoga._core.arrays import argmin, choose, iota, rows, take
from jmoga._core.struct import replace, settle, static
from jmoga._core.types import Number
from jmoga._kernels import directions
from jmoga._kernels.geometry import finite, group_winners, lowest, polar, reach
from jmoga._kernels.pairs import in_tiles, squared_distance
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step

_LISTED_ROWS = 10_000  # up to here, neighbours are constants of the program, and cost a run nothing


def _neighborhoods(weights: Array, size: int) -> Array:
    def tile(targets: Array) -> Array:
        return lax.top_k(-squared_distance(weights.T[:, None, :], targets[:, :, None]), size)[1]

    return in_tiles(tile, len(weights), weights.T)


class MOEADState(State):
    weights: Array
    neighbors: Array
    ideal: Array


class MOEAD(DirectedAlgorithm):
    """MOEA/D: one single-objective subproblem for each direction, sharing children with neighbours.

    Every subproblem breeds from the same generation, and takes the best child of its neighbours.

    Args:
        population_size: The number of members, and of children in each generation. By default it is
            the number of `directions`, or else 100.
        encoding: How children are made; by default `RealCoded(crossover_rate=1.0)`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
        directions: Reference directions, as rows of one non-negative weight for each objective; see
            `reference_directions`. By default there is an evenly spread one for each member. Under
            "tchebycheff" a row weighs the objectives, so `[0.8, 0.2]` leads to a small first
            objective. To aim along the rows, as NSGA3 and RVEA do, use "pbi".
        neighbors: How many of the nearest directions form a neighbourhood; by default 20.
        neighbor_rate: The chance that parents are neighbours, and not any two members; by default
            1.
        scalarization: "tchebycheff", or "pbi" for penalty-based boundary intersection. By default
            it is the first for two objectives, and the second for more.
        theta: The penalty of "pbi" on the distance from a direction; by default 5.
        normalize: Divide each objective by the population's range, for objectives in different
            units. Off by default.

    Raises:
        ValueError: If `population_size` differs from the number of `directions`.

    References:
        Zhang and Li (2007), MOEA/D: a multiobjective evolutionary algorithm based on decomposition.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded(crossover_rate=1.0)
    neighbors: int = static(default=20)
    neighbor_rate: Number = 1.0
    scalarization: Literal["tchebycheff", "pbi"] | None = static(default=None)
    theta: Number = 5.0
    normalize: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("scalarization", self.scalarization, (None, "tchebycheff", "pbi"))
        n_directions = None if self.directions is None else np.shape(self.directions)[0]
        if n_directions not in (None, self.population_size):
            raise ValueError(
                f"MOEAD has one member per direction, but population_size is "
                f"{self.population_size} with {n_directions} directions; leave it out"
            )
        settle(
            self,
            neighbors=checks.whole("neighbors", self.neighbors, 2, 1000),
            neighbor_rate=checks.number("neighbor_rate", self.neighbor_rate, 0, 1),
            normalize=checks.flag("normalize", self.normalize),
            theta=checks.number("theta", self.theta),
        )

    def init(self, template: Population) -> MOEADState:
        size = self.population_size
        m = template.objectives.shape[1]
        weights = self._weights(m)
        width = min(self.neighbors, size)
        constant = self.directions is None and size <= _LISTED_ROWS
        neighbors = (
            directions.neighbors(m, size, width) if constant else _neighborhoods(weights, width)
        )
        return MOEADState(
            template.blank(size), weights, neighbors, jnp.full_like(weights[0], jnp.inf)
        )

    def ask(self, step: Step, state: MOEADState) -> Array:
        size, width = state.neighbors.shape
        stream = step.stream
        members = state.population
        local = stream.uniform("local", (size,)) < self.neighbor_rate
        pool = jnp.where(local, width, size)
        first = stream.integers("first", (size,), pool)
        second = (first + 1 + stream.integers("second", (size,), pool - 1)) % pool

        def parent(place: Array) -> Array:
            near = state.neighbors[iota(size), jnp.minimum(place, width - 1)]
            return rows(members.x, jnp.where(local, near, place))

        return self.encoding._mate(stream, step.domain, parent(first), parent(second), iota(size))

    def _scalarize(self, offsets: Array, weights: Array, subproblems: Array) -> Array:
        """Each row's value `(n, k)` in its k subproblems. Objectives are unrolled, for speed."""

        def paired(own: Array, shared: Array) -> list[tuple[Array, Array]]:
            return [
                (a[:, None], rows(b, subproblems)) for a, b in zip(own.T, shared.T, strict=True)
            ]

        if (self.scalarization or ("pbi" if weights.shape[1] > 2 else "tchebycheff")) != "pbi":
            pairs = paired(jnp.abs(offsets), jnp.maximum(weights, 1e-6))
            return functools.reduce(jnp.maximum, (offset * weight for offset, weight in pairs))
        units, length = polar(offsets)
        pairs = paired(units, polar(weights)[0])
        along = sum(unit * axis for unit, axis in pairs)
        aside = jnp.sqrt(sum((unit - along * axis) ** 2 for unit, axis in pairs))
        return length[:, None] * (jnp.abs(along) + self.theta * aside)

    def tell(self, step: Step, state: MOEADState, offspring: Population) -> MOEADState:
        size, width = state.neighbors.shape
        f, violation = self.constraints._compared(offspring)
        held_f, held_violation = self.constraints._compared(state.population)
        ideal = lowest(state.ideal, f, violation == 0)
        origin = finite(ideal)
        offsets = f - origin[None]
        held_offsets = held_f - origin[None]
        if self.normalize:
            scale = reach(origin, (held_f, held_violation == 0), (f, violation == 0))[None]
            offsets = offsets / scale
            held_offsets = held_offsets / scale

        score = self._scalarize(offsets, state.weights, state.neighbors).ravel()
        offer = group_winners(state.neighbors.ravel(), jnp.repeat(violation, width), score, size)
        offered = offer < size * width
        offer = jnp.minimum(offer, size * width - 1)
        bidder = offer // width
        bid_violation = rows(violation, bidder)
        held = self._scalarize(held_offsets, state.weights, iota(size)[:, None])[:, 0]
        closer = rows(score, offer) <= held
        better = (bid_violation < held_violation) | ((bid_violation == held_violation) & closer)
        members = choose(offered & better, take(offspring, bidder), state.population)

        # An empty subproblem starts from its own child, or from any that did not fail.
        starter = take(offspring, jnp.where(offspring.valid, iota(size), argmin(violation)))
        members = choose(state.population.valid, members, starter)
        return replace(state, population=members, ideal=ideal)
