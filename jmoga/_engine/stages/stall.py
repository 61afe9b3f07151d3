"""`stall`: stops a run whose children have long added nothing to its front."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.plan.stage import Stage
from jmoga._engine.results.status import Status
from jmoga._kernels.pairs import least, no_worse
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population, least_violating


def _adds_to_front(old: tuple[Array, Array], new: tuple[Array, Array]) -> Array:
    """Whether any new row is neither dominated by an old one nor equal to it."""
    old_f, old_violation = old
    f, violation = new

    def escapes(source: Array, target: Array) -> Array:
        return jnp.where(no_worse(source, target), 0, 1).astype(f.dtype)

    uncovered = least(old_f.T, least_violating(old_violation), f.T, metric=escapes) > 0
    best = jnp.min(old_violation)
    return jnp.any((violation < best) | ((violation == best) & (best < jnp.inf) & uncovered))


class Stall(Stage):
    def applies(self, plan: Plan, shapes: Outputs | None) -> bool:
        return plan.rules.stall is not None

    def observe(self, plan: Plan, run: Run, points: Population) -> tuple[Run, Population]:
        compared = plan.algorithm.constraints._compared
        improved = _adds_to_front(compared(run.state.population), compared(points))
        return replace(run, stalled=jnp.where(improved, -1, run.stalled)), points  # `close` adds 1

    def close(self, plan: Plan, run: Run, children: Population) -> Run:
        return replace(run, stalled=run.stalled + 1)

    def carried_over(self, old: Run, new: Run) -> Run:
        return replace(new, stalled=jnp.zeros_like(new.stalled))

    def stop(self, plan: Any, run: Run, reasons: dict[Any, Array]) -> dict[Any, Array]:
        return reasons | {Status.STALL: run.stalled >= plan.rules.stall}
