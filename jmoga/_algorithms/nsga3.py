"""NSGA-III."""

import dataclasses
import functools

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.base import DirectedAlgorithm, Traits
from jmoga._algorithms.selection import mating
from jmoga._algorithms.variation.encodings import Encoding, RealCoded
from jmoga._core.arrays import argmin, extent, iota, join, rescale, rows, take
from jmoga._core.random import Stream
from jmoga._kernels.geometry import closest_direction, finite, group_winners, lowest, polar
from jmoga._kernels.ranks import front_numbers, last_front
from jmoga._kernels.regression import solve_small
from jmoga._kernels.sorting import lexical_order, places_of_integers
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step

_TURNS = 1024  # random places in a niche's queue; few rows share one


def niche_levels(
    stream: Stream, niche: Array, distance: Array, inside: Array, last: Array, n_niches: int
) -> Array:
    """For each row of the last front, how full its niche is when its turn comes.

    The paper fills the emptiest niche one row at a time: first with the closest row if the niche is
    empty, then with random rows. Taking rows by level, ties at random, is the same draw.
    """
    size = len(niche)
    filled = jnp.zeros(n_niches, jnp.int32).at[niche].add(inside.astype(jnp.int32))
    closest = group_winners(niche, jnp.where(last, 0.0, 1.0), distance, n_niches)
    opens = (rows(filled, niche) == 0) & (rows(closest, niche) == iota(size))
    # A niche's first row stands for it, which keeps the sort keys below the number of rows.
    label = jnp.where(last, rows(closest, niche), size)
    turn = jnp.where(opens, 0, 1 + stream.integers("turn", (size,), _TURNS - 1))
    place = places_of_integers(label * _TURNS + turn, (size + 1) * _TURNS)
    start = jnp.full(size + 1, size, jnp.int32).at[label].min(place)
    return rows(filled, niche) + place - rows(start, label)


def _extreme_points(candidates: Array, mask: Array, ideal: Array, span: Array) -> Array:
    """The row closest to each axis; values near 0 count as 0, so that noise does not decide."""
    scaled = rescale(candidates, ideal, ideal + span)
    scaled = jnp.where(scaled < 1e-3, 0, scaled)
    weights = jnp.where(jnp.eye(len(ideal), dtype=bool), 1, 1e6).astype(scaled.dtype)
    terms = (values[:, None] * row[None] for values, row in zip(scaled.T, weights, strict=True))
    achievement = functools.reduce(jnp.maximum, terms)
    return rows(candidates, argmin(jnp.where(mask[:, None], achievement, jnp.inf)))


def _intercepts(corners: Array, front_span: Array, whole_span: Array) -> Array:
    """Where the plane through the extremes meets the axes, or the front's span if it does not.

    The fallbacks follow Blank, Deb and Roy (2019).
    """
    unit = jnp.where(whole_span > 0, whole_span, 1)
    corners = corners / unit[None]
    plane = solve_small(corners, jnp.ones_like(unit))
    solved = jnp.all(jnp.abs(jnp.sum(corners * plane[None], axis=1) - 1) < 1e-3)
    usable = solved & jnp.all((plane > 0) & (plane < 1e6))
    span = jnp.where(usable, unit / jnp.maximum(plane, 1), front_span)
    return jnp.where(span > 1e-6 * unit, span, unit)


class NSGA3State(State):
    directions: Array
    ideal: Array
    worst: Array
    span: Array
    extremes: Array


class NSGA3(DirectedAlgorithm):
    """NSGA-III, for many objectives: survival by front, and then by niches around directions.

    Args:
        population_size: The number of members, and of children in each generation. By default it is
            the number of `directions`, or else 100.
        encoding: How children are made; by default `RealCoded(crossover_rate=1.0,
            crossover_eta=30.0)`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
        directions: Reference directions, as rows of one non-negative weight for each objective; see
            `reference_directions`. By default there is an evenly spread one for each member.

    References:
        Deb and Jain (2014), An evolutionary many-objective optimization algorithm using
            reference-point-based nondominated sorting approach, part I.
    """

    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded(crossover_rate=1.0, crossover_eta=30.0)

    _traits = Traits(steady=True)

    def init(self, template: Population) -> NSGA3State:
        members = template.blank(self.population_size)
        m = template.objectives.shape[1]
        far = jnp.full(m, jnp.inf, members.x.dtype)
        directions = polar(self._weights(m))[0]
        return NSGA3State(members, directions, far, -far, jnp.ones_like(far), jnp.tile(far, (m, 1)))

    def ask(self, step: Step, state: NSGA3State) -> Array:
        violation = self.constraints._compared(state.population)[1]
        parents = mating.tournament(
            step.stream,
            self.population_size,
            state.population.valid,
            lambda a, b: rows(violation, a) < rows(violation, b),
        )
        return self.breed(step, state.population.x, parents)

    def tell(self, step: Step, state: NSGA3State, offspring: Population) -> NSGA3State:
        size = self.population_size
        pool = join(state.population, offspring)
        f, violation = self.constraints._compared(pool)
        feasible = violation == 0
        ranks = front_numbers(f, feasible, size)
        last_rank = last_front(ranks, size)
        inside = feasible & (ranks < last_rank)
        last = feasible & (ranks == last_rank)

        ideal = lowest(state.ideal, f, feasible)
        worst = -lowest(-state.worst, -f, feasible)
        origin = finite(ideal)
        best = ranks == 0
        known = jnp.concatenate([jnp.isfinite(state.extremes[:, 0]), best])
        front_span = jnp.maximum(extent(f, best)[1] - origin, 0)
        candidates = jnp.concatenate([finite(state.extremes), f])
        extremes = _extreme_points(candidates, known, origin, state.span)
        span = _intercepts(extremes - origin[None], front_span, finite(worst - ideal))

        units, length = polar(rescale(f, origin, origin + span))
        angle, niche = closest_direction(state.directions, units)
        levels = niche_levels(
            step.stream, niche, length * jnp.sin(angle), inside, last, len(state.directions)
        )
        major = jnp.where(inside, 0, jnp.where(last, jnp.minimum(levels + 1, pool.size), pool.size))
        minor = jnp.where(last, -step.stream.uniform("tie", (pool.size,)), violation)
        survivors = take(pool, lexical_order(major, minor)[:size])
        extremes = jnp.where(jnp.any(known), extremes, jnp.inf)
        return NSGA3State(survivors, state.directions, ideal, worst, span, extremes)
