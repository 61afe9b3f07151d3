"""For many variables: evolution strategies, each on a weighted sum of its own.

Changing a few variables at a time takes too long among thousands. A pair of mirrored samples gives
a slope along all of them at once. The centres take turns, a generation each.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default import mirrored
from jmoga._algorithms.default.focus import Sensitivities, placing
from jmoga._algorithms.default.parts import Breeder, Feedback
from jmoga._core import thresholds
from jmoga._core.arrays import argmin, choose, count, fixed_extent, iota, rescale, rows
from jmoga._core.random import scaled_to
from jmoga._kernels import directions
from jmoga._kernels.regression import times
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population, least_violating
from jmoga._problem.step import Step

_MOST_CENTRES = 7
# On each variable's range. It starts wide, whatever the start points, and so smooths rugged ground.
_FIRST_SPREAD = 0.25
_LEAST_SPREAD = 1e-5
_MOST_SPREAD = 0.3
_STRIDE = 1.4  # of a step, in standard errors
_ADAPTATION = 0.02  # of the spread's logarithm
_SHRINKING = 0.22  # the spread's logarithm falls by this times the squared one of an overshoot
_LEAST_WEIGHT = 0.1  # of each objective, so that an end is not lost to the others for nothing
_LEAST_PAIRS = 2
_CORNERS_FROM = (
    25  # generation; before the place is known, a corner could wipe out parts of a front
)
_MOST_SHARE = 0.8  # of the children, for pairs
_BLENDS = 0.06  # of the children: points between two centres, which fill the front
# The chance that a centre jumps to an operator's record. If it always did, it would earn its share
# by polishing what the operators find, and leave them too few children on rugged ground.
_FOLLOWING = 0.03


class StrategyState(NamedTuple):
    """A row for each centre. All is 0 until there are members."""

    centre: Array  # in the unit box
    spread: Array
    heading: Array  # its last step, with variance 1 if selection is random
    record: Array  # the best objectives that any member has had, by its weights
    violation: Array  # of the record
    held: Array  # one row: the variables that set the place, whose changes would drown the slope


def _n_blends(size: int) -> int:
    return 1 + round(_BLENDS * size)


def _deviations(memory: StrategyState, step: Step, size: int) -> Array:
    """A row for each pair, with mean 0 and variance 1."""
    deviations = mirrored.deviations(step, int(_MOST_SHARE * size / 2))
    return step.domain.discrete(0, jnp.where(memory.held[None], 0, deviations))


def _overshoot(centre: Array, ahead: Array, behind: Array, mask: Array) -> Array:
    """How many times too long a step is, by the parabolas through the pairs; at least 1.

    Noise and rugged ground add to the slopes, and so never make a step look too long.
    """
    mask &= jnp.isfinite(centre + ahead + behind)
    bend = jnp.sum(ahead + behind - 2 * centre, where=mask)
    slope = jnp.sqrt(jnp.sum((ahead - behind) ** 2, where=mask)) / 2
    pairs = count(mask)
    times_too_long = _STRIDE * bend / (slope * pairs.astype(bend.dtype) ** 1.5)
    return jnp.where((pairs > 1) & (times_too_long > 1), jnp.minimum(times_too_long, 8), 1)


def _stepped(
    memory: StrategyState, step: Step, n_bred: Array, score: Array, violation: Array
) -> StrategyState:
    """With the centre whose turn it is moved by its pairs' outputs."""
    size = len(score)
    own = step.generation % len(memory.centre)
    deviations = _deviations(memory, step, size)
    first = _n_blends(size)
    n_pairs = jnp.maximum((n_bred - first) // 2, 1)
    ahead, behind = (slice(first + side, first + 2 * len(deviations), 2) for side in (0, 1))
    drawn = iota(len(deviations)) < n_pairs
    level = violation[ahead] == violation[behind]
    pull = mirrored.over_typical(score[behind] - score[ahead], drawn & level)
    pull += mirrored.over_typical(violation[behind] - violation[ahead], drawn & ~level)
    heading = times(pull, deviations) / (jnp.linalg.norm(pull) + 1e-30)
    centre, spread, last = (rows(part, own) for part in memory[:3])
    centre = jnp.clip(
        centre + _STRIDE * spread / n_pairs.astype(score.dtype) ** 0.5 * heading, 0, 1
    )
    # Steps that agree with the last were too short. Where nothing differs, it looks further.
    agreement = jnp.sum(heading * last, where=(centre > 0) & (centre < 1)) / len(heading) ** 0.5
    spread *= jnp.exp(_ADAPTATION * jnp.where(jnp.any(pull != 0), jnp.clip(agreement, -3, 3), 2))
    alike = drawn & level & (violation[ahead] == violation[0]) & (violation[0] < jnp.inf)
    overshoot = _overshoot(score[0], score[ahead], score[behind], alike)
    spread /= jnp.exp(_SHRINKING * jnp.log(overshoot) ** 2)
    moved = centre[None], jnp.clip(spread, _LEAST_SPREAD, _MOST_SPREAD)[None], heading[None]
    in_turn = (iota(len(memory.centre)) == own) & (n_bred > 0)
    return StrategyState(*choose(in_turn, moved, memory[:3]), *memory[3:])


class EvolutionStrategies(Breeder):
    """Its children come first: the centre, the blends, and then the pairs."""

    stored_name = "Centres"

    def weight(self, domain: Domain) -> float:
        """High, since the pairs only measure, and the operators then spread what a step gains."""
        return float(2 * domain.size**0.5)

    def init(self, domain: Domain, members: Population) -> Any:
        m = members.objectives.shape[1]
        reals = domain.layout.columns("real", "log").sum()
        if domain.is_combinatorial or not thresholds.STRATEGY_REALS.reached_by(reals):
            return None
        if domain.has_start or not thresholds.STRATEGY_MEMBERS.reached_by(members.size):
            return None
        blank = members.blank(min(m + 1, _MOST_CENTRES))
        zeros = blank.squared_violation
        return StrategyState(blank.x, zeros, blank.x, blank.objectives, zeros, blank.x[0] > 0)

    def n_children(self, memory: StrategyState, size: int, earned: Array) -> Array:
        n_pairs = ((earned - _n_blends(size)) / 2).astype(jnp.int32)
        n_pairs = jnp.clip(n_pairs, _LEAST_PAIRS, int(_MOST_SHARE * size / 2))
        return jnp.where(memory.spread[0] > 0, _n_blends(size) + 2 * n_pairs, 0)

    def children(self, memory: StrategyState, step: Step, members: Population) -> Array:
        size = members.size
        own = step.generation % len(memory.centre)
        n_centres = len(memory.centre)
        centre = rows(memory.centre, own)[None]
        which, along = step.stream.uniform("blend", (2, _n_blends(size)))
        other = rows(memory.centre, (own + 1 + scaled_to(which, n_centres - 1)) % n_centres)
        # Random points never have most variables low, or most high, so one blend leads to a corner.
        corner = jnp.where(memory.held, centre[0], jnp.round(which[-1]))
        other = other.at[-1].set(jnp.where(step.generation >= _CORNERS_FROM, corner, other[-1]))
        blends = step.domain.discrete(0, along.at[0].set(0)[:, None] * (other - centre))
        pairs = mirrored.both_sides(rows(memory.spread, own) * _deviations(memory, step, size))
        return step.domain.from_unit(centre + jnp.concatenate([blends, pairs]))

    def update(self, memory: StrategyState, feedback: Feedback) -> StrategyState:
        step = feedback.step
        size = feedback.children.size
        n_centres = len(memory.centre)
        members, member_violation = feedback.compared(feedback.survivors)
        f, violation = feedback.compared(feedback.children)
        extent = fixed_extent(members, member_violation < jnp.inf)
        own = step.generation % n_centres
        weights = directions.on_device(f.shape[1], n_centres) + _LEAST_WEIGHT

        def scores(f: Array) -> Array:
            return times(rescale(f, *extent), weights.T)

        best = least_violating(member_violation)
        unit = step.domain.to_unit(feedback.survivors.x)
        leader = argmin(jnp.where(best[:, None], scores(members), jnp.inf))
        record = rows(members, leader)
        least = rows(member_violation, leader)
        led = rows(unit, leader)
        better = jnp.diagonal(scores(record)) < jnp.diagonal(scores(memory.record))
        better = (least < memory.violation) | ((least == memory.violation) & better)
        # A centre jumps to a record that another centre has set, and seldom to an operator's.
        found_by = jnp.all(record[:, None] == f[None], axis=2)
        bred = jnp.any(found_by & (iota(size) < feedback.n_bred)[None], axis=1)
        follows = step.stream.uniform("jump", ()) < _FOLLOWING
        jumps = better & jnp.where(bred, iota(n_centres) != own, follows)
        later = _stepped(memory, step, feedback.n_bred, rows(scores(f).T, own), violation)
        later = StrategyState(
            choose(jumps, led, later.centre),
            later.spread,
            later.heading,
            *choose(better, (record, least), (memory.record, memory.violation)),
            placing(feedback.memory[Sensitivities.stored_name]),
        )
        mean = jnp.mean(unit, axis=0, keepdims=True, where=(member_violation < jnp.inf)[:, None])
        start = step.domain.discrete(led, jnp.broadcast_to(mean, led.shape))
        spread = jnp.full_like(least, _FIRST_SPREAD)
        begun = memory._replace(centre=start, spread=spread, record=record, violation=least)
        return choose(memory.spread[0] > 0, later, choose(jnp.any(best), begun, memory))

    def carried_over(self, old: StrategyState, new: StrategyState, jumped: Array) -> StrategyState:
        return choose(jumped, new, old._replace(record=new.record, violation=new.violation))
