"""The default algorithm."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import Algorithm
from jmoga._core.arrays import argmin, count, iota, join, rows, take, unit_range
from jmoga._kernels.pairs import squared_distance
from jmoga._kernels.ranks import front_numbers, last_front
from jmoga._kernels.sorting import order_of_integers, standings
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step
from jmoga._selection import mating
from jmoga._survival.contributions import hypervolume_worth
from jmoga._survival.thinning import Worth, thin
from jmoga._variation import real
from jmoga._variation.encodings import Encoding, RealCoded


class _Operator(NamedTuple):
    weight: float
    near: float  # the chance that its partners are neighbours on the front
    mutation: float  # as a share of the encoding's rate
    factors: tuple[float, float] = (1, 1)  # differential evolution's least and greatest F
    moving: float = 1  # the share of the variables that it moves


_OPERATORS = (
    _Operator(3.0, near=0.3, mutation=0.8),  # SBX
    _Operator(
        0.1, near=0, mutation=0
    ),  # one variable drawn anew, to reach a far piece of the front
    _Operator(1.0, near=0, mutation=0.4, factors=(0.4, 0.9), moving=0.6),  # differential evolution
    _Operator(0.5, near=1, mutation=0.4, factors=(0.4, 0.9)),  # the same, along a constraint
)
_SBX, _REDRAW = 0, 1
_LEAST_SHARE = 0.04
_MEMORY = 0.85  # of an operator's survival rate, per generation
_NEAR_DRAWS = 8
_FLANKED_WEIGHT = 3.0


class IndicatorState(State):
    grade: Array  # the front, then the order of violation
    survival: Array  # by operator


class IndicatorGA(Algorithm):
    """The default: survival by hypervolume, and a self-adapting mix of operators.

    The last front to fit loses the points that add the least hypervolume, one at a time; above six
    objectives, those that a neighbour comes closest to dominating. Objectives' units do not matter.
    Children come from SBX, differential evolution and redrawing, in shares that follow survival.
    With `BinaryCoded` or operators of your own, they come from the encoding alone.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded(crossover_rate=1.0)

    def init(self, template: Population) -> IndicatorState:
        members = template.blank(self.population_size)
        survival = jnp.full(len(_OPERATORS), 0.3, members.x.dtype)
        return IndicatorState(members, jnp.zeros(members.size, jnp.int32), survival)

    def _shares(self, survival: Array) -> Array:
        weights = jnp.array([op.weight for op in _OPERATORS], survival.dtype) * (survival + 1e-4)
        return weights / jnp.sum(weights) + _LEAST_SHARE

    def _operators(self, step: Step, state: IndicatorState) -> Array:
        """Which operator makes each child of this generation."""
        wheel = jnp.cumsum(self._shares(state.survival))
        spins = step.stream.uniform("operator", (self.population_size, 1)) * wheel[-1]
        return count(spins > wheel[None, :-1], axis=1)

    def _partners(self, step: Step, members: Population, own: Array, near: Array) -> Array:
        """Two for each row of `own`: any member, or where `near`, the nearest of a few."""
        drawn = step.stream.integers("partners", (2, _NEAR_DRAWS, len(own)), count(members.valid))
        f = unit_range(self.constraints._compared(members)[0], members.valid)
        gaps = squared_distance([rows(axis, drawn) for axis in f.T], rows(f, own).T[:, None, None])
        pick = argmin(jnp.where(drawn == own[None, None], jnp.inf, gaps), 1)
        return jnp.take_along_axis(drawn, jnp.where(near[None], pick, 0)[:, None], 1)[:, 0]

    def ask(self, step: Step, state: IndicatorState) -> Array:
        size, members, encoding = self.population_size, state.population, self.encoding
        stream, domain = step.stream, step.domain
        parents = mating.tournament(
            stream, size, members.valid, lambda a, b: rows(state.grade, a) < rows(state.grade, b)
        )
        if type(encoding) is not RealCoded:
            return self.breed(step, members.x, parents)

        own, operator = parents[:size], self._operators(step, state)
        table = jax.tree.map(lambda *values: jnp.array(values, members.x.dtype), *_OPERATORS)
        chosen = take(table, operator[:, None])
        partners = self._partners(
            step, members, own, stream.uniform("near", (size,)) < chosen.near[:, 0]
        )
        x, head, tail = (rows(members.x, index) for index in (own, *partners))
        crossed = real.simulated_binary(
            stream, domain, x, head, iota(size), encoding.crossover_rate, encoding.crossover_eta
        )
        least, greatest = chosen.factors
        factor = least * jnp.exp(jnp.log(greatest / least) * stream.uniform("factor", (size, 1)))
        shifted = real.differential(stream, domain, x, head, tail, factor, chosen.moving)
        child = jnp.where(operator[:, None] == _SBX, crossed, shifted)
        child = jnp.where(operator[:, None] == _REDRAW, real.redraw(stream, domain, x), child)
        rates = chosen.mutation * encoding._mutation_rate(domain)
        return real.polynomial_mutation(stream, domain, child, rates, encoding.mutation_eta)

    def _measure(self, points: Array) -> Worth:
        """Hypervolume, with a member between two children counting for more.

        Greedy removal would drop it first even where it is the best placed of the three.
        """
        worth, size = hypervolume_worth(points), self.population_size

        def weighted(alive: Array) -> tuple[Array, list[Array]]:
            value, rivals = worth(alive)
            row = jnp.stack(rivals)
            child = (row >= size) & (row < len(alive))
            two = jnp.min(jnp.where(child, row, len(alive)), 0) < jnp.max(
                jnp.where(child, row, 0), 0
            )
            return jnp.where(
                two & (iota(len(alive)) < size), _FLANKED_WEIGHT * value, value
            ), rivals

        return weighted

    def tell(self, step: Step, state: IndicatorState, offspring: Population) -> IndicatorState:
        size, pool = self.population_size, join(state.population, offspring)
        f, violation = self.constraints._compared(pool)
        feasible = violation == 0
        ranks = front_numbers(f, feasible, size, distinct=True)
        last = last_front(ranks, size)
        inside = feasible & (ranks < last)
        kept = inside | thin(f, feasible & (ranks == last), size - count(inside), self._measure)
        behind = pool.size + jnp.where(feasible, 0, 1 + standings(violation))
        grade = jnp.where(kept, ranks, behind)
        survivors = order_of_integers(grade, 2 * pool.size + 1)[:size]

        survived = jnp.zeros(pool.size, bool).at[survivors].set(True)[size:] & offspring.valid
        made = self._operators(step, state)[None] == iota(len(_OPERATORS))[:, None]
        tried, succeeded = (count(m, axis=1).astype(f.dtype) for m in (made, made & survived[None]))
        survival = _MEMORY * state.survival + (1 - _MEMORY) * succeeded / jnp.maximum(tried, 1)
        return IndicatorState(take(pool, survivors), rows(grade, survivors), survival)
