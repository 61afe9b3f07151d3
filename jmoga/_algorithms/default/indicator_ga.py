"""The default algorithm: the parts in `_breeding`, and survival by hypervolume."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._algorithms.default import families, recipes
from jmoga._algorithms.default.anchors import Anchors
from jmoga._algorithms.default.children import children, per_child
from jmoga._algorithms.default.focus import Free, Sensitivities
from jmoga._algorithms.default.gap_search import GapSearch
from jmoga._algorithms.default.operator_rates import OperatorRates, earned_shares
from jmoga._algorithms.default.parts import Breeder, Feedback, Mating, Part
from jmoga._algorithms.default.screening import Effects, screened
from jmoga._algorithms.default.strategies import EvolutionStrategies
from jmoga._algorithms.default.survival import select_survivors
from jmoga._algorithms.selection.constraints import Constraints, Relaxed
from jmoga._algorithms.variation.encodings import Encoding, RealCoded
from jmoga._core import thresholds
from jmoga._core.arrays import choose, iota, join, rows, take
from jmoga._core.fusion import without_inlining
from jmoga._core.random import Stream
from jmoga._kernels.breeding import roulette
from jmoga._kernels.outliers import half_ranges
from jmoga._kernels.sorting import first_copies, positions
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


def _parts(domain: Domain) -> dict[str, Part]:
    moves = [
        part for each in recipes.operators_for(domain) for part in each if isinstance(part, Part)
    ]
    return {
        part.stored_name: part
        for part in (
            OperatorRates(),
            Sensitivities(),
            Effects(),
            Anchors(),
            EvolutionStrategies(),
            GapSearch(),
            *moves,
        )
    }


def _breeder(domain: Domain, memory: dict[str, Any]) -> tuple[Breeder | None, Any]:
    parts = ((_parts(domain)[name], own) for name, own in memory.items())
    return next(((part, own) for part, own in parts if isinstance(part, Breeder)), (None, None))


class IndicatorState(State):
    rank_key: Array  # the front, then the order of violation
    memory: dict[str, Any]  # of each part that learns; empty where the encoding makes the children
    widest_ranges: Array  # half of each objective's widest range so far
    worth: Array | None  # kept only with many objectives

    @property
    def merit(self) -> families.Merit:
        return families.Merit(self.rank_key, self.worth)


def _sources(step: Step, state: IndicatorState) -> tuple[Array, Array]:
    """The number of each child's operator, and how many of the first the breeder makes instead."""
    size, n_objectives = state.population.objectives.shape
    widening = families.widening(state.rank_key, n_objectives)
    breeder, own = _breeder(step.domain, state.memory)
    earned = earned_shares(step.domain, breeder, widening, state.memory[OperatorRates.stored_name])
    number = roulette(earned[:-1], step.stream.uniform("operator", (size,)))
    if breeder is None:
        return number, jnp.int32(0)
    needed = breeder.n_children(own, size, earned[-1] * size)
    # One that needs more children at once than it has earned works only in some generations.
    in_turn = step.stream.uniform("turn", ()) * needed.astype(earned.dtype) < earned[-1] * size
    return number, jnp.where(in_turn, needed, 0)


def _fractions(stream: Stream, x: Array) -> tuple[Array, Array]:
    """Random numbers for the moves: a few for each child, and one for each of its variables."""
    return stream.table("per child", (5, len(x), 1)), stream.table("per variable", x.shape)


