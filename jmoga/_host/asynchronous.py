"""The asynchronous schedule: points go out at any time, and their outputs come back in any order.

Trials are numbered as they end. Whenever a generation's worth has ended, the algorithm takes them
in as a round, so budgets, stopping rules, history and checkpoints are those of any other run.
"""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jmoga._algorithms.base import is_users_own
from jmoga._core.types import HostArray
from jmoga._host.choosing import SMALL_BUDGET
from jmoga._host.run import HostRun, Proposal
from jmoga._host.state import HostState
from jmoga._storage.record.trials import NO_SEED, UNNUMBERED, Trial, flat_rows

_NEAR = 0.001  # of every variable's range
_PATIENCE = 8  # draws that give no point, before a near one will do; and as many again before none


def _require_steady(algorithm: Any) -> None:
    if not algorithm._traits.steady or any(map(is_users_own, (algorithm.ask, algorithm.tell))):
        raise ValueError(
            f"{type(algorithm).__name__} cannot be asynchronous: it needs whole generations, with "
            "each child in the row and the generation for which it was made. Use the default, "
            "SurrogateGA, NSGA2, NSGA3, SPEA2 or RandomSearch"
        )


def _in_rows(trials: list[Trial]) -> list[Trial]:
    """Each in the row for which it was proposed; late ones fill the rows of those still out."""
    placed: dict[int, Trial] = {}
    late = []
    for trial in reversed(trials):
        if 0 <= trial.row < len(trials) and trial.row not in placed:
            placed[trial.row] = trial
        else:
            late.append(trial)
    others = iter(sorted(late, key=lambda trial: (trial.row, trial.key)))
    return [placed.get(row) or next(others) for row in range(len(trials))]


