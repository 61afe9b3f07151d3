"""A host run's result: a function of its ledger and its state, whether it is live or loaded."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoga._core.struct import replace
from jmoga._core.types import AnyArray, HostArray
from jmoga._engine.results import messages
from jmoga._engine.results.result import Result
from jmoga._problem.layout import Layout
from jmoga._problem.outputs import Outputs, broken_constraints, constraint_names
from jmoga._problem.population import Population
from jmoga._problem.problem import signs
from jmoga._storage.record import forms
from jmoga._storage.record.forms import Forms
from jmoga._storage.record.ledger import Ledger
from jmoga._storage.record.signs import Signs
from jmoga._storage.record.trials import Trial, flat_rows, outputs_of, points_of


def _front_of(rows: Population) -> HostArray:
    """The indices of the distinct best rows, by their first objective."""
    import moocore

    level = np.flatnonzero(rows.violation == np.min(rows.violation))
    f, first = np.unique(np.nan_to_num(rows.objectives[level]), axis=0, return_index=True)
    return level[first[moocore.is_nondominated(f)]]


def _as_rows(
    known: Forms, tolerance: float, trials: list[Trial], fitting: bool = False
) -> Population:
    """With `fitting`, calls that will be made again are left out."""
    calls = outputs_of(trials)
    found, misfits = known.unpack(calls)
    outputs: Outputs = found or forms.failures(len(calls), known.n_objectives or 2)
    x = flat_rows(trials)
    reasons = np.array(list(map(forms.reason_of, calls)), object)
    f = outputs.objectives * signs(known.maximize, outputs.objectives.shape[1], float)
    beyond = np.concatenate([outputs.inequalities, np.abs(outputs.equalities) - tolerance], axis=1)
    with np.errstate(over="ignore"):
        sums = np.maximum(beyond, 0).sum(axis=1), np.sum(outputs.equalities**2, axis=1)
        sums = sums[0], sums[1] + np.sum(np.maximum(outputs.inequalities, 0) ** 2, axis=1)
    violation, squared = np.minimum(sums, np.finfo(float).max)
    sound = forms.succeeded(outputs)
    f = np.where(sound[:, None], f, np.nan)
    violation = np.where(sound, violation, np.inf)
    rows = Population(x, f, violation, np.where(sound, squared, 0), outputs.aux)  # type: ignore[arg-type]
    rows = replace(rows, inequalities=outputs.inequalities, equalities=outputs.equalities)
    rows = replace(rows, failure=reasons if any(reasons) else None)
    return jax.tree.map(lambda leaf: leaf[~misfits], rows) if fitting else rows


def _table(
    known: Forms, tolerance: float, trials: list[Trial], size: int, late: list[Trial]
) -> Population:
    return _as_rows(known, tolerance, trials[:size] + late, fitting=True)


def _no_calls(like: Population) -> Population:
    return jax.tree.map(lambda leaf: leaf[:0], replace(like, samples=None))  # type: ignore[no-any-return]


class Reporter:
    """It keeps what it has worked out, so that a late result costs what an early one does.

    Its methods take `n_taken`, the number of trials that the run has taken in. Those that have
    ended since are late.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._signs = Signs()
        # The first number in the ledger, the front of the trials taken in, and how many they were.
        self._best: tuple[int, list[Trial], int] = 0, [], 0

    def _rows(self, trials: list[Trial], fitting: bool = False) -> Population:
        return _as_rows(self._ledger.forms, self._ledger.tolerance, trials, fitting)

    def table(self, n_taken: int) -> Callable[[], Population] | None:
        """What builds the rows of every call so far, whatever comes later; None if none ended."""
        ledger = self._ledger
        size = ledger.count_below(n_taken)
        late = ledger.ended_since(n_taken)
        if not size and not late:
            return None
        return functools.partial(_table, ledger.forms, ledger.tolerance, ledger.trials, size, late)

    def _best_taken(self, n_taken: int) -> Population | None:
        ledger = self._ledger
        if not ledger.count_below(n_taken) or ledger.forms.expected is None:
            return None
        first = ledger.trials[0].number
        _, trials, n_seen = self._best if self._best[0] == first else (first, [], 0)
        trials = trials + ledger.between(n_seen, n_taken)
        rows = self._rows(trials)
        front = _front_of(rows)
        self._best = first, [trials[row] for row in sorted(front)], n_taken
        return rows[front] if rows.valid.any() else None

    def completed(
        self,
        n_taken: int,
        finish: Callable[[Population | None], Result],
        run: Any,
        layout: Layout,
        repeats: bool,
    ) -> Result:
        """`finish` takes rows that return, as start points do, where nothing dominates them.

        Those are the late calls, unless they are noisy draws. Without `repeats`, they are also the
        discrete points that the algorithm has lost and cannot find again.
        """
        members = run.state.population._bare()
        ended = self._ledger.ended_since(n_taken)
        late = self._rows(ended, fitting=True) if ended else None
        can_find_again = repeats or layout.columns("real", "log").any()
        found = [None if can_find_again else self._best_taken(n_taken)]
        if late is not None and members.samples is None and late.valid.any():
            found.append(late[_front_of(late)])
        parts = [
            part._bare()[np.linspace(0, part.size - 1, members.size).astype(int)]
            for part in found
            if part is not None
        ]

        def joined(like: AnyArray, *leaves: Any) -> Any:
            return np.concatenate(leaves).astype(like.dtype)

        starts = [] if run.starts is None else [run.starts._bare()]
        result = finish(jax.tree.map(joined, members, *starts, *parts) if parts else None)
        if late is not None:
            spent = np.int32(late.size)
            failed = np.sum(~late.valid, dtype=np.int32)
            result = replace(
                result, evaluations=result.evaluations + spent, failures=result.failures + failed
            )
        return self.explained(n_taken, result)

    def explained(self, n_taken: int, result: Result) -> Result:
        """The result with every call, and with what the calls show of its troubles."""
        table = self.table(n_taken) or functools.partial(_no_calls, result._points)
        violation = np.asarray(result.violation)
        if violation.min() == np.inf:
            reason = forms.first_reason(outputs_of(self._ledger.trials))
            return result._with(record=table, reason=reason)
        broken = self._broken(result._points.x[violation.argmin()]) if violation.min() > 0 else ""
        return result._with(record=table, broken=broken, **self._odd_equalities(n_taken))

    def _broken(self, x: Any) -> str:
        """The constraints that the last call for this point missed."""
        (point,) = points_of(np.asarray(x)[None])
        known = self._ledger.forms
        calls = (t.outputs for t in reversed(self._ledger.trials) if t.point == point and t.outputs)
        call = next(calls, forms.FAILED)
        if (outputs := known.unpack([call])[0]) is None:
            return ""
        names = constraint_names(known.evaluation(call))
        return broken_constraints(names, outputs, self._ledger.tolerance)

    def _odd_equalities(self, n_taken: int) -> dict[str, str]:
        """The name of one that has never changed sign, and of one that the first calls all met."""
        ledger = self._ledger
        known = self._ledger.forms
        if known.expected is None or known.expected["equalities"] == (0,):
            return {}

        def values(first: int, end: int) -> Any:
            outputs = known.unpack(outputs_of(ledger.between(first, end)))[0]
            if outputs is None:
                return np.zeros((0, *known.expected["equalities"]))  # type: ignore[index]
            return outputs.equalities[forms.succeeded(outputs)]

        if not self._signs.all_crossed:
            self._signs.add(values(self._signs.n_seen, n_taken))
            self._signs.n_seen = n_taken
        columns = {
            "one_sided": self._signs.one_sided(ledger.tolerance),
            "always_met": messages.always_met(values(0, messages.FIRST_POINTS), ledger.tolerance),
        }
        if not any(map(len, columns.values())):
            return {}
        calls = (trial.outputs for trial in ledger.trials if trial.outputs)
        call = next(call for call in calls if known.shapes_of(call) == known.expected)
        names = constraint_names(known.evaluation(call))[known.expected["inequalities"][0] :]
        return {kind: names[found[0]] for kind, found in columns.items() if len(found)}
