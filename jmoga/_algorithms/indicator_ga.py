"""The default algorithm: the parts in `_breeding`, and survival by hypervolume."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import Algorithm, Traits
from jmoga._breeding import families, recipes
from jmoga._breeding.anchors import Anchors
from jmoga._breeding.centres import Centres
from jmoga._breeding.children import children, per_child
from jmoga._breeding.credit import Credit, earned_shares
from jmoga._breeding.focus import Free, Sensitivities
from jmoga._breeding.parts import Breeder, Brood, Lesson, Part
from jmoga._breeding.pioneer import Pioneer
from jmoga._breeding.screening import Effects, screened
from jmoga._core import thresholds
from jmoga._core.arrays import choose, iota, join, rows, take
from jmoga._core.random import Stream
from jmoga._kernels.breeding import roulette
from jmoga._kernels.outliers import half_ranges
from jmoga._kernels.sorting import first_copies, positions
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step
from jmoga._selection.constraints import Constraints, Relaxed
from jmoga._survival.hypervolume import select_survivors
from jmoga._variation.encodings import Encoding, RealCoded


def _parts(domain: Domain) -> dict[str, Part]:
    moves = [
        part for each in recipes.operators_for(domain) for part in each if isinstance(part, Part)
    ]
    return {
        type(part).__name__: part
        for part in (Credit(), Sensitivities(), Effects(), Anchors(), Centres(), Pioneer(), *moves)
    }


def _breeder(domain: Domain, memory: dict[str, Any]) -> tuple[Breeder | None, Any]:
    parts = ((_parts(domain)[name], own) for name, own in memory.items())
    return next(((part, own) for part, own in parts if isinstance(part, Breeder)), (None, None))


class IndicatorState(State):
    grade: Array  # the front, then the order of violation
    memory: dict[str, Any]  # of each part that learns; empty where the encoding makes the children
    widest: Array  # half of each objective's widest range so far
    worth: Array | None  # kept only with many objectives

    @property
    def merit(self) -> families.Merit:
        return families.Merit(self.grade, self.worth)


def _sources(step: Step, state: IndicatorState, draws: Array) -> tuple[Array, Array]:
    """The number of each child's operator, and how many of the first the breeder makes instead."""
    widening = families.widening(state.grade, state.population.objectives.shape[1])
    breeder, own = _breeder(step.domain, state.memory)
    earned = earned_shares(step.domain, breeder, widening, state.memory["Credit"])
    number, size = roulette(earned[:-1], draws[0]), draws.shape[1]
    if breeder is None:
        return number, jnp.int32(0)
    needed = breeder.n_children(own, size, earned[-1] * size)
    # One that needs more children at once than it has earned works only in some generations.
    in_turn = step.stream.uniform("turn", ()) * needed.astype(earned.dtype) < earned[-1] * size
    return number, jnp.where(in_turn, needed, 0)


class IndicatorGA(Algorithm):
    """The default: survival by hypervolume, and a self-adapting mix of operators.

    The last front to fit loses the points that add the least hypervolume, a few at a time; above
    six objectives, that is estimated from each point's own volume and its closest rival. Points far
    from the rest that gain almost nothing for it go first. Units do not matter.
    Children come from SBX, differential evolution and changes to one variable, or from their kin
    for bits and orders, in shares that follow their progress. A pioneer looks for lost parts of the
    front, and from 50 real variables on, evolution strategies join in.
    With `BinaryCoded` or operators of your own, they come from the encoding alone.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded(crossover_rate=1.0)
    constraints: Constraints = Relaxed()

    _traits = Traits(steady=True, follows_goals=True, sweeps_up_to=2)

    def init(self, template: Population) -> IndicatorState:
        members = template.blank(self.population_size)
        grade, zeros = jnp.zeros(members.size, jnp.int32), jnp.zeros_like(members.objectives)
        many = thresholds.MANY_OBJECTIVES.reached_by(zeros.shape[1])
        return IndicatorState(members, grade, {}, zeros[0], zeros[:, 0] if many else None)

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

    def _draws(self, step: Step) -> Array:
        """For each child: its operator, whether it is near and focused, and its partners."""
        return step.stream.table("child", (3 + 2 * families.NEAR_DRAWS, self.population_size))

    def ask(self, step: Step, state: IndicatorState) -> Array:
        members, memory, domain = state.population, state.memory, step.domain
        if not memory:
            return self.breed(step, members.x, families.winners(step, state.merit, members.valid))
        operators, draws = recipes.operators_for(domain), self._draws(step)
        number, n_bred = _sources(step, state, draws)
        near, focuses = per_child([(float(each.near), each.focuses) for each in operators], number)
        compared = self.constraints._compared(members)
        family = families.family(step, state.merit, *compared, draws[1] < near, draws[3:])
        free = Free.of(memory.get("Sensitivities"), members, draws[2], focuses[:, None])
        so_far = step.generation.astype(members.x.dtype) * members.size

        def make(stream: Stream) -> Array:
            x, head, tail = rows(members.x, family)
            fractions = stream.table("per child", (5, members.size, 1))
            brood = Brood(stream, domain, self.encoding, x, head, tail, free, fractions, memory)
            return children(brood, number[:, None], so_far)

        if "Effects" in memory:
            return screened(step.stream, memory["Effects"], domain, take(members, family[0]), make)
        x = make(step.stream)
        breeder, own = _breeder(domain, memory)
        if breeder is not None:
            bred = breeder.children(own, step, members)
            x = x.at[: len(bred)].set(choose(iota(len(bred)) < n_bred, bred, x[: len(bred)]))
        return x

    def tell(self, step: Step, state: IndicatorState, offspring: Population) -> IndicatorState:
        members, memory, domain = state.population, state.memory, step.domain
        pool, size, compared = join(members, offspring), members.size, self.constraints._compared
        if domain.is_combinatorial:  # copies would soon fill the population
            pool = pool.only(first_copies(pool.x, pool.valid) == iota(pool.size))
        f, violation = compared(pool)
        widest = jnp.maximum(state.widest, half_ranges(f, violation < jnp.inf))
        place, grade, worth = select_survivors(f, violation, size, widest, step._goals)
        kept = positions(place)[:size]
        survivors = take(pool, kept)
        if memory:
            number, n_bred = _sources(step, state, self._draws(step))
            source = jnp.where(iota(size) < n_bred, len(memory["Credit"]) - 1, number)
            parents = take(members, families.parents(step, state.merit, *compared(members)))
            survived = (place[size:] < size) & offspring.valid
            lesson = Lesson(
                step, members, parents, offspring, source, n_bred, survived, survivors, memory,
                compared,
            )  # fmt: skip
            learnt = {
                name: _parts(domain)[name].update(own, lesson) for name, own in memory.items()
            }
            memory = learnt if step._asked is None else choose(step._asked, learnt, memory)
        kept_worth = None if state.worth is None else rows(worth, kept)
        return IndicatorState(survivors, rows(grade, kept), memory, widest, kept_worth)
