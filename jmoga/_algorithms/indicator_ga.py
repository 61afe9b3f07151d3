"""The default algorithm."""

import dataclasses
import functools
import itertools
import operator

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import Algorithm
from jmoga._core.arrays import argmin, count, iota, join, rows, take, unit_range
from jmoga._core.fusion import apart, stored
from jmoga._core.random import Stream, scaled_to
from jmoga._kernels.pairs import squared_distance
from jmoga._kernels.ranks import front_numbers, last_front
from jmoga._kernels.sorting import first_copies, places_of_integers, positions, sortable, standings
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population, least_violating
from jmoga._problem.step import State, Step
from jmoga._selection import mating
from jmoga._selection.constraints import Constraints, Relaxed
from jmoga._survival.contributions import hypervolume_worth
from jmoga._survival.thinning import Worth, thin
from jmoga._variation import bits, mixture
from jmoga._variation.encodings import Encoding, RealCoded
from jmoga._variation.real import Open

_N_OPERATORS = 4
_LEAST_SHARE = 0.04
_MEMORY = 0.85  # of an operator's survival rate, per generation
UNDECIDED, _DECISIVE = 0.5, 0.8  # a variable's first score, and the least that counts
_FOCUSED = {2: 0.3, 3: 0.5}  # the share of children, by objectives; 0.6 for more
_NEAR_DRAWS = 8  # a power of two
_ENDS_SHARE = 0.1
_TRIALS, _JUDGED = 3, 0.75  # among bits: tries for each child, and the share that get them
_FLANKED_WEIGHT = 3.0


def _spun(shares: Array, draws: Array) -> Array:
    wheel = list(itertools.accumulate(shares))
    spins = draws[0] * wheel[-1]
    return sum((spins > edge).astype(jnp.int32) for edge in wheel[:-1])  # type: ignore[return-value]


class IndicatorState(State):
    grade: Array  # the front, then the order of violation
    survival: Array  # by operator
    decisive: Array  # by variable: how often changing it alone gives a better or a worse point
    effects: Array | None = None  # of yes/no variables on the outputs


