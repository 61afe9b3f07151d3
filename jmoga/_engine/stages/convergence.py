"""`tolerance`: stops a run whose front has almost ceased to move."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._algorithms.selection.fronts import front_mask
from jmoga._core.arrays import extent, rescale
from jmoga._core.struct import Struct, replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run, held_rows
from jmoga._engine.plan.stage import Stage
from jmoga._engine.results.status import Status
from jmoga._kernels.measures import mean_distance
from jmoga._kernels.pairs import squared_shortfall
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population

WINDOW = 20  # generations between the fronts that `tolerance` compares


class Watch(Struct):
    """The front at the start of the window, and how far the last window moved it."""

    objectives: Array
    violation: Array
    gain: Array


def _gain(old: Watch, f: Array, violation: Array) -> Array:
    """IGD+ of the old front against the new, less the reverse, so that mere churn cancels."""
    old_mask = old.violation < jnp.inf
    mask = violation < jnp.inf
    low, high = extent(jnp.concatenate([old.objectives, f]), jnp.concatenate([old_mask, mask]))
    before = (rescale(old.objectives, low, high), old_mask)
    after = (rescale(f, low, high), mask)
    net = mean_distance(squared_shortfall, before, after)
    net -= mean_distance(squared_shortfall, after, before)
    was = jnp.min(old.violation)
    now = jnp.min(violation)
    gain = jnp.where(was > 0, (was - now) / jnp.where(was > 0, was, 1), net)
    return jnp.where(was < jnp.inf, jnp.abs(gain), jnp.inf)


class Convergence(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.rules.tolerance is not None

    def begin(self, plan: Plan, run: Run, template: Population) -> Run:
        held = held_rows(run)
        return replace(run, watch=Watch(held.objectives, held.violation, held.violation[0]))

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        def compare() -> Watch:
            held = held_rows(run)
            on_front = jnp.where(
                front_mask(held.objectives, held.violation), held.violation, jnp.inf
            )
            return Watch(held.objectives, on_front, _gain(run.watch, held.objectives, on_front))

        return replace(
            run, watch=lax.cond(run.generation % WINDOW == 0, compare, lambda: run.watch)
        )

    def stop(self, plan: Plan, run: Run, reasons: dict[Any, Array]) -> dict[Any, Array]:
        return reasons | {Status.CONVERGED: run.watch.gain < plan.rules.tolerance}
