"""`AskTell`: a run whose loop the user writes."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.files import PathLike
from jmoga._core.struct import replace
from jmoga._host import calls as host
from jmoga._host.rounds import Rounds
from jmoga._problem import evaluate
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Evaluation, Problem
from jmoga._results.result import Result, Status
from jmoga._search import loop
from jmoga._search.plan import make_plan

_repaired = jax.jit(evaluate.repaired)


def _evaluated_elsewhere(x: Any) -> Any:
    raise RuntimeError("this problem has no function: its evaluations come through AskTell.tell")


class AskTell:
    """A run with the evaluations done elsewhere. The same settings give `minimize`'s result.

    `problem` is a `Problem`, whose function is never called, or just a space. The other arguments
    are `minimize`'s. A `checkpoint` is saved after every `tell`.
    """

    def __init__(
        self,
        problem: Any,
        algorithm: Algorithm | None = None,
        *,
        key: Any,
        generations: int | None = None,
        evaluations: int | None = None,
        stall: int | None = None,
        tolerance: float | None = None,
        initial: Any = None,
        archive: int | None = None,
        history: Mapping[str, Callable[..., Any]] | None = None,
        checkpoint: PathLike | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            problem = Problem(_evaluated_elsewhere, problem, host=True)
        outside = replace(problem, host=True)
        plan = make_plan(
            outside, algorithm, key, generations=generations, evaluations=evaluations, stall=stall,
            tolerance=tolerance, initial=initial, archive=archive, history=history,
        )  # fmt: skip
        self._problem = problem
        self._file = None if checkpoint is None else Checkpoint(checkpoint, 0, outside, plan)
        self._rounds = Rounds(plan, self._file.load() if self._file else None)
        self._asked: Any = None

    @property
    def done(self) -> bool:
        """Whether a stopping rule has been met."""
        return self._rounds.outlook()[0] != Status.RUNNING

    def ask(self) -> Any:
        """The next candidates, along the first axis of each variable, as the function takes them.

        Their number can vary. Until `tell`, it returns the same ones.
        """
        if self.done:
            raise RuntimeError(
                "the run is done; check `done` before asking, or give a larger budget"
            )
        problem, layout = self._problem, Layout.of(self._problem.space)
        if self._asked is None:
            x = self._rounds.ask()
            self._asked = (host.repaired if problem.host or not problem.repair else _repaired)(
                problem, x
            )
        return (
            layout.to_host(self._asked, float) if problem.host else layout.to_compiled(self._asked)
        )

    def tell(self, outputs: Any) -> None:
        """Takes an `(n, m)` array, an `Evaluation` of batches, or a list with one output each.

        After an error the candidates still stand, so the call can be repeated.
        """
        if self._asked is None:
            raise RuntimeError("there are no candidates to tell about; call ask first")
        evaluation: Evaluation
        if isinstance(outputs, list) and outputs:
            evaluation = host.from_rows(outputs, self._rounds.n_objectives)
        else:
            evaluation = host.from_batch(outputs)
        self._rounds.tell(self._asked, evaluation)
        self._asked = None
        if self._file is not None and self._rounds.run is not None:
            self._file.save(self._rounds.run)

    def result(self) -> Result:
        """What has been found so far."""
        if self._rounds.run is None:
            raise RuntimeError("nothing has been evaluated yet; call ask and tell first")
        return loop.finish(self._rounds.plan, self._rounds.run, np.int32(Status.RUNNING))
