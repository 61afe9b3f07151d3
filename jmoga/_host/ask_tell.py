"""`AskTell`: a run whose loop the user writes."""

from collections.abc import Callable, Mapping
from typing import Any

from jmoga._algorithms.base import Algorithm
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core import checks
from jmoga._core.files import PathLike
from jmoga._host import calls
from jmoga._host.rounds import Asked, Rounds
from jmoga._problem.foreign import converted
from jmoga._problem.outputs import listed_sizes
from jmoga._problem.problem import Problem
from jmoga._results.result import Result
from jmoga._results.status import Status


def _evaluated_elsewhere(x: Any) -> Any:
    raise RuntimeError("this problem has no function: its evaluations come through AskTell.tell")


def _has_gaps(outputs: list[Any]) -> bool:
    """Only a candidate's item can be None."""
    return any(item is None for item in outputs)


class AskTell:
    """A run with the evaluations done elsewhere. The same settings give `minimize`'s result.

    `problem` is a `Problem`, whose function is never called, or just a space. The other arguments
    are `minimize`'s. A `checkpoint` is saved after every `tell`, and no other process can write
    to it until the run is done or this object is gone.

    Unless the problem is compiled or stochastic, no point is asked twice until a small space is
    used up.
    """

    @checks.explaining_keywords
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
        problem = converted(problem)
        if not isinstance(problem, Problem):
            problem = Problem(_evaluated_elsewhere, problem, host=True)
        self._file = None if checkpoint is None else Checkpoint(checkpoint, 0, calls=False)
        self._asked: Asked | None = None
        try:
            self._rounds = Rounds(
                problem, algorithm, key, self._file,
                generations=generations, evaluations=evaluations, stall=stall, tolerance=tolerance,
                initial=initial, archive=archive, history=history,
            )  # fmt: skip
        except BaseException:
            self._close()
            raise
        if self._rounds.state.status != Status.RUNNING:
            self._close()

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _pending(self) -> Asked | None:
        """The round to evaluate. One that needs no call is taken in at once."""
        while self._asked is None and self._rounds.state.status == Status.RUNNING:
            asked = self._rounds.ask(repeats=True)
            if not self._absorb(asked):
                self._asked = asked
        return self._asked

    def _absorb(self, asked: Asked) -> bool:
        if not self._rounds.absorb(asked):
            return False
        self._asked = None
        if self._file is not None:
            self._file.require_unchanged()
            self._rounds.save()
        if self._rounds.state.status != Status.RUNNING:
            self._close()
        return True

    @property
    def done(self) -> bool:
        """Whether a stopping rule has been met."""
        if self._rounds.problem.repair is not None or self._rounds.record.pending:
            self._pending()
        return self._rounds.state.status != Status.RUNNING

    def ask(self) -> Any:
        """The next candidates, along the first axis of each variable, as the function takes them.

        Their number can vary. Until `tell`, it returns the same ones.
        """
        asked, layout = self._pending(), self._rounds.layout
        if asked is None:
            raise RuntimeError(
                "the run is done; check `done` before asking, or give a larger budget"
            )
        x = asked.x[asked.missing()]
        return layout.to_host(x, float) if self._rounds.problem.host else layout.to_compiled(x)

    def _packed(self, outputs: Any, size: int) -> list[bytes]:
        record = self._rounds.record
        if not isinstance(outputs, list) or not outputs:
            return calls.packed_batch(record, outputs, size)
        # Items that are Python lists come from one call each, unless earlier ones were columns.
        ambiguous = calls.is_ambiguous(record, outputs, size)
        if ambiguous and not isinstance(outputs[0], list | tuple) and not _has_gaps(outputs):
            return calls.packed_batch(record, outputs, size)
        if record.columns and listed_sizes(outputs) is not None:
            return calls.packed_batch(record, outputs, size)
        if len(outputs) != size:
            raise ValueError(
                f"the outputs for {size} candidates must have {size} rows, got {len(outputs)}"
            )
        return list(map(record.forms.pack, outputs))

    def tell(self, outputs: Any) -> None:
        """Takes an `(n, m)` array, an `Evaluation` of batches, or a list with one output each.

        After an error the candidates still stand, so the call can be repeated.
        """
        if self._asked is None:
            raise RuntimeError("there are no candidates to tell about; call ask first")
        if self._file is not None:
            self._file.require_unchanged()
        rows = self._asked.missing()
        with self._rounds.record.forms.undone_by_errors():
            packed = self._packed(outputs, len(rows))
        self._rounds.add(self._asked, rows, packed)
        self._absorb(self._asked)

    def result(self) -> Result:
        """What has been found so far."""
        if self._rounds.state.run is None:
            raise RuntimeError("nothing has been evaluated yet; call ask and tell first")
        return self._rounds.result()
