"""`AskTell`: a run whose loop the user writes."""

from collections.abc import Callable, Mapping
from typing import Any

from jmoga._algorithms.base import Algorithm
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.files import PathLike
from jmoga._host import gathering
from jmoga._host.rounds import Asked, Rounds
from jmoga._problem.outputs import Outputs, lists_columns
from jmoga._problem.problem import Problem
from jmoga._results.result import Result, Status


def _evaluated_elsewhere(x: Any) -> Any:
    raise RuntimeError("this problem has no function: its evaluations come through AskTell.tell")


class AskTell:
    """A run with the evaluations done elsewhere. The same settings give `minimize`'s result.

    `problem` is a `Problem`, whose function is never called, or just a space. The other arguments
    are `minimize`'s. A `checkpoint` is saved after every `tell`.

    Unless the problem is compiled or stochastic, no point is asked twice until a small space is
    used up.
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
        self._rounds = Rounds(
            problem, algorithm, key, None if checkpoint is None else Checkpoint(checkpoint, 0),
            generations=generations, evaluations=evaluations, stall=stall, tolerance=tolerance,
            initial=initial, archive=archive, history=history,
        )  # fmt: skip
        self._asked: Asked | None = None
        self._sized_by_user = algorithm is not None

    def _pending(self) -> Asked | None:
        """The round to evaluate. One in which every repair failed is passed over."""
        rounds = self._rounds
        while self._asked is None and rounds.status == Status.RUNNING:
            asked = rounds.ask(repeats=True)
            if len(asked.wanted):
                self._asked = asked
            else:
                rounds.tell(asked, None)
        return self._asked

    @property
    def done(self) -> bool:
        """Whether a stopping rule has been met."""
        if self._rounds.problem.repair is not None:
            self._pending()
        return self._rounds.status != Status.RUNNING

    def ask(self) -> Any:
        """The next candidates, along the first axis of each variable, as the function takes them.

        Their number can vary. Until `tell`, it returns the same ones.
        """
        asked, layout = self._pending(), self._rounds.plan.problem.layout
        if asked is None:
            raise RuntimeError(
                "the run is done; check `done` before asking, or give a larger budget"
            )
        return (
            layout.to_host(asked.x, float)
            if self._rounds.problem.host
            else layout.to_compiled(asked.x)
        )

    def _read(self, outputs: Any, size: int) -> Outputs | None:
        rounds = self._rounds
        rounds.orientation.learn(outputs, size)
        columns = lists_columns(outputs, size)
        if columns is None:
            # Items that are lists come from one call each. Arrays could be either, and are refused
            # where the user chose that number of candidates; otherwise a list holds rows.
            chosen = self._sized_by_user and size == rounds.plan.size
            by_rows = isinstance(outputs, list) and (
                not chosen or isinstance(outputs[0], list | tuple)
            )
            columns = (
                False if by_rows and not rounds.orientation.columns else rounds.orientation.columns
            )
        if not isinstance(outputs, list) or not outputs or columns is not False:
            return rounds.orientation.read(rounds.problem, outputs, size)
        if len(outputs) != size:
            raise ValueError(
                f"the outputs for {size} candidates must have {size} rows, got {len(outputs)}"
            )
        return gathering.outputs_of(rounds.problem, outputs)

    def tell(self, outputs: Any) -> None:
        """Takes an `(n, m)` array, an `Evaluation` of batches, or a list with one output each.

        After an error the candidates still stand, so the call can be repeated.
        """
        if self._asked is None:
            raise RuntimeError("there are no candidates to tell about; call ask first")
        self._rounds.tell(
            self._asked, self._read(gathering.snapshot(outputs), len(self._asked.wanted))
        )
        self._asked = None
        self._rounds.save()

    def result(self) -> Result:
        """What has been found so far."""
        if self._rounds.run is None:
            raise RuntimeError("nothing has been evaluated yet; call ask and tell first")
        return self._rounds.result()
