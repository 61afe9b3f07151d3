"""From what a run holds to what it returns."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.struct import replace
from jmoga._plan.plan import Plan
from jmoga._plan.run import Run, reported
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import generation
from jmoga._stages import STAGES


def finish(plan: Plan, run: Run, halt: Any) -> Result:
    """`halt` is the status to report if none of the plan's own rules has ended the run."""
    code = generation.status(plan, run)
    code = jnp.where(code == int(Status.RUNNING), jnp.asarray(halt, jnp.int32), code)
    return result_of(run, code, plan.algorithm._dropped(run.state), **plan.labels())


def result_of(run: Any, status: Array, dropped: Array, **labels: Any) -> Result:
    """`labels` are its static fields. A loaded run has no plan, so every stage is asked."""
    points, mask = reported(STAGES, run)
    names = labels.pop("objective_names") or [f"f{i}" for i in range(points.objectives.shape[1])]
    return Result(
        _points=points,
        mask=mask,
        generations=run.generation,
        evaluations=run.evaluations,
        gradient_evaluations=run.gradient_evaluations,
        failures=run.failures,
        dropped=dropped,
        _history=run.history,
        _status=status,
        _population_size=run.state.population.size,
        objective_names=tuple(names),
        **labels,
    )


def labelled(result: Result, plan: Plan) -> Result:
    """A result of the shared steps, with this problem's names and signs."""
    names = plan.problem.objective_names or result.objective_names
    return replace(result, **plan.labels() | {"objective_names": names})
