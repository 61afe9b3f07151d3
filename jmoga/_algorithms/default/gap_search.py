"""Looks for lost parts of the front, once the members have almost ceased to improve.

Where the best values of the other variables depend on the place along the front, a child at a new
place is dominated at first, and dies. The gap search keeps one such child: it takes a new
place, and then tunes the decisive variables, a few in each generation, by parabolas.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default.focus import DECISIVE, Sensitivities
from jmoga._algorithms.default.parts import Breeder, Feedback
from jmoga._core import thresholds
from jmoga._core.arrays import count, fixed_extent, iota, rescale, rows
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population
from jmoga._problem.step import Step

_SWEEPS = 4  # through all variables, for one new place
_WIDEST = 0.2  # the distance of the first probes, on a variable's range
_NARROWING = 0.3  # the factor on that distance in each sweep


class GapSearchState(NamedTuple):
    unit: Array
    tuned: Array  # 1 and the variables so far, counting each sweep's; 0 while it rests
    held: Array  # the variables that fix its place
    scores: Array  # the last generation's sensitivities
    doubtful: Array  # the variables whose sensitivity has ever fallen


def _n_probed(size: int) -> int:
    """Variables in a generation, which take about a sixth of the children."""
    return min(size // 12, thresholds.GAP_SEARCH_REALS.least)


def _probes(memory: GapSearchState, size: int) -> tuple[Array, Array]:
    """A mask with one column in each of k rows, and the two steps `(2, k)` that it takes."""
    turn = memory.tuned + iota(_n_probed(size))
    width = len(memory.unit)
    here = rows(memory.unit, turn % width)
    reach = _WIDEST * jnp.exp(math.log(_NARROWING) * (turn // width).astype(here.dtype))
    # Next to a bound, both lie on the other side.
    steps = jnp.stack([jnp.where(here < reach, 2, -1), jnp.where(here > 1 - reach, -2, 1)])
    return iota(width)[None] == (turn % width)[:, None], steps.astype(reach.dtype) * reach[None]


def _to_vertex(steps: Array, rises: Array) -> Array:
    """Of each parabola through 0; where it has no minimum, the better step if that gains."""
    slopes = rises / steps
    curvature = (slopes[1] - slopes[0]) / (steps[1] - steps[0])
    vertex = (steps[0] - slopes[0] / jnp.where(curvature > 0, curvature, 1)) / 2
    better = jnp.where(rises[0] < rises[1], steps[0], steps[1])
    move = jnp.where(curvature > 0, vertex, jnp.where(jnp.min(rises, axis=0) < 0, better, 0))
    return jnp.where(jnp.isfinite(move), move, 0)


def _tuned(memory: GapSearchState, feedback: Feedback) -> Array:
    mask, steps = _probes(memory, feedback.children.size)
    members, member_violation = feedback.compared(feedback.survivors)
    f, violation = feedback.compared(feedback.children[: 1 + steps.size])
    score = jnp.sum(rescale(f, *fixed_extent(members, member_violation < jnp.inf)), axis=1)
    score = jnp.where((violation[0] > 0) | (violation == jnp.inf), violation, score)
    moves = _to_vertex(steps, (score[1:] - score[0]).reshape(steps.shape))
    return jnp.clip(
        memory.unit + jnp.sum(jnp.where(mask & ~memory.held[None], moves[:, None], 0), axis=0), 0, 1
    )


class GapSearch(Breeder):
    """Its children come first: itself, and then its probes."""

    stored_name = "Pioneer"
    hope = 0.003  # so it works once the operators gain less than this

    def init(self, domain: Domain, members: Population) -> Any:
        reals = domain.layout.columns("real", "log").sum()
        serves = (
            not domain.is_combinatorial
            and not domain.has_start
            and thresholds.GAP_SEARCH_REALS.reached_by(reals)
            and thresholds.GAP_SEARCH_MEMBERS.reached_by(members.size)
            and not thresholds.STRATEGY_REALS.reached_by(reals)
            and not thresholds.NO_GAP_SEARCH.reached_by(members.objectives.shape[1])
        )
        if not serves:
            return None
        zeros = jnp.zeros_like(members.x[0])
        return GapSearchState(zeros, jnp.int32(0), zeros > 0, zeros, zeros > 0)

    def n_children(self, memory: GapSearchState, size: int, earned: Array) -> Array:
        return jnp.where(memory.tuned > 0, jnp.int32(1 + 2 * _n_probed(size)), 0)

    def children(self, memory: GapSearchState, step: Step, members: Population) -> Array:
        mask, steps = _probes(memory, members.size)
        moves = jnp.where(mask[None], steps[..., None], 0).reshape(steps.size, -1)
        moves = jnp.pad(moves, ((1, 0), (0, 0)))
        return step.domain.from_unit(memory.unit[None] + moves)

    def update(self, memory: GapSearchState, feedback: Feedback) -> GapSearchState:
        stream = feedback.step.stream
        size = feedback.children.size
        scores = feedback.memory[Sensitivities.stored_name]
        # On an edge of the front, a variable that leads inwards looks decisive.
        doubtful = memory.doubtful | (scores < memory.scores)
        chance, place = stream.uniform("pioneer", (2, len(scores)))
        held = (scores <= DECISIVE) | (doubtful & (chance < 0.5))
        parent = rows(feedback.survivors.x, stream.integers("forebear", (1,), size))
        start = jnp.where(
            held, jnp.clip(1.2 * place - 0.1, 0, 1), feedback.domain.to_unit(parent)[0]
        )
        # While feasible members are taking over, progress is slow but the front is not yet found.
        feasible = feedback.compared(feedback.survivors)[1] == 0
        n_feasible = count(feasible)
        n_held = count(held)
        begins = ((n_feasible == 0) | (n_feasible == size)) & (n_held > 0) & (n_held < len(held))
        going = (memory.tuned > 0) & (memory.tuned <= _SWEEPS * len(scores))
        unit = jnp.where(feedback.n_bred > 0, _tuned(memory, feedback), memory.unit)
        return GapSearchState(
            jnp.where(going, unit, start),
            jnp.where(going, memory.tuned + feedback.n_bred // 2, begins.astype(jnp.int32)),
            jnp.where(going, memory.held, held),
            scores,
            doubtful,
        )
