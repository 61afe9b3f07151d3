"""The one list of a host run's trials, in the order of their numbers.

It changes only by single statements, so an interrupt at any moment leaves it whole. Which trials
the run has taken in is not kept here: they are those whose numbers lie below its `n_taken`.
"""

import bisect
import functools
import operator
from collections.abc import Iterable
from typing import Any

from jmoga._storage.record import lines
from jmoga._storage.record.forms import TAG, Form, Forms
from jmoga._storage.record.journal import Journal
from jmoga._storage.record.trials import UNNUMBERED, Trial

MOST_BYTES = 2**28
_BYTES_PER_CALL = 170  # beyond its numbers; another figure would change what a long run forgets
number_of = operator.attrgetter("number")


@functools.lru_cache(maxsize=16)
def _half(most_bytes: int, point_bytes: int, *known: Form) -> int:
    size = point_bytes + max((sum(form.sizes) for form in known), default=0) + _BYTES_PER_CALL
    return max(most_bytes // (2 * size), 1)


class Ledger:
    """It takes about `MOST_BYTES` of memory at most, and then forgets its older half.

    `seen` is an index of the points that must not be called again.
    """

    def __init__(self, maximize: Any, objective_names: Any, equality_tolerance: Any) -> None:
        self.trials: list[Trial] = []
        self.forms = Forms(maximize, objective_names)
        self.tolerance = float(equality_tolerance)
        self.journal: Journal | None = None
        self.seen: set[bytes] = set()
        self._n_indexed = 0
        self._declared: frozenset[Any] = lines.UNDECLARED

    def _place(self, number: int) -> int:
        return bisect.bisect_left(self.trials, number, key=number_of)

    def between(self, first: int, end: int = UNNUMBERED + 1) -> list[Trial]:
        """The trials with these numbers; by default the unnumbered too."""
        return self.trials[self._place(first) : self._place(end)]

    def ended_since(self, first: int) -> list[Trial]:
        return [trial for trial in self.between(first) if trial.outputs is not None]

    def count_below(self, number: int) -> int:
        return self._place(number)

    def replace(self, first: int, end: int, trials: list[Trial]) -> None:
        """Puts these in the place of the trials with such numbers."""
        self.trials[self._place(first) : self._place(end)] = sorted(trials, key=number_of)

    def _first_kept(self, n_taken: int, point_bytes: int) -> int:
        half = _half(MOST_BYTES, point_bytes, *self.forms.by_tag.values())
        return max(n_taken // half - 1, 0) * half

    def catch_up(self, n_taken: int) -> None:
        """Indexes the trials that have been taken in, and forgets the oldest if it must."""
        if n_taken == self._n_indexed or not self.trials:
            return
        first = self._first_kept(n_taken, len(self.trials[0].point))
        if self.trials[0].number < first:
            self.seen = {trial.point for trial in self.between(first, n_taken)}
            self.trials = self.between(first)  # a new list, since results hold the old one
        self.seen.update([trial.point for trial in self.between(self._n_indexed, n_taken)])
        self._n_indexed = n_taken

    def lines(self, trials: list[Trial]) -> tuple[list[bytes], frozenset[Any]]:
        """For the journal; and all that has been declared in it once they are there."""
        needed = {self.forms.columns, *[trial.outputs[:TAG] for trial in trials if trial.outputs]}
        if needed <= self._declared:
            return [*lines.of_trials(trials)], self._declared
        declarations = lines.declarations(self.forms, needed - self._declared)
        return [*declarations, *lines.of_trials(trials)], self._declared | needed

    def write(self, trials: Iterable[Trial]) -> None:
        """To the journal, if it lacks them. After an interrupt, a line may be there twice."""
        if self.journal is None:
            return
        due = [
            trial
            for trial in trials
            if not trial.is_written and (trial.outputs is not None or trial.answers is not None)
        ]
        if due:
            content, declared = self.lines(due)
            self.journal.append(content)
            self._declared = declared
            for trial in due:
                trial.is_written = True

    def withdraw(self, trials: list[Trial]) -> None:
        """Removes open trials of an asynchronous run that never reached anyone."""
        withdrawn = set(trials)
        others = [trial for trial in self.between(UNNUMBERED) if trial not in withdrawn]
        self.replace(UNNUMBERED, UNNUMBERED + 1, others)
        self.seen.difference_update(trial.point for trial in trials)
        if self.journal is not None:
            self.journal.append(lines.withdrawals(trials))

    def read(self, content: Iterable[bytes], n_taken: int) -> tuple[list[bytes], int]:
        """Fills it from a journal. Returns the points still waited for, and how many calls lack."""
        found: dict[tuple[int, bytes], Trial] = {}
        asked: list[bytes] = []
        first = 0
        for trial in lines.read(content, self.forms, asked):
            if trial.number >= (first := self._first_kept(n_taken, len(trial.point))):
                found[trial.number, trial.point] = trial
        self.trials = sorted((t for t in found.values() if t.number >= first), key=number_of)
        self._declared |= {*self.forms.by_tag}
        self.catch_up(n_taken)
        taken = self.between(0, n_taken)
        for call in filter(None, (trial.outputs for trial in taken)):
            if shapes := self.forms.shapes_of(call):
                self.forms.expect(shapes, self.forms.evaluation(call))
                break
        return asked, max(n_taken - first - len(taken), 0)