class IndicatorGA(Algorithm):
    """The default algorithm. It suits any number of objectives in any units, and needs no tuning.

    Survival is by non-dominated front, and then by hypervolume, as in SMS-EMOA: the last front to
    fit loses the points that add least to it. Above three objectives that contribution is
    estimated.

    Children come from a mix of operators, such as SBX and differential evolution, or their kin for
    bits and orders. Each gets a share of the children that follows its progress. From 50 real
    variables on, and `around` a model, evolution strategies join in. With `BinaryCoded` or
    operators of your own, children come from the encoding alone.

    Args:
        population_size: The number of members, and of children in each generation; by default 100.
        encoding: How children are made; by default `RealCoded(crossover_rate=1.0)`.
        constraints: How constraints are handled; by default `Relaxed()`.

    Example:
        >>> import jmoga
        >>> larger = jmoga.IndicatorGA(population_size=300)
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded(crossover_rate=1.0)
    constraints: Constraints = Relaxed()

    _traits = Traits(steady=True, follows_goals=True, sweeps_up_to=2)

    def init(self, template: Population) -> IndicatorState:
        members = template.blank(self.population_size)
        rank_key = jnp.zeros(members.size, jnp.int32)
        zeros = jnp.zeros_like(members.objectives)
        many = thresholds.MANY_OBJECTIVES.reached_by(zeros.shape[1])
        return IndicatorState(members, rank_key, {}, zeros[0], zeros[:, 0] if many else None)

    def _prepared(self, state: IndicatorState, domain: Domain) -> IndicatorState:
        parts = _parts(domain) if type(self.encoding) is RealCoded else {}
        memory = {name: part.init(domain, state.population) for name, part in parts.items()}
        return state.replace(memory={k: v for k, v in memory.items() if v is not None})

    def _carried_over(self, old: Any, new: Any, domain: Domain, jumped: Array) -> Any:
        memory = {
            name: _parts(domain)[name].carried_over(own, new.memory[name], jumped)
            for name, own in old.memory.items()
        }
        return new.replace(memory=memory)

    # The phases of `ask` and `tell` are not inlined, which on a CPU keeps them on one thread.

    def _parents(self, step: Step, state: IndicatorState) -> Array:
        return families.parents(step, state.merit, *self.constraints._compared(state.population))

    def _family(self, step: Step, state: IndicatorState, number: Array) -> Array:
        """The rows of each child's parent and two partners."""
        near = per_child([float(each.near) for each in recipes.operators_for(step.domain)], number)
        is_near = step.stream.uniform("near", near.shape) < near
        compared = self.constraints._compared(state.population)
        parents = without_inlining(self._parents, step, state)
        return families.family(step, state.merit, *compared, parents, is_near)

    def ask(self, step: Step, state: IndicatorState) -> Array:
        members = state.population
        memory = state.memory
        domain = step.domain
        if not memory:
            return self.breed(step, members.x, families.winners(step, state.merit, members.valid))
        number, n_bred = without_inlining(_sources, step, state)
        family = without_inlining(self._family, step, state, number)
        focuses = per_child([each.focuses for each in recipes.operators_for(domain)], number)
        free = without_inlining(
            Free.of, step.stream, memory.get(Sensitivities.stored_name), members, focuses
        )
        so_far = step.generation.astype(members.x.dtype) * members.size

        def make(stream: Stream) -> Array:
            x, mate, second_mate = without_inlining(lambda: list(rows(members.x, family)))
            fractions, chances = without_inlining(_fractions, stream, x)
            mating = Mating(
                stream=stream,
                domain=domain,
                encoding=self.encoding,
                parent=x,
                mate=mate,
                second_mate=second_mate,
                free=free,
                draws=fractions,
                chances=chances,
                memory=memory,
            )
            return children(mating, number[:, None], so_far)

        if Effects.stored_name in memory:
            return screened(
                step.stream, memory[Effects.stored_name], domain, take(members, family[0]), make
            )
        x = without_inlining(make, step.stream)
        breeder, own = _breeder(domain, memory)
        if breeder is not None:
            bred = without_inlining(breeder.children, own, step, members)
            x = x.at[: len(bred)].set(choose(iota(len(bred)) < n_bred, bred, x[: len(bred)]))
        return x

    def _survival(
        self, step: Step, state: IndicatorState, offspring: Population
    ) -> tuple[IndicatorState, Array]:
        """The next state, with the memory left out, and a mask of the children in it."""
        pool = join(state.population, offspring)
        size = state.population.size
        if step.domain.is_combinatorial:  # copies would soon fill the population
            pool = pool.only(first_copies(pool.x, pool.valid) == iota(pool.size))
        f, violation = self.constraints._compared(pool)
        widest_ranges = jnp.maximum(state.widest_ranges, half_ranges(f, violation < jnp.inf))
        place, rank_key, worth = select_survivors(f, violation, size, widest_ranges, step._goals)
        kept = positions(place)[:size]
        kept_worth = None if state.worth is None else rows(worth, kept)
        new = IndicatorState(take(pool, kept), rows(rank_key, kept), {}, widest_ranges, kept_worth)
        return new, (place[size:] < size) & offspring.valid

    def tell(self, step: Step, state: IndicatorState, offspring: Population) -> IndicatorState:
        members = state.population
        memory = state.memory
        new, survived = without_inlining(self._survival, step, state, offspring)
        if not memory:
            return new
        # `ask` is pure, so what it drew is drawn again here, and no way of running need carry it.
        number, n_bred = without_inlining(_sources, step, state)
        feedback = Feedback(
            step=step,
            members=members,
            parents=take(members, without_inlining(self._parents, step, state)),
            children=offspring,
            source=jnp.where(
                iota(members.size) < n_bred, len(memory[OperatorRates.stored_name]) - 1, number
            ),
            n_bred=n_bred,
            survived=survived,
            survivors=new.population,
            memory=memory,
            compared=self.constraints._compared,
        )
        parts = _parts(step.domain)
        learnt = {
            name: without_inlining(functools.partial(parts[name].update, feedback=feedback), own)
            for name, own in memory.items()
        }
        if step._asked is not None:
            learnt = choose(step._asked, learnt, memory)
        return new.replace(memory=learnt)
