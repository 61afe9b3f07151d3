"""The hooks through which an optional feature takes part in a run. By default each is idle."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jax import Array

from jmoga._engine.plan.run import Run
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population

if TYPE_CHECKING:
    from jmoga._engine.plan.plan import Plan

Ask = Callable[[Any], Array]  # from an algorithm's state to its children
Tell = Callable[..., Run]  # from a run and children, and perhaps `Step._asked`, to the next run


class Stage:
    """It has no data of its own: its settings are in the plan, and its state in the run."""

    def applies(self, plan: "Plan", shapes: Outputs | None) -> bool:
        """On the host, the `shapes` of the outputs are None until the first have come."""
        raise NotImplementedError

    def rows(self, points: Population) -> Population:
        """With any columns that this stage keeps for each row."""
        return points

    def begin(self, plan: "Plan", run: Run, template: Population) -> Run:
        return run

    def ask(self, plan: "Plan", run: Run, ask: Ask) -> Ask:
        """Wraps the algorithm's `ask`."""
        return ask

    def candidates(self, plan: "Plan", run: Run, x: Array) -> Array:
        """Changes the children before their repair."""
        return x

    def first(self, plan: "Plan", x: Array) -> Array:
        """The same for a first generation that is proposed before there is a run."""
        return x

    def n_retests(self, plan: "Plan") -> int:
        return 0

    def retests(
        self, plan: "Plan", run: Run | None, x: Array, usable: Array
    ) -> tuple[Array, Array]:
        """Adds `n_retests` rows after the repaired children."""
        return x, usable

    def observe(self, plan: "Plan", run: Run, points: Population) -> tuple[Run, Population]:
        """Sees a round's outputs before the algorithm does, and may change them."""
        return run, points

    def tell(self, plan: "Plan", tell: Tell) -> Tell:
        """Wraps the algorithm's `tell`."""
        return tell

    def close(self, plan: "Plan", run: Run, children: Population) -> Run:
        """At the end of a generation, which `run.generation` still numbers."""
        return run

    def carried_over(self, old: Run, new: Run) -> Run:
        """After rescoring, `new` has begun afresh. It may keep what does not depend on outputs."""
        return new

    def stop(self, plan: "Plan", run: Run, reasons: dict[Any, Array]) -> dict[Any, Array]:
        """For each status, whether the run ends with it. The last stage is asked first."""
        return reasons

    def report(self, run: Any, points: Population) -> Population:
        """A result's rows; any `scaled_violation` decides the front. The last stage goes first."""
        return points
