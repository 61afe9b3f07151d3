"""Evolves candidates on the model, and picks those that promise most hypervolume.

Hypervolume is measured along rays from the reference point: a ray's reach is how far the points
dominate it, and the volume is the mean of the reaches to the power m. That costs the same for any
number of objectives, and sees the smallest gain.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.selection.constraints import with_shortfall
from jmoga._algorithms.selection.fronts import front_mask
from jmoga._algorithms.surrogate.hull import onto_hull
from jmoga._algorithms.surrogate.model import Model, distances, features
from jmoga._algorithms.variation import newton, orders, real
from jmoga._core.arrays import argmin, choose, count, extent, iota, join, rows, take
from jmoga._core.random import Stream
from jmoga._core.struct import Struct, static
from jmoga._kernels.sorting import first_copies
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population

_RAYS = 96
_FINE_RAYS = 512
_ROUNDS = 30  # of evolution on the model
_REFERENCE = 1.15
_MARGIN = 0.03  # inside each constraint, in typical values per unit of distance from a known point
_DOUBT = 3.0  # added to each objective per squared distance, in most late generations
_CLOSEST = 0.001  # to a known point
_NARROWEST = 0.3  # of the front's range, for the span up to a goal
_CHASM = 10  # times the range of the values below it


class Candidates(NamedTuple):
    x: Array
    objectives: Array  # on the front's range
    violation: Array
    gap: Array  # to the nearest point that has been tried


Judge = Callable[[Array], Candidates]


def _typical(values: Array, mask: Array) -> Array:
    """Each column's median over the masked rows."""
    ordered = lax.sort(jnp.where(mask[:, None], values, jnp.inf), dimension=0)
    middle = rows(ordered, count(mask) // 2)
    return jnp.where((middle > 0) & (middle < jnp.inf), middle, 1)


def informative(domain: Domain, points: Population, tried: Array) -> Array:
    """The rows that have outputs. Those outside the bounds are not valid, and so never returned."""
    return tried & (points.valid | ~domain.holds(points.x))


def _placeholders(f: Array, mask: Array) -> Array:
    """Rows with a value such as 1e12 that stands for a failure: those beyond a chasm in a column.

    Most rows must lie below it, unless several share the highest value.
    """
    ordered = lax.sort(jnp.where(mask[:, None], f, jnp.inf), dimension=0)
    size = count(mask)
    below = ordered[:-1]
    above = ordered[1:]
    place = iota(len(f) - 1)[:, None] + 1
    shared = above == rows(ordered, jnp.maximum(size - 1, 0))[None]
    enough = (2 * place >= size) | (shared & (place + 1 < size))
    span = below - ordered[:1]
    chasm = enough & (place > 2) & (span > 0) & (above - below > _CHASM * span)
    return jnp.any(f > jnp.min(jnp.where(chasm, below, jnp.inf), axis=0)[None], axis=1)


def _constraints(points: Any, mask: Array) -> tuple[Array, Array]:
    """Their values on a common scale, and the rows in which all are finite."""
    inequalities = points.inequalities
    equalities = points.equalities
    sizes = jnp.abs(jnp.concatenate([inequalities, equalities], axis=1))
    mask &= jnp.all(sizes < jnp.finfo(sizes.dtype).max, axis=1)
    tamed = jnp.arcsinh(inequalities / _typical(jnp.abs(inequalities), mask)[None])
    # An equality must be met closely, so it is not tamed: a linear one then has an exact model.
    largest = jnp.max(jnp.abs(equalities), 0, where=mask[:, None], initial=1e-30)
    return jnp.concatenate([tamed, equalities / largest[None]], axis=1), mask


def _rays(stream: Stream, name: str, size: int, n_objectives: int) -> Array:
    """The inverses of random unit vectors; for two objectives, evenly spread."""
    draws = -jnp.log(stream.uniform(name, (size, n_objectives)))
    if n_objectives == 2:
        share = (iota(size).astype(draws.dtype) + stream.uniform(name, (size,))) / size
        draws = jnp.stack([share, 1 - share], axis=1) + 1e-6
    return jnp.linalg.norm(draws, axis=1, keepdims=True) / draws


def _reaches(f: Array, rays: Array) -> Array:
    """`(points, rays)`; negative beyond the reference point."""
    along = (
        (_REFERENCE - column)[:, None] * ray[None] for column, ray in zip(f.T, rays.T, strict=True)
    )
    return functools.reduce(jnp.minimum, along)


def _up_to_goals(goals: Array, worst: Array, low: Array, span: Array) -> tuple[Array, Array]:
    """The origin and the span that put the reference point on the goals.

    A goal that even the `worst` point meets would only squeeze the front, and is moved in.
    """
    reference = jnp.minimum(goals, worst + (_REFERENCE - 1) * span)
    width = jnp.maximum((reference - low) / _REFERENCE, _NARROWEST * span)
    has_goal = goals < jnp.inf
    low = jnp.where(has_goal, reference - _REFERENCE * width, low)
    return low, jnp.where(has_goal, width, span)


class Landscape(Struct):
    """The model of a run's points, with what is needed to read its outputs."""

    domain: Domain
    model: Model
    known: Candidates
    tried: Array
    failed: Array
    under_way: Array  # these count as tried, and the model is believed about them
    front: Array
    doubt: Array
    has_goal: Array | None  # for each objective
    n_inequalities: int = static()

    @classmethod
    def of(
        cls, stream: Stream, domain: Domain, points: Population, tried: Array, goals: Array | None
    ) -> "Landscape":
        valid = informative(domain, points, tried)
        valid &= ~_placeholders(points.objectives, valid)
        front = front_mask(points.objectives, jnp.where(valid, points.violation, jnp.inf))
        low, high = extent(points.objectives, front)
        # A front of one point has no range, so the other points lend it one.
        span = jnp.maximum(
            high - low,
            0.1
            * _typical(jnp.abs(points.objectives - low[None]), valid)
            * (count(front) < 3 * len(low)).astype(low.dtype),
        )
        if goals is not None:
            low, span = _up_to_goals(goals, extent(points.objectives, valid)[1], low, span)
            compared = with_shortfall(points.violation, points.shortfall)
            front = front_mask(points.objectives, jnp.where(valid, compared, jnp.inf))
        f = jnp.clip(
            (points.objectives - low[None]) / jnp.where(span > 0, span, 1)[None], -1e15, 1e15
        )
        places = features(domain, points.x)
        distinct = first_copies(points.x, valid) == iota(len(f))
        smoothing = 0.0 if points.samples is None else 0.05
        # Taming keeps far outliers from bending the model where it matters.
        model = Model.through(places, jnp.arcsinh(f), valid & distinct, smoothing)
        if points.inequalities is not None:
            values, measured = _constraints(points, valid)
            other = Model.through(places, values, measured & distinct, smoothing)
            model = Model(places, jnp.concatenate([model.weights, other.weights], axis=1))
        # Near the end, true gains are smaller than the model's errors far from known points.
        chance = jnp.clip((count(tried).astype(f.dtype) - 80) / 150, 0, 0.7)
        doubt = _DOUBT * (stream.uniform("doubt", ()) < chance).astype(f.dtype)
        violation = jnp.where(valid, points.violation, jnp.inf)
        known = Candidates(domain.clip(points.x), f, violation, jnp.zeros_like(violation))
        n_inequalities = 0 if points.inequalities is None else points.inequalities.shape[1]
        has_goal = None if goals is None else goals < jnp.inf
        masks = tried | points.valid, tried & ~valid, points.valid & ~tried, front
        return cls(domain, model, known, *masks, doubt, has_goal, n_inequalities)

    def _parts(self, values: Array) -> list[Array]:
        m = self.known.objectives.shape[1]
        return jnp.split(values, [m, m + self.n_inequalities], axis=1)

    def judged(self, x: Array) -> Candidates:
        values, gaps = self.model(features(self.domain, x))
        f, inequalities, equalities = self._parts(values)
        gap, failure = (
            jnp.min(gaps, 1, where=mask[None], initial=1e3) for mask in (self.tried, self.failed)
        )
        violation = jnp.sum(jnp.maximum(inequalities + _MARGIN * gap[:, None], 0), axis=1)
        violation += jnp.sum(jnp.maximum(jnp.abs(equalities) - 0.001, 0), axis=1)
        # A candidate whose nearest neighbour failed is likely to fail as well.
        violation += (failure <= gap).astype(x.dtype)
        return Candidates(
            x, jnp.sinh(jnp.clip(f, -20, 20)) + self.doubt * gap[:, None] ** 2, violation, gap
        )

    def missing(self, candidates: Candidates) -> Array:
        """Their violation, plus how far they lie beyond the goals."""
        if self.has_goal is None:
            return candidates.violation
        beyond = jnp.where(self.has_goal[None], candidates.objectives - _REFERENCE, 0)
        return candidates.violation + jnp.max(beyond, axis=1, initial=0)

    def on_equalities(self, x: Array) -> Array:
        domain = self.domain
        if not (self._parts(self.model.weights)[2].shape[1] and domain.has("real", "log")):
            return x
        first = domain.to_unit(x)
        free = domain.discrete(False, domain.upper > domain.lower)

        def residuals(unit: Array) -> Array:
            return self._parts(self.model(features(domain, x, jnp.where(free, unit, first)))[0])[2]

        unit = newton.project(residuals, first, free, 2)
        return jnp.where(free & (unit != first), domain.from_unit(unit), x)


def _stepped(stream: Stream, domain: Domain, x: Array, least: float) -> Array:
    """Some variables of each row moved, by a share of their range from `least` to a half."""
    length = least * (0.5 / least) ** stream.uniform("length", (len(x), 1))
    logistic = jnp.log(1 / stream.uniform("step", x.shape) - 1) / 2
    moving = stream.uniform("moving", x.shape) < stream.uniform("share", (len(x), 1))
    moved = jnp.where(moving, domain.from_unit(domain.to_unit(x) + length * logistic), x)
    jumped = real.polynomial_mutation(stream, domain, x, 0.5 / domain.size, 5.0)
    moved = jnp.where(jumped != x, jumped, domain.where(("choice",), x, moved))
    return orders.in_each(
        stream, domain, moved, lambda part, own: orders.mutated(part, own, 0.7), x
    )


def _best_on_each_ray(candidates: Candidates, rays: Array) -> Candidates:
    # The small sum prefers, of two that reach equally far, the one that dominates.
    score = (
        _reaches(candidates.objectives, rays) - 0.01 * jnp.sum(candidates.objectives, 1)[:, None]
    )
    level = candidates.violation == jnp.min(candidates.violation)
    return take(candidates, argmin(jnp.where(level[:, None], -score, jnp.inf)))


def _evolved(stream: Stream, landscape: Landscape, judge: Judge, rays: Array) -> Candidates:
    """Each ray keeps the candidate that reaches furthest on it."""
    domain = landscape.domain
    size = len(rays)

    def evolve(turn: Array, held: Candidates) -> Candidates:
        draws = stream.fold_in(turn)
        mate, second_mate = (
            rows(held.x, draws.integers(name, (size,), size)) for name in ("head", "tail")
        )
        factor, sure = (draws.uniform(name, (size, 1)) for name in ("factor", "sure"))
        shifted = real.differential(draws, domain, held.x, mate, second_mate, factor, 0.8, sure)
        shifted = domain.where(("permutation",), held.x, shifted)
        x = choose(
            draws.uniform("operator", (size,)) < 0.3,
            shifted,
            _stepped(draws, domain, held.x, 0.005),
        )
        return _best_on_each_ray(join(held, judge(x)), rays)

    start = landscape.judged(_best_on_each_ray(landscape.known, rays).x)
    return lax.fori_loop(0, _ROUNDS, evolve, start)


def _explorers(stream: Stream, landscape: Landscape, judge: Judge, size: int) -> Candidates:
    """Random steps from the front."""
    wheel = jnp.cumsum(landscape.front, dtype=jnp.int32)
    turn = stream.integers("explorers", (size, 1), wheel[-1])
    starts = rows(
        landscape.known.x, jnp.minimum(count(wheel[None] <= turn, axis=1), len(wheel) - 1)
    )
    return judge(_stepped(stream, landscape.domain, starts, 0.03))


def promising(stream: Stream, landscape: Landscape, size: int) -> Array:
    """One after another, the candidates that add most; where none adds any, an explorer."""
    known = landscape.known
    m = landscape.known.objectives.shape[1]
    in_plane = onto_hull(stream, landscape.domain, known.x, landscape.tried)

    def judge(x: Array) -> Candidates:
        x, beyond = in_plane(x)
        found = landscape.judged(landscape.on_equalities(x))
        return found._replace(violation=found.violation + beyond)

    evolved = _evolved(stream, landscape, judge, _rays(stream, "rays", _RAYS, m))
    pool = join(evolved, _explorers(stream, landscape, judge, 2 * size + 16))
    places = features(landscape.domain, pool.x)
    rays = _rays(stream, "fine rays", _FINE_RAYS, m)

    def volumes(points: Candidates) -> Array:
        reach = jnp.clip(_reaches(points.objectives, rays), 0, 10 ** (30 / m) if m > 8 else 1e3)
        return jnp.where((points.violation == 0)[:, None], reach**m, 0)

    believed = landscape.judged(known.x)
    known = choose(landscape.under_way & (believed.violation == 0), believed, known)
    offered = volumes(pool)
    explorer = iota(len(places)) >= _RAYS
    # Until a point is feasible and meets the goals, coming closer goes before exploring.
    urgency = jnp.where(jnp.any(landscape.missing(known) == 0), explorer.astype(places.dtype), 0)
    luck = 0.01 * stream.uniform("luck", explorer.shape)
    fallback = urgency - jnp.arcsinh(landscape.missing(pool)) + luck - 200

    def pick(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        reached, gap = carry
        gain = jnp.mean(jnp.maximum(offered - reached[None], 0), axis=1)
        merit = jnp.where(gain > 0, gain, fallback)
        best = argmin(jnp.where(gap > _CLOSEST, -merit, 1e3 - gap))
        gap = jnp.minimum(gap, distances(places, rows(places, best)[None])[:, 0]).at[best].set(-1)
        return (jnp.maximum(reached, rows(offered, best)), gap), best

    return rows(pool.x, lax.scan(pick, (jnp.max(volumes(known), axis=0), pool.gap), length=size)[1])


def spread_out(domain: Domain, known: Array, tried: Array, pool: Array, size: int) -> Array:
    """For each of `size` groups of random rows, the one farthest from all before it."""
    places = features(domain, pool)
    gap = jnp.min(distances(places, features(domain, known)), 1, where=tried[None], initial=1e3)

    def pick(gap: Array, group: Array) -> tuple[Array, Array]:
        best = argmin(jnp.where(iota(len(pool)) % size == group, -gap, jnp.inf))
        return jnp.minimum(gap, distances(places, rows(places, best)[None])[:, 0]), best

    return rows(pool, lax.scan(pick, gap, iota(size))[1])
