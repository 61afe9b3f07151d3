"""When a host run's points go out and are taken in, and the synchronous way of doing so."""

import collections
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from jmoga._host.run import HostRun, Proposal, Snapshot
from jmoga._storage.record.trials import Key, Trial


class Schedule(Protocol):
    """Each method can be called again after an interrupt, and then does what was left undone."""

    @property
    def under_way(self) -> list[Trial]:
        """The open trials."""

    def ask(self, most: int) -> list[Trial]:
        """Opens trials, and returns the new ones."""

    def tell(self, trials: Sequence[Trial], outputs: Sequence[bytes]) -> None:
        """Ends these trials, if they are still open."""

    def take_in(self) -> None:
        """Gives the algorithm every generation whose trials have all ended."""


class Synchronous:
    """A whole round goes out at once, and each trial keeps the row for which it was proposed.

    With `repeats`, known points go out again once there are no others.
    """

    def __init__(self, run: HostRun, repeats: bool = False) -> None:
        self._run = run
        self._repeats = repeats
        self._round: tuple[Snapshot | None, Proposal | None] = None, None
        self._is_out = False

    @property
    def proposal(self) -> Proposal | None:
        """Of the round that has been opened and not yet taken in."""
        snapshot, proposal = self._round
        return proposal if snapshot is self._run.snapshot else None

    @property
    def under_way(self) -> list[Trial]:
        trials = self.proposal.trials if self.proposal else []
        return [trial for trial in trials if trial.outputs is None]

    def ask(self, most: int = 0) -> list[Trial]:
        """All that the round lacks, however many are wanted."""
        run = self._run
        if self.proposal is None and run.is_running:
            self._is_out = False
            proposal = run.propose(run.state, repeats=self._repeats)
            if proposal.n_spared and not proposal.trials:
                run.give_up()
                return []
            first = run.snapshot.n_taken
            end = first + len(proposal.trials)
            if ended := [t for t in run.ledger.between(first, end) if t.outputs is not None]:
                proposal = _with_ended(proposal, ended)
            run.ledger.replace(first, end, proposal.trials)
            self._round = run.snapshot, proposal
        was_out, self._is_out = self._is_out, True
        return [] if was_out else self.under_way

    def tell(self, trials: Sequence[Trial], outputs: Sequence[bytes]) -> None:
        for trial, own in zip(trials, outputs, strict=True):
            if trial.outputs is None:
                trial.outputs = own
        self._run.ledger.write(trials)

    def take_in(self) -> None:
        proposal = self.proposal
        if proposal is None or any(trial.outputs is None for trial in reversed(proposal.trials)):
            return
        for misfit in self._run.take_in(proposal, [trial.row for trial in proposal.trials]):
            self._is_out = misfit.is_written = False
            misfit.outputs = None


def _with_ended(proposal: Proposal, ended: list[Trial]) -> Proposal:
    """Calls from before a resume take the places of the trials that were proposed for them.

    After an asynchronous run, or where another version proposes other points, they take the
    places of any others.
    """
    trials = list(proposal.trials)
    x = np.array(proposal.x)
    places: dict[Key, list[int]] = collections.defaultdict(list)
    for place, trial in enumerate(trials):
        places[trial.key].append(place)
    free = set(range(len(trials)))
    strangers = []
    first = trials[0].number

    def seat(trial: Trial, place: int) -> None:
        free.remove(place)
        trial.row, trials[place] = trials[place].row, trial

    for trial in ended:
        if same := places[trial.key]:
            own = trial.number - first
            seat(trial, same.pop(same.index(own) if own in same else 0))
        else:
            strangers.append(trial)
    for trial in strangers[: len(free)]:
        seat(trial, trial.number - first if trial.number - first in free else min(free))
        x[trial.row] = np.frombuffer(trial.point)
    numbers = {*range(first, first + len(trials))} - {trial.number for trial in ended}
    for place, number in zip(sorted(free), sorted(numbers), strict=False):
        trials[place].number = number
    return proposal._replace(x=x, trials=trials)
