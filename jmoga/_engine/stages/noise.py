"""Noisy functions: which designs to evaluate again, and what their draws say.

A design's draws are of two kinds. Steering draws decide who survives, so the survivors' are lucky.
Audit draws decide nothing, so their mean is what a result reports.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.selection.fronts import front_mask
from jmoga._core.arrays import choose, count, iota, join, rows, take
from jmoga._core.struct import Struct, replace
from jmoga._core.types import Number
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run, held_rows
from jmoga._engine.plan.stage import Stage
from jmoga._kernels.sorting import first_copies, order
from jmoga._problem.outputs import Outputs, excesses
from jmoga._problem.population import Population

STEERING = 0
AUDIT = 1
CAUTION = 2.0  # algorithms see each mean this many standard errors worse than it is
_OWN_VARIANCE_FROM = 5  # draws; with fewer, the population's variance is the better guess
_LEAST_SHARE_OF_AUDITS = 0.5


class Samples(Struct):
    """By kind of draw. The columns are the objectives, and then the constraints."""

    count: Array  # (n, 2)
    mean: Array  # (n, 2, columns)
    squares: Array  # summed squared deviations from the mean
    violation: Array  # (n,), of the means that are reported


def _n_audits(size: int) -> int:
    """Of the `size` retests that join as many children; the others steer."""
    return size - size // 2


def _in_turn(eligible: Array, drawn: Array, size: int) -> Array:
    """The eligible rows with the fewest draws, round after round."""
    queue = order(jnp.where(eligible, drawn, jnp.inf))
    return rows(queue, iota(size) % jnp.maximum(count(eligible), 1))


def _to_retest(held: Population, size: int) -> Array:
    """Rows of `held`. Newcomers get steering draws first, and only the front gets audits."""
    audits = _n_audits(size)
    drawn = held.samples.count
    front = front_mask(held.objectives, held.violation)
    # A member of the front has most to lose by a wrong mean.
    need = drawn[:, STEERING] * jnp.where(front, 0.1, 1).astype(drawn.dtype)
    return jnp.concatenate(
        [_in_turn(held.valid, need, size - audits), _in_turn(front, drawn[:, AUDIT], audits)]
    )


def _variance(samples: Samples, mask: Array) -> Array:
    """Of one draw, pooled over the masked rows."""
    freedom = jnp.sum(jnp.maximum(samples.count - 1, 0), where=mask[:, None])
    return jnp.sum(samples.squares, axis=(0, 1), where=mask[:, None, None]) / jnp.maximum(
        freedom, 1
    )


def _added(old: Samples, design: Array, kind: Array, values: Array, valid: Array) -> Samples:
    """Chan's update of means and squares, by a draw of `kind` for each row of `design`."""
    weight = valid.astype(values.dtype)
    new = jnp.zeros_like(old.count).at[design, kind].add(weight)
    # Sums of offsets from a value near the mean lose no digits.
    first = (
        jnp.zeros_like(old.mean)
        .at[jnp.where(valid, design, len(new)), kind]
        .set(values, mode="drop")
    )
    origin = choose(old.count > 0, old.mean, first)
    offset = choose(valid, values - origin[design, kind], jnp.zeros_like(values))
    total, squares = (jnp.zeros_like(origin).at[design, kind].add(v) for v in (offset, offset**2))
    shift = total / jnp.maximum(old.count + new, 1)[..., None]
    squares = jnp.clip(old.squares + squares - total * shift, 0, jnp.finfo(values.dtype).max / 1e6)
    return Samples(old.count + new, origin + shift, squares, old.violation)


def _as_outputs(like: Population, values: Array) -> Outputs:
    m = like.objectives.shape[1]
    last = m + (0 if like.inequalities is None else like.inequalities.shape[1])
    return Outputs(values[:, :m], values[:, m:last], values[:, last:], None)


def _reported_kind(samples: Samples) -> Array:
    return jnp.where(samples.count[:, AUDIT] > 0, AUDIT, STEERING).astype(jnp.int32)


