"""From what a run holds to what it returns."""

import types
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core.contexts import beside_the_function
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run, reported
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import generation
from jmoga._engine.stages import STAGES
from jmoga._problem.population import Population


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


def of_calls(rows: Population, spent: int, status: Status, **labels: Any) -> Result:
    """For a host run that has no members yet: its rows are the `spent` calls that have ended."""
    zero = np.int32(0)
    run = types.SimpleNamespace(
        archive=None, starts=None, history={}, generation=zero, gradient_evaluations=zero,
        evaluations=np.int32(spent), failures=np.int32(spent - np.sum(rows.valid)),
    )  # fmt: skip

    def build() -> Result:
        run.state = types.SimpleNamespace(population=rows._bare().only(rows.valid))
        return jax.device_get(result_of(run, np.int32(status), zero, **labels))  # type: ignore[arg-type,no-any-return]

    return beside_the_function(build, wide=True, on_cpu=True)()  # type: ignore[no-any-return]


def labelled(result: Result, plan: Plan) -> Result:
    """A result of the shared steps, with this problem's names and signs."""
    names = plan.problem.objective_names or result.objective_names
    return replace(result, **plan.labels() | {"objective_names": names})
