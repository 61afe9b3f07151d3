"""`AskTell`: a run whose loop the user writes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.contexts import float64
from jmoga._core.files import PathLike
from jmoga._host import calls
from jmoga._host.flow import Flow
from jmoga._host.rounds import Asked, Rounds
from jmoga._plan.options import RunOptions
from jmoga._problem.domain import Domain
from jmoga._problem.foreign import converted
from jmoga._problem.outputs import listed_sizes
from jmoga._problem.problem import Problem
from jmoga._record.record import NO_SEED, flat_rows, points_of
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search.starts import read_points

_ROUNDED = 1e-5  # of a variable's range: a point that went through a table is still the one asked


def _evaluated_elsewhere(x: Any) -> Any:
    raise RuntimeError("this problem has no function: its evaluations come through AskTell.tell")


def _has_gaps(outputs: list[Any]) -> bool:
    """Only a candidate's item can be None."""
    return any(item is None for item in outputs)


def _is_one_output(outputs: Any) -> bool:
    """Rather than a batch of one."""
    f = getattr(outputs, "objectives", outputs)
    items = list(f.values() if isinstance(f, Mapping) else f) if np.iterable(f) else []
    return outputs is None or (len(items) > 1 and not np.ndim(items[0]))


class AskTell:
    """A run with the evaluations done elsewhere. The same settings give `minimize`'s result.

    `problem` is a `Problem`, whose function is never called, or just a space. The other arguments
    are `minimize`'s. A `checkpoint` is saved after every `tell`, and no other process can write
    to it until the run is done or this object is gone.

    Unless the problem is compiled or stochastic, no point is asked twice until a small space is
    used up. With `asynchronous`, it can be asked for any number of points at any time, and told
    about any points in any order.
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
        asynchronous: bool = False,
        known: Any = None,
    ) -> None:
        options = RunOptions.among(locals())
        problem = converted(problem)
        if not isinstance(problem, Problem):
            problem = Problem(_evaluated_elsewhere, problem, host=True)
        self._file = None if checkpoint is None else Checkpoint(checkpoint, 0, calls=False)
        self._asked: Asked | None = None
        try:
            self._rounds = Rounds(problem, algorithm, key, self._file, options, None, known)
            self._flow = Flow(self._rounds) if checks.flag("asynchronous", asynchronous) else None
            if self._flow is not None:
                self._flow.begin([(point, NO_SEED) for point in self._rounds.record.asked])
        except BaseException:
            self._close()
            raise
        self._close_if_done()

    def _close_if_done(self) -> None:
        if self._has_ended:
            self._close()

    @property
    def _has_ended(self) -> bool:
        waits = self._flow is not None and self._flow.under_way
        return self._rounds.state.status != Status.RUNNING and not waits

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _round(self) -> Asked | None:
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
        self._save()
        return True

    def _require_own_file(self) -> None:
        if self._file is not None:
            self._file.require_unchanged()

    def _save(self) -> None:
        self._require_own_file()
        self._rounds.save()
        self._close_if_done()

    @property
    def done(self) -> bool:
        """Whether a stopping rule has been met, and no point is pending."""
        rounds = self._rounds
        if self._flow is None and (rounds.problem.repair is not None or rounds.record.pending):
            self._round()
        return self._has_ended

    @property
    def pending(self) -> Any:
        """The points that have been asked for and not told, in the form that `ask` gives.

        An asynchronous run's checkpoint keeps them.
        """
        if self._flow is not None:
            return self._shown([point for point, _ in self._flow.under_way])
        asked = self._asked
        return self._shown([] if asked is None else [asked.keys[row][0] for row in asked.missing()])

    def _shown(self, points: list[bytes]) -> Any:
        layout = self._rounds.layout
        x = flat_rows(points) if points else np.zeros((0, layout.size))
        if self._rounds.problem.host:
            return layout.to_host(x, float)
        return layout.to_compiled(x.astype(float_dtype()))

    def ask(self, n: int | None = None) -> Any:
        """The next candidates, along the first axis of each variable, as the function takes them.

        Their number can vary. Until `tell`, it returns the same ones. An asynchronous run gives `n`
        new ones each time, by default 1; fewer, or none, once all of the budget is out.
        """
        if self._flow is None and n is not None:
            raise ValueError("ask(n) needs AskTell(..., asynchronous=True); else call ask()")
        n = 1 if n is None else checks.whole("n", n, 0, checks.MAX_ROWS)
        if self._has_ended or (self._flow is None and self._round() is None):
            raise RuntimeError(
                "the run is done; check `done` before asking, or give a larger budget"
            )
        if self._flow is None:
            return self.pending
        self._require_own_file()
        points = [point for point, _ in self._flow.ask(n)]
        self._rounds.record.note(points, [])
        self._save()
        return self._shown(points)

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

    def tell(self, outputs: Any, x: Any = None) -> None:
        """Takes an `(n, m)` array, an `Evaluation` of batches, or a list with one output each.

        They are for the pending points. In an asynchronous run, `x` can name others: some of
        those, or points of your own, in any form that `initial` takes. After an error the
        candidates still stand, so the call can be repeated.
        """
        if self._flow is not None:
            return self._tell_any(self._flow, outputs, x)
        if x is not None:
            raise ValueError("tell(outputs, x=x) needs AskTell(..., asynchronous=True)")
        if self._asked is None:
            raise RuntimeError("there are no candidates to tell about; call ask first")
        self._require_own_file()
        rows = self._asked.missing()
        with self._rounds.record.forms.undone_by_errors():
            packed = self._packed(outputs, len(rows))
        self._rounds.add(self._asked, rows, packed)
        self._absorb(self._asked)
        return None

    def _tell_any(self, flow: Flow, outputs: Any, x: Any) -> None:
        record, points = self._rounds.record, [point for point, _ in flow.under_way]
        if x is not None:
            with float64():
                points = points_of(read_points(Domain.of(self._rounds.problem.space), x, "x"))
        if not points and x is None:
            raise RuntimeError("there are no candidates to tell about; call ask first, or give x")
        if not points:
            return
        if self._has_ended and self._file is not None:
            raise RuntimeError("the run is done; to add points, resume it with a larger budget")
        self._require_own_file()
        with record.forms.undone_by_errors():
            alone = len(points) == 1 and _is_one_output(outputs)
            packed = self._packed([outputs] if alone else outputs, len(points))
        keys, told = [], []
        for point in points:
            if (asked := flow.nearest(point, _ROUNDED)) is not None:
                flow.under_way.remove(asked)
                told.append(asked[0])
            keys.append((point, NO_SEED if asked is None else asked[1]))
        flow.tell(keys, packed)
        record.note([], told)
        flow.absorb()
        self._save()

    def result(self) -> Result:
        """What has been found so far."""
        if self._rounds.state.run is None and not self._rounds.record:
            raise RuntimeError("nothing has been evaluated yet; call ask and tell first")
        return self._rounds.result(Status(self._rounds.state.status))