class IndicatorGA(Algorithm):
    """The default: survival by hypervolume, and a self-adapting mix of operators.

    The last front to fit loses the points that add the least hypervolume, one at a time; above six
    objectives, those that a neighbour comes closest to dominating. Objectives' units do not matter.
    Children come from SBX, differential evolution and changes to one variable, or from their kin
    for bits and orders, in shares that follow survival.
    With `BinaryCoded` or operators of your own, they come from the encoding alone.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded(crossover_rate=1.0)
    constraints: Constraints = Relaxed()

    _sweeps_up_to = 2

    def init(self, template: Population) -> IndicatorState:
        members = template.blank(self.population_size)
        survival = jnp.full(_N_OPERATORS, 0.3, members.x.dtype)
        decisive = jnp.full_like(members.x[0], UNDECIDED)
        return IndicatorState(members, jnp.zeros(members.size, jnp.int32), survival, decisive)

    def _prepared(self, state: IndicatorState, domain: Domain) -> IndicatorState:
        if not (mixture.has_many_bits(domain) and type(self.encoding) is RealCoded):
            return state
        outputs = state.population._outputs
        return state.replace(effects=jnp.zeros((domain.size, outputs.shape[1]), outputs.dtype))

    def _shares(self, step: Step, survival: Array) -> Array:
        weights = mixture.settings_of(step.domain, iota(_N_OPERATORS)).weight * (survival + 1e-4)
        return weights / jnp.sum(weights) + _LEAST_SHARE

    def _draws(self, step: Step) -> Array:
        """For each child: its operator, whether it is near and focused, and its partners."""
        shape = (3 + 2 * _NEAR_DRAWS, self.population_size)
        return apart(lambda stream: stream.uniform("child", shape), step.stream)

    def _operators(self, step: Step, state: IndicatorState) -> Array:
        """Which operator makes each child of this generation."""
        return apart(_spun, self._shares(step, state.survival), self._draws(step))

    def _partners(self, step: Step, members: Population, own: Array, near: Array) -> Array:
        """Two for each row of `own`: any member, or where `near`, the nearest of a few."""
        drawn = scaled_to(self._draws(step)[3:], count(members.valid)).reshape(2, -1, len(own))
        f = unit_range(self.constraints._compared(members)[0], members.valid)
        drawn, f = stored((drawn, f))
        gaps = squared_distance([rows(axis, drawn) for axis in f.T], rows(f, own).T[:, None, None])
        gaps = jnp.where(drawn == own[None, None], jnp.inf, gaps)
        # The nearest, or the first, is the least of keys that end in the draw's number.
        keys = jnp.where(near[None, None], sortable(gaps.astype(jnp.float32)) & -_NEAR_DRAWS, 0)
        pick = jnp.min(keys | iota(_NEAR_DRAWS)[None, :, None], axis=1) & (_NEAR_DRAWS - 1)
        return jnp.take_along_axis(drawn, pick[:, None], 1, mode="promise_in_bounds")[:, 0]

    def _tournaments(self, step: Step, state: IndicatorState) -> Array:
        def wins(a: Array, b: Array) -> Array:
            return rows(state.grade, a) < rows(state.grade, b)

        return mating.tournament(step.stream, self.population_size, state.population.valid, wins)

    def _parents(self, step: Step, state: IndicatorState) -> Array:
        """A discrete front widens only by small steps from its ends, so they get extra children."""
        size, stream = self.population_size, step.stream
        own = self._tournaments(step, state)[:size]
        if not mixture.is_combinatorial(step.domain):
            return own
        f, violation = self.constraints._compared(state.population)
        ends = argmin(jnp.where(least_violating(violation)[:, None], f, jnp.inf))
        end = rows(ends, stream.integers("end", (size,), len(ends)))
        return jnp.where(stream.uniform("at an end", (size,)) < _ENDS_SHARE, end, own)

    def ask(self, step: Step, state: IndicatorState) -> Array:
        members, encoding = state.population, self.encoding
        stream, domain = step.stream, step.domain
        if type(encoding) is not RealCoded:
            return self.breed(step, members.x, self._tournaments(step, state))
        own, number = self._parents(step, state), self._operators(step, state)[:, None]
        near = self._draws(step)[1] < mixture.settings_of(domain, number).near[:, 0]
        head, tail = apart(self._partners, step, members, own, near)
        if mixture.is_combinatorial(domain):
            winners = self._tournaments(step, state)
            head = jnp.where(near, head, jnp.roll(winners, len(own) // 2)[: len(own)])
        family = rows(members.x, jnp.stack([own, head, tail]))
        open_ = self._open(step, state, number)
        made = step.generation.astype(members.x.dtype) * len(own)

        def children(stream: Stream) -> Array:
            return apart(mixture.children, stream, domain, encoding, number, family, open_, made)

        if state.effects is None:
            return children(stream)
        trials = jax.vmap(lambda trial: children(stream.fold_in(trial)))(iota(_TRIALS))
        # The rest go unjudged, for problems in which effects do not add up.
        judged = stream.uniform("judged", number.shape) < _JUDGED
        return jnp.where(
            judged,
            bits.most_promising(state.effects, domain, take(members, own), trials),
            trials[0],
        )

    def _open(self, step: Step, state: IndicatorState, number: Array) -> Open:
        """The variables that each child may change: all, or only the decisive ones.

        Such a child keeps its parent's place along the front, so dominance can judge it however
        many objectives there are.
        """
        decisive = state.decisive > _DECISIVE
        share = _FOCUSED.get(state.population.objectives.shape[1], 0.6)
        focused = (self._draws(step)[2, :, None] < share) & (number != mixture.NEAR)
        return Open(decisive[None], focused & (count(decisive) > 0))

    def _learnt(self, step: Step, state: IndicatorState, offspring: Population) -> IndicatorState:
        """What the children show about each variable."""
        if type(self.encoding) is not RealCoded:
            return state
        parents = take(state.population, self._parents(step, state))
        if state.effects is not None:
            return state.replace(
                effects=bits.learnt(state.effects, step.domain, parents, offspring)
            )
        if mixture.is_combinatorial(step.domain):
            return state
        changed, (old, new) = offspring.x != parents.x, (parents.objectives, offspring.objectives)
        gains, losses = jnp.any(new < old, axis=1), jnp.any(new > old, axis=1)
        tried = (count(changed, axis=1) == 1) & parents.valid & offspring.valid & (gains | losses)
        total, decided = (
            count(changed & m[:, None], axis=0).astype(old.dtype)
            for m in (tried, tried & (gains != losses))
        )
        return state.replace(
            decisive=state.decisive + (decided - total * state.decisive) / (total + 2)
        )

    def _measure(self, points: Array) -> Worth:
        """Hypervolume, with a member between two children counting for more.

        Greedy removal would drop it first even where it is the best placed of the three.
        """
        worth, size = hypervolume_worth(points), self.population_size

        def weighted(alive: Array) -> tuple[Array, list[Array]]:
            value, rivals = worth(alive)
            children = [jnp.where(row < len(alive), row, 0) for row in rivals]
            pairs = itertools.combinations(children, 2)
            two = functools.reduce(
                operator.or_, ((a >= size) & (b >= size) & (a != b) for a, b in pairs), False
            )
            return jnp.where(
                two & (iota(len(alive)) < size), _FLANKED_WEIGHT * value, value
            ), rivals

        return weighted

    def tell(self, step: Step, state: IndicatorState, offspring: Population) -> IndicatorState:
        size, pool = self.population_size, join(state.population, offspring)
        if mixture.is_combinatorial(step.domain):  # copies would soon fill the population
            pool = pool.only(first_copies(pool.x, pool.valid) == iota(pool.size))
        f, violation = self.constraints._compared(pool)
        feasible = violation == 0
        ranks = apart(functools.partial(front_numbers, enough=size, distinct=True), f, feasible)
        last = last_front(ranks, size)
        inside = feasible & (ranks < last)
        thinned = functools.partial(thin, measure=self._measure)
        kept = inside | apart(thinned, f, feasible & (ranks == last), size - count(inside))
        behind = pool.size + jnp.where(feasible, 0, 1 + standings(violation))
        grade = jnp.where(kept, ranks, behind)
        place = places_of_integers(grade, 2 * pool.size + 1)
        survivors = positions(place)[:size]

        survived = (place[size:] < size) & offspring.valid
        made = self._operators(step, state)[None] == iota(_N_OPERATORS)[:, None]
        tried, succeeded = (count(m, axis=1).astype(f.dtype) for m in (made, made & survived[None]))
        survival = _MEMORY * state.survival + (1 - _MEMORY) * succeeded / jnp.maximum(tried, 1)
        return self._learnt(step, state, offspring).replace(
            population=take(pool, survivors), grade=rows(grade, survivors), survival=survival
        )
