"""What a run carries between generations."""

from typing import Any

from jax import Array

from jmoga._algorithms.selection.fronts import front_mask
from jmoga._core.arrays import join
from jmoga._core.struct import Struct, replace
from jmoga._problem.population import Population


class Run(Struct):
    """A checkpoint stores exactly this."""

    state: Any
    generation: Array
    evaluations: Array
    gradient_evaluations: Array
    failures: Array
    # Each of these belongs to a stage.
    stalled: Array
    history: dict[str, Array]
    archive: Population | None = None
    starts: Population | None = None
    watch: Any = None
    relaxation: Any = None
    model: Array | None = None
    corrections: Any = None
    newton_rates: Array | None = None
    goal_scale: Array | None = None

    def after(self, empty: "Run", failed: "Run | None") -> "Run":
        """This run's points, as if it had made no generation since it was `empty`.

        It gets the past of a run in which no evaluation has succeeded, if there was one.
        """
        past = ("generation", "evaluations", "failures", "stalled", "history")
        counts = {name: getattr(failed or empty, name) for name in past}
        return replace(self, watch=empty.watch, **counts)


def held_rows(run: Run) -> Population:
    population = run.state.population
    return population if run.archive is None else join(population, run.archive)


def reported(stages: Any, run: Any) -> tuple[Population, Array]:
    """The rows as a result shows them, and the mask of the front."""
    points = run.state.population._bare()
    for stage in reversed(stages):
        points = stage.report(run, points)
    violation = points.violation if points.scaled_violation is None else points.scaled_violation
    return points._bare(), front_mask(points.objectives, violation)
