"""For a space `around` a model: one evolution strategy that trains a whole front at once.

There is an anchor for each objective, and the front is taken to be their blends. Each mirrored pair
sits at a random blend, and is judged by the sum of the objectives with that blend's weights. So all
pairs teach what the trade-offs have in common, and the points between the anchors are trained too.
This is Pareto manifold learning (Dimitriadis et al., 2023), with sampled slopes for gradients.

A few more pairs lie along the last step. They show whether it was too short or too long, which is
Hansen's two-point adaptation (2008), and mends a poor `scale` within twenty generations.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default import mirrored
from jmoga._algorithms.default.parts import Breeder, Feedback
from jmoga._core import thresholds
from jmoga._core.arrays import argmin, choose, count, iota, rows, unit_range
from jmoga._kernels.regression import times
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population, least_violating
from jmoga._problem.step import Step

_SCALE = 0.25  # the user's, in unit coordinates
# It starts short: steps that are too long do a network lasting harm, and short ones soon grow.
_FIRST_REACH = 0.2 * _SCALE
_LEAST_REACH = 1e-5 * _SCALE
_MOST_REACH = 1e3 * _SCALE
_STRIDE = 2.5  # of a step, in standard errors of the sampled slope
_MOMENTUM = 0.4
_ADAPTATION = 0.15  # of the reach's logarithm, when all pairs along the step agree
_OWN_SHARE = 0.5  # how much more a pair teaches the anchors that it is near, from 0 to 1
_LEAST_WEIGHT = 0.1  # of each objective, so that an end is not lost to the others for nothing
_BEYOND_ENDS = 0.1  # blends are drawn so far past the anchors and then cut back, to train the ends
_USUAL_BLUR = 0.25  # how often noise alone may exceed a typical pair's difference
_LEAST_PAIRS = 2


class Manifold(NamedTuple):
    """In unit coordinates. All is 0 until there are members."""

    anchors: Array  # a row for each objective
    velocity: Array  # their last step
    reach: Array  # sets the length of steps, and how far the children of a pair are from its blend
    least_reach: Array  # under noise, which would drown the differences within closer pairs


class _Roles(NamedTuple):
    """The numbers of children, in the order in which they come. Each pair starts at an even row."""

    blends: int
    step_pairs: int  # along the last step; under noise, the first is tiny and shows the noise
    slope_pairs: int  # at most

    @classmethod
    def among(cls, size: int) -> "_Roles":
        blends = 2 * (1 + size // 20)
        step_pairs = 2 + size // 40
        return cls(blends, step_pairs, (int(0.95 * size) - blends) // 2 - step_pairs)

    @property
    def fixed(self) -> int:
        return self.blends + 2 * self.step_pairs


def _mixtures(step: Step, name: str, size: int, n_anchors: int) -> Array:
    """Rows of weights that sum to 1, spread over all such rows."""
    draws = -jnp.log(step.stream.uniform(name, (size, n_anchors)))
    even = draws / jnp.sum(draws, axis=1, keepdims=True)
    wide = jnp.maximum((1 + n_anchors * _BEYOND_ENDS) * even - _BEYOND_ENDS, 0)
    return wide / jnp.sum(wide, axis=1, keepdims=True)


def _pair_mixtures(memory: Manifold, step: Step, roles: _Roles) -> Array:
    return _mixtures(step, "pairs", roles.step_pairs + roles.slope_pairs, len(memory.anchors))


def _deviations(step: Step, roles: _Roles) -> Array:
    return step.domain.discrete(0, mirrored.deviations(step, roles.slope_pairs))


def _leader(feedback: Feedback) -> Array:
    """The best compromise among the survivors, in unit coordinates."""
    f, violation = feedback.compared(feedback.survivors)
    total = jnp.sum(unit_range(f, violation < jnp.inf), axis=1)
    best = argmin(jnp.where(least_violating(violation), total, jnp.inf))
    return feedback.domain.to_unit(rows(feedback.survivors.x, best[None]))


def _begun(memory: Manifold, domain: Domain, leader: Array) -> Manifold:
    """At the model, unless a start point from outside its window leads."""
    is_start_point = jnp.any((leader < -0.01) | (leader > 1.01))
    start = domain.unbounded(jnp.where(is_start_point, leader, 0.5), leader)
    reach = jnp.full_like(memory.reach, _FIRST_REACH)
    return Manifold(jnp.broadcast_to(start, memory.anchors.shape), memory.velocity, reach, reach)


def _stepped(memory: Manifold, feedback: Feedback) -> Manifold:
    step = feedback.step
    roles = _Roles.among(feedback.children.size)
    mixtures = _pair_mixtures(memory, step, roles)
    f, violation = feedback.compared(feedback.children)
    ahead, behind = (slice(roles.blends + s, roles.blends + 2 * len(mixtures), 2) for s in (0, 1))
    made = roles.blends + 2 * iota(len(mixtures)) < feedback.n_bred
    level = violation[ahead] == violation[behind]

    # Each objective counts by its own typical slope, so units do not matter.
    gains = jax.vmap(mirrored.over_typical, (1, None, None), 1)(
        f[behind] - f[ahead], made & level, 10
    )
    pull = jnp.clip(jnp.sum(gains * (mixtures + _LEAST_WEIGHT), axis=1), -3, 3)
    pull += mirrored.over_typical(violation[behind] - violation[ahead], made & ~level)
    onward = pull[: roles.step_pairs]
    pull = pull[roles.step_pairs :]

    least_reach = jnp.full_like(memory.reach, _LEAST_REACH)
    if feedback.children.samples is not None:
        blur = jnp.mean((jnp.abs(gains[0]) > 1).astype(f.dtype)) - _USUAL_BLUR
        least_reach = jnp.clip(memory.least_reach * jnp.exp(blur), _LEAST_REACH, _SCALE)
        onward = onward[1:]
    # Where nothing differs, it looks further.
    verdict = jnp.where(jnp.any(pull != 0), jnp.mean(jnp.sign(onward)), 1)
    reach = jnp.clip(memory.reach * jnp.exp(_ADAPTATION * verdict), least_reach, _MOST_REACH)

    n_anchors = len(memory.anchors)
    shares = 1 + _OWN_SHARE * (n_anchors * mixtures[roles.step_pairs :] - 1)
    heading = times((shares * pull[:, None]).T, _deviations(step, roles))
    n_pairs = jnp.maximum(count(made) - roles.step_pairs, 1).astype(reach.dtype)
    length = _STRIDE * reach / (jnp.sqrt(n_pairs) * jnp.linalg.norm(pull) + 1e-30)
    velocity = _MOMENTUM * reach / memory.reach * memory.velocity
    velocity += (1 - _MOMENTUM) * jnp.where(jnp.any(pull != 0), length, 0) * heading
    anchors = jnp.clip(memory.anchors + velocity, *feedback.domain.unit_limits())
    return Manifold(anchors, anchors - memory.anchors, reach, least_reach)


class Anchors(Breeder):
    """Its children come first: blends, pairs along the last step, and then pairs for the slope."""

    def weight(self, domain: Domain) -> float:
        """High, since the pairs only measure, and few of them survive."""
        return float(domain.size)

    def init(self, domain: Domain, members: Population) -> Any:
        enough = thresholds.STRATEGY_MEMBERS.reached_by(members.size)
        if not (domain.has_start and enough) or domain.is_combinatorial:
            return None
        blank = members.blank(members.objectives.shape[1])
        zero = blank.squared_violation[0]
        return Manifold(blank.x, blank.x, zero, zero)

    def n_children(self, memory: Manifold, size: int, earned: Array) -> Array:
        roles = _Roles.among(size)
        n_pairs = ((earned - roles.fixed) / 2).astype(jnp.int32)
        n_pairs = jnp.clip(n_pairs, _LEAST_PAIRS, roles.slope_pairs)
        return jnp.where(memory.reach > 0, roles.fixed + 2 * n_pairs, 0)

    def children(self, memory: Manifold, step: Step, members: Population) -> Array:
        roles = _Roles.among(members.size)
        blends = _mixtures(step, "blends", roles.blends, len(memory.anchors))
        mixtures = _pair_mixtures(memory, step, roles)
        along = times(mixtures[: roles.step_pairs], memory.velocity)
        across = memory.reach * _deviations(step, roles)
        if members.samples is not None:  # two equal rows would count as draws of one design
            along = along.at[0].set(0.01 * across[0])
        offsets = mirrored.both_sides(jnp.concatenate([along, across]))
        places = jnp.concatenate([blends, jnp.repeat(mixtures, 2, axis=0)])
        # Offsets from one anchor keep a value that all share exact.
        unit = memory.anchors[:1] + times(places, memory.anchors - memory.anchors[:1])
        return step.domain.from_unit(unit + jnp.pad(offsets, ((roles.blends, 0), (0, 0))))

    def update(self, memory: Manifold, feedback: Feedback) -> Manifold:
        domain = feedback.domain
        leader = _leader(feedback)
        later = choose(feedback.n_bred > 0, _stepped(memory, feedback), memory)
        later = later._replace(anchors=domain.discrete(leader, later.anchors))
        first = choose(jnp.any(feedback.survivors.valid), _begun(memory, domain, leader), memory)
        return choose(memory.reach > 0, later, first)

    def carried_over(self, old: Manifold, new: Manifold, jumped: Array) -> Manifold:
        wide = jnp.where(jumped & (old.reach > 0), jnp.maximum(old.reach, _SCALE), old.reach)
        return old._replace(reach=wide)