def _estimate(held: Population, drawn: Population, audits: int, tolerance: Number) -> Population:
    """The rows of both, with the new draws taken in. The last `audits` draws are audits."""
    pool = join(held, drawn)
    design = first_copies(pool.x, pool.valid)
    number = iota(pool.size)
    kind = (iota(drawn.size) >= drawn.size - audits).astype(jnp.int32)
    samples = _added(pool.samples, design[held.size :], kind, drawn._outputs, drawn.valid)
    variance = _variance(samples, pool.valid & (design == number))
    samples = take(samples, design)

    def violation(parts: Outputs) -> Array:
        total = jnp.sum(excesses(parts.inequalities, parts.equalities, tolerance), axis=1)
        return jnp.minimum(total, jnp.finfo(total.dtype).max)

    mean = samples.mean[:, STEERING]
    error = jnp.sqrt(variance[None] / jnp.maximum(samples.count[:, STEERING, None], 1))
    seen = _as_outputs(pool, mean + CAUTION * error)
    seen = replace(seen, equalities=_as_outputs(pool, mean).equalities)
    reported = _as_outputs(pool, samples.mean[number, _reported_kind(samples)])
    squared = jnp.sum(jnp.maximum(seen.inequalities, 0) ** 2, 1) + jnp.sum(seen.equalities**2, 1)
    kept = pool.inequalities is not None
    return replace(
        pool,
        objectives=seen.objectives,
        violation=violation(seen),
        squared_violation=jnp.minimum(squared, jnp.finfo(squared.dtype).max),
        inequalities=seen.inequalities if kept else None,
        equalities=seen.equalities if kept else None,
        samples=replace(samples, violation=violation(reported)),
    ).only(pool.valid)


def _reported(points: Population) -> Population:
    """Each design once, with its mean and standard errors, and whether it is trusted."""
    samples = points.samples
    number = iota(points.size)
    m = points.objectives.shape[1]
    distinct = points.valid & (first_copies(points.x, points.valid) == number)
    kind = _reported_kind(samples)
    draws = samples.count[number, kind]
    own = samples.squares[number, kind] / jnp.maximum(draws - 1, 1)[:, None]
    pooled = jnp.broadcast_to(_variance(samples, distinct)[None], own.shape)
    errors = jnp.sqrt(
        choose(draws >= _OWN_VARIANCE_FROM, own, pooled) / jnp.maximum(draws, 1)[:, None]
    )

    # A mean of few draws would often dominate better designs by luck.
    audits = samples.count[:, AUDIT]
    steered = front_mask(points.objectives, jnp.where(distinct, points.violation, jnp.inf))
    usual = jnp.sum(audits, where=steered) / jnp.maximum(count(steered), 1).astype(audits.dtype)
    trusted = distinct & jnp.where(
        usual > 0, audits >= _LEAST_SHARE_OF_AUDITS * usual, steered | (audits > 0)
    )
    return replace(
        points,
        objectives=samples.mean[number, kind, :m],
        violation=samples.violation,
        samples={"count": draws.astype(jnp.int32), "errors": errors[:, :m]},
        scaled_violation=jnp.where(trusted, samples.violation, jnp.inf),
    ).only(distinct)


class Noise(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.problem.stochastic

    def rows(self, points: Population) -> Population:
        zeros = jnp.zeros((points.size, 2, points._outputs.shape[1]), points.x.dtype)
        return replace(points, samples=Samples(zeros[..., 0], zeros, zeros, zeros[:, 0, 0]))

    def n_retests(self, plan: Plan) -> int:
        return plan.size

    def retests(self, plan: Plan, run: Run | None, x: Array, usable: Array) -> tuple[Array, Array]:
        """Known designs; while there are none, the children again."""
        extra = x[: plan.size], usable[: plan.size]
        if run is not None:
            held = held_rows(run)
            known = rows(held.x, _to_retest(held, plan.size)), jnp.ones(plan.size, bool)
            extra = choose(jnp.any(held.valid), known, extra)
        return join((x, usable), extra)

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        """The run's rows and the new ones, without the retests, as estimates from all draws."""
        retests = plan.size if points.size > plan.size else 0  # a refill has none
        held = held_rows(run)
        pool = _estimate(held, points, _n_audits(retests), plan.problem.equality_tolerance)
        size = run.state.population.size
        archive = None if run.archive is None else pool[size : held.size]
        run = replace(run, state=run.state.replace(population=pool[:size]), archive=archive)
        return run, pool[held.size : pool.size - retests]

    def report(self, run: Any, points: Population) -> Population:
        return points if points.samples is None else _reported(points)
