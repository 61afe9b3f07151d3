"""Turns open trials into calls of the user's function, and what those return into their outputs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jmoga._core.arrays import n_blocks
from jmoga._host.dispatch import Call, Dispatcher
from jmoga._host.run import HostRun
from jmoga._host.schedule import Schedule, Synchronous
from jmoga._problem.problem import arguments
from jmoga._storage.record.forms import Failure
from jmoga._storage.record.trials import NO_SEED, Trial, flat_rows

_FEW_OBJECTIVES = 7


class Caller:
    """A call leaves the dispatcher only once its trials have their outputs, so none is lost."""

    def __init__(self, run: HostRun, schedule: Schedule, dispatcher: Dispatcher) -> None:
        self._run = run
        self._forms = run.ledger.forms
        self._schedule = schedule
        self._dispatcher = dispatcher
        problem = run.problem
        is_plain = dispatcher.is_plain and not (problem.vectorized or problem.stochastic)
        self._is_direct = is_plain and isinstance(schedule, Synchronous)
        self._latest: tuple[Trial, Any] | None = None  # of the direct calls, with what it returned

    def submit(self, trials: list[Trial]) -> None:
        layout = self._run.layout
        if not trials:
            return
        if self._is_direct:
            self._call_directly(trials)
        elif self._run.problem.vectorized:
            parts = self._parts(trials)
            self._dispatcher.submit([_call(p, layout.to_host(flat_rows(p), float)) for p in parts])
        else:
            points = layout.points(flat_rows(trials), float)
            self._dispatcher.submit(list(map(_call, ([trial] for trial in trials), points)))

    def _call_directly(self, trials: list[Trial]) -> None:
        """The usual case, in a third of the dispatcher's time."""
        function = self._run.problem.fn
        extra = arguments(self._run.problem)
        ledger = self._run.ledger
        pack = self._forms.pack
        for trial, x in zip(trials, self._run.layout.points(flat_rows(trials), float), strict=True):
            self._latest = latest = trial, function(x, *extra)
            trial.outputs = pack(latest[1])
            if ledger.journal is not None:
                ledger.write([trial])
        self._latest = None

    def wait(self) -> None:
        """Until a call has ended, if any is under way; then tells the outputs of all that have."""
        self._dispatcher.wait()
        self._tell_ended(self._tell)

    def salvage(self) -> None:
        """After an interrupt or an error: tells what had been returned and not yet told."""

        def tell_if_sound(call: Call) -> None:
            try:
                self._tell(call)
            except (TypeError, ValueError):  # refused outputs; such a call is made again
                return

        if self._latest is not None:
            direct = Call([self._latest[0]], None, None)
            direct.output = self._latest[1]
            tell_if_sound(direct)
        self._dispatcher.salvage()
        self._tell_ended(tell_if_sound)

    def _tell_ended(self, tell: Callable[[Call], None]) -> None:
        """A square list waits for another call to show which way round lists are."""
        ended = self._dispatcher.ended
        dispatcher = self._dispatcher
        if self._run.problem.vectorized:
            doubts = [self._forms.is_ambiguous(call.output, len(call.trials)) for call in ended]
            if any(doubts) and self._forms.columns is None and dispatcher.is_busy:
                for call in [call for call, doubt in zip(ended, doubts, strict=True) if not doubt]:
                    tell(call)
                    ended.remove(call)
                return
        while ended:
            tell(ended[0])
            ended.popleft()

    def _tell(self, call: Call) -> None:
        output = call.output
        size = len(call.trials)
        if not self._run.problem.vectorized or output is None or type(output) is Failure:
            self._schedule.tell(call.trials, [self._forms.pack(output)] * size)
        else:
            self._schedule.tell(call.trials, self._forms.pack_rows(output, size))

    def _parts(self, trials: list[Trial]) -> list[list[Trial]]:
        """A resumed round is split as it was before, so that each part meets its own seed."""
        proposal = self._schedule.proposal if isinstance(self._schedule, Synchronous) else None
        if proposal is None:
            return [[trial] for trial in trials]
        whole = proposal.trials
        parts = ([whole[place] for place in part] for part in self._places(len(whole)))
        return [own for part in parts if (own := [t for t in part if t.outputs is None])]

    def _places(self, size: int) -> list[Any]:
        most = self._run.problem.batch_size or size
        n_parts = max(min(size, self._dispatcher.capacity or size), n_blocks(size, most))
        parts = np.array_split(np.arange(size), n_parts)
        n_objectives = self._run.stated_objectives
        square = size == n_objectives if n_objectives else size <= _FEW_OBJECTIVES
        if not self._run.state.has_succeeded and len(parts[-1]) > 1 and (n_parts > 1 or square):
            # A batch of one row shows which way round a list is.
            others = np.array_split(np.arange(size - 1), max(n_parts - 1, n_blocks(size - 1, most)))
            return [np.array([size - 1]), *others]
        return parts


def _call(trials: list[Trial], x: Any) -> Call:
    return Call(trials, x, None if trials[0].seed <= NO_SEED else trials[0].seed)