class Asynchronous:
    def __init__(self, run: HostRun) -> None:
        _require_steady(run.state.plan.algorithm)
        self._run = run
        self._ledger = run.ledger
        self._proposed: collections.deque[Trial] = collections.deque()  # and not yet opened
        self._drawn_for: int | None = None  # the generation of the last proposal
        late = run.ledger.ended_since(run.snapshot.n_taken)
        self._draws = itertools.count(1 + 2 * (run.snapshot.n_taken + len(late)))
        run.ledger.seen.update(trial.point for trial in late)
        domain = run.state.plan.problem.domain
        self._logs = domain.layout.columns("log")
        self._range = np.ptp(self._scaled(np.array(domain.usual_range())), axis=0)
        self._propose_start_points()
        self.take_in()

    def _scaled(self, x: HostArray) -> HostArray:
        return np.where(self._logs, np.log(np.where(self._logs, x, 1)), x)

    def _propose_start_points(self) -> None:
        """Those that a resumed run has evaluated are not replaced by others, as repeats are."""
        if (starts := self._run.state.plan.starts) is not None:
            trials = self._run.propose(self._run.state.unstarted(), seen=set()).trials
            n_given = np.count_nonzero(starts.given)
            seen = self._ledger.seen
            self._proposed += [t for t in trials if t.row < n_given and t.point not in seen]

    @property
    def under_way(self) -> list[Trial]:
        return self._ledger.between(UNNUMBERED)

    @property
    def room(self) -> int:
        """How many more calls the budget allows, in whole generations."""
        run = self._run
        state, n_taken = self._run.snapshot
        rules = state.plan.rules
        size = run.whole_round
        spent = SMALL_BUDGET if run.successor else state.evaluations
        generations = (int(rules.evaluations) - spent) // size
        generations = min(generations, int(rules.generations) - run.generation)
        begun = state.evaluations + len(self._ledger.trials) - self._ledger.count_below(n_taken)
        return max(spent + generations * size - begun, 0) * run.is_running

    def _foreseen(self) -> HostState:
        """With every call that has ended, and those under way, which a model avoids."""
        state, n_taken = self._run.snapshot
        later = self._ledger.between(n_taken)
        if not later or not (state.plan.algorithm._traits.models or state.run is None):
            return state
        if state.run is None and not self._ledger.forms.expected:
            return state
        outputs = self._run.outputs(later)[0]
        under_way = {trial.point for trial in self.under_way}
        return self._run.with_names(state).foreseen(flat_rows(later), outputs, under_way)

    def _propose(self) -> None:
        """The run's own children first: the default learns from what becomes of those."""
        state = self._foreseen()
        own = state is self._run.state and state.generation not in (0, self._drawn_for)
        proposal = self._run.propose(state, 0 if own else next(self._draws))
        self._drawn_for = self._run.state.generation
        self._proposed += proposal.trials

    def nearest(self, point: bytes, among: list[Trial], share: float) -> Trial | None:
        """The nearest trial, if it is within this share of every variable's range."""
        if not among:
            return None
        gaps = np.abs(self._scaled(flat_rows(among)) - self._scaled(np.frombuffer(point)))
        gaps = np.max(gaps / np.where(self._range > 0, self._range, 1), axis=1)
        return among[gaps.argmin()] if gaps.min() <= share else None

    def _is_new(self, trial: Trial, share: float) -> bool:
        if self._run.problem.stochastic:
            later = self._ledger.between(self._run.snapshot.n_taken)
            return all(trial.key != other.key for other in later)
        if trial.point in self._ledger.seen:
            return False
        return self.nearest(trial.point, self.under_way, share) is None

    def ask(self, most: int, opened: list[Trial] | None = None) -> list[Trial]:
        """Fewer once the budget or the space is used up. Each is added to `opened` beforehand."""
        state = self._run.state
        fruitless = 0
        opened = [] if opened is None else opened
        # A model's picks stay good for a few more calls, and cost time.
        is_stale = self._drawn_for not in (None, state.generation)
        if is_stale and not state.plan.algorithm._traits.models:
            self._proposed.clear()
        while len(opened) < most and self.room and fruitless < 2 * _PATIENCE:
            if not self._proposed:
                self._propose()
                fruitless += 1
                continue
            trial = self._proposed[0]
            given = self._drawn_for is None and state.plan.starts is not None
            if self._is_new(trial, 0 if given or fruitless > _PATIENCE else _NEAR):
                opened.append(trial)
                self.open([trial])
                fruitless = 0
            self._proposed.popleft()
        if most and self.room and not self.under_way:
            self._run.give_up()
        return opened

    def open(self, trials: list[Trial]) -> None:
        for trial in trials:
            trial.number = UNNUMBERED
        self._ledger.seen.update(trial.point for trial in trials)
        self._ledger.trials += trials

    def withdraw(self, trials: list[Trial]) -> None:
        """They go out again with the next `ask`."""
        self._ledger.withdraw(trials)
        for trial in reversed(trials):
            trial.is_written = False
            self._proposed.appendleft(trial)

    def tell(self, trials: Sequence[Trial], outputs: Sequence[bytes]) -> None:
        under_way = set(self.under_way)
        pairs = [pair for pair in zip(trials, outputs, strict=True) if pair[0] in under_way]
        ended = [Trial(UNNUMBERED, t.point, t.seed, t.row, own) for t, own in pairs]
        self.end(ended, [trial for trial, _ in pairs])

    def end(self, ended: list[Trial], answered: list[Trial]) -> None:
        """Numbers the `ended` trials, which take the place of the open ones they have answered."""
        first = self._run.snapshot.n_taken
        later = self._ledger.between(first)
        gone = set(answered)
        used = {trial.number for trial in later}
        keys = {trial.key for trial in later if trial.outputs is not None}
        numbers = (number for number in itertools.count(first) if number not in used)
        for trial, number in zip(ended, numbers, strict=False):
            trial.number = number
            if trial.key in keys:
                trial.seed = NO_SEED - 1 - number
            keys.add(trial.key)
        self._ledger.seen.update(trial.point for trial in ended)
        self._ledger.replace(first, UNNUMBERED + 1, [t for t in later if t not in gone] + ended)
        self._ledger.write(ended)

    def take_in(self) -> None:
        run = self._run
        while run.is_running:
            first = run.snapshot.n_taken
            size = run.state.round_size
            trials = self._ledger.between(first, first + size)
            if len(trials) < size:
                return
            rows = _in_rows(trials[:size])
            if misfits := set(run.take_in(Proposal(flat_rows(rows), rows, 0), range(size))):
                self._ledger.replace(first, first + size, [t for t in trials if t not in misfits])
