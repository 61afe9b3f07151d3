"""`AskTell`: a run whose loop the user writes."""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.contexts import beside_the_function
from jmoga._core.files import PathLike
from jmoga._core.types import Indicators, KeyLike, PyTree
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.results.result import Result
from jmoga._engine.search.starts import read_points
from jmoga._host.asynchronous import Asynchronous
from jmoga._host.run import HostRun
from jmoga._host.schedule import Synchronous
from jmoga._problem import named
from jmoga._problem.domain import Domain
from jmoga._problem.foreign import converted
from jmoga._problem.outputs import listed_sizes
from jmoga._problem.problem import Problem
from jmoga._storage.checkpoints.checkpoint import Checkpoint
from jmoga._storage.record.trials import NO_SEED, UNNUMBERED, Trial, flat_rows, points_of

_ROUNDED = 1e-5  # of a variable's range: a point that went through a table is still the one asked


def _evaluated_elsewhere(x: Any) -> Any:
    raise RuntimeError("this problem has no function: its evaluations come through AskTell.tell")


def _has_gaps(outputs: list[Any]) -> bool:
    """Only a candidate's item can be None."""
    return any(item is None for item in outputs)


def _is_one_output(outputs: Any) -> bool:
    """Rather than a batch of one."""
    f = getattr(outputs, "objectives", outputs)
    if not isinstance(f, list) and (mapping := named.as_mapping(f)) is not None:
        f = mapping.values()
    items = list(f) if np.iterable(f) else []
    return outputs is None or (len(items) > 1 and not np.ndim(items[0]))


class _Telling(NamedTuple):
    """A call of `tell` that has been checked. If it is interrupted, it can be made again."""

    points: list[bytes] | None  # from `x`
    outputs: list[bytes]
    trials: list[Trial]  # the open ones that it answers
    ended: list[Trial]  # in an asynchronous run, those that take their place


def _one_at_a_time(method: checks.Function) -> checks.Function:
    @functools.wraps(method)
    def call(self: "AskTell", *arguments: Any) -> Any:
        with self._lock:
            return method(self, *arguments)

    return call  # type: ignore[return-value]


class AskTell:
    """A run whose evaluations are done elsewhere, such as in a lab or a job queue.

    The same settings give `minimize`'s result. Unless the problem is compiled or stochastic, no
    point is asked for twice, until a small space is used up. Several threads may share the object.

    Args:
        problem: A `Problem`, whose function is never called; or just a space.
        algorithm: By default it is chosen by the budget, as `minimize` does for a host function.
        key: An int or a JAX key. The same key gives the same run.
        generations: As for `minimize`.
        evaluations: As for `minimize`.
        stall: As for `minimize`.
        tolerance: As for `minimize`.
        initial: As for `minimize`.
        archive: As for `minimize`.
        history: As for `minimize`.
        checkpoint: A file that is saved after every `tell`, and resumed from if it exists. No other
            process can write to it until the run is done or this object is gone.
        asynchronous: Allow asking for any number of points at any time, and telling about any
            points in any order. Off by default.
        known: As for `minimize`.

    Raises:
        CheckpointError: If the checkpoint is damaged, in use, or from another run.

    Example:
        >>> import jmoga
        >>> lab = jmoga.AskTell(jmoga.Real(-2, 2), jmoga.NSGA2(20), key=0, generations=5)
        >>> while not lab.done:
        ...     lab.tell([[x**2, (x - 1) ** 2] for x in lab.ask()])
        >>> int(lab.result().evaluations)
        100
    """

    @checks.explaining_keywords
    def __init__(
        self,
        problem: Problem | PyTree,
        algorithm: Algorithm | None = None,
        *,
        key: KeyLike,
        generations: int | None = None,
        evaluations: int | None = None,
        stall: int | None = None,
        tolerance: float | None = None,
        initial: PyTree = None,
        archive: int | None = None,
        history: Indicators | None = None,
        checkpoint: PathLike | None = None,
        asynchronous: bool = False,
        known: PyTree = None,
    ) -> None:
        options = RunOptions.among(locals())
        problem = converted(problem)
        if not isinstance(problem, Problem):
            problem = Problem(_evaluated_elsewhere, problem, host=True)
        self._file = None if checkpoint is None else Checkpoint(checkpoint, 0, calls=False)
        self._lock = threading.RLock()
        self._tellings: dict[int, _Telling] = {}  # by thread, until its `tell` has returned
        self._schedule: Synchronous | Asynchronous
        try:
            self._run = HostRun(problem, algorithm, key, self._file, options, None, known)
            if checks.flag("asynchronous", asynchronous):
                self._schedule = Asynchronous(self._run)
                self._schedule.open(self._still_waited_for())
            else:
                self._schedule = Synchronous(self._run, repeats=True)
        except BaseException:
            self._close()
            raise
        self._saved = self._run.snapshot
        self._close_if_done()

    def _still_waited_for(self) -> list[Trial]:
        points = self._run.waited_for
        if not self._run.problem.stochastic:  # an interrupt may have left a line twice
            points = list(dict.fromkeys(points))
        trials = [Trial(UNNUMBERED, point, NO_SEED) for point in points]
        for trial in trials:
            trial.answers, trial.is_written = trial.point, True
        return trials

    @property
    def _has_ended(self) -> bool:
        return not (self._run.is_running or self._schedule.under_way)

    def _close_if_done(self) -> None:
        if self._has_ended:
            self._close()

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _require_own_file(self) -> None:
        if self._file is not None:
            self._file.require_unchanged()

    def _save(self) -> None:
        self._require_own_file()
        self._run.save()
        self._saved = self._run.snapshot
        self._close_if_done()

    def _catch_up(self) -> None:
        """Takes in and saves whatever has ended, also if an interrupt has cut that short before."""
        self._schedule.take_in()
        if self._saved is not self._run.snapshot:
            self._save()

    def _open_round(self) -> None:
        """Of a synchronous run. One that needs no call is taken in at once."""
        self._catch_up()
        while self._run.is_running and not self._schedule.under_way:
            self._schedule.ask(0)
            self._catch_up()

    @property
    @_one_at_a_time
    def done(self) -> bool:
        """Whether a stopping rule has been met, and no point is pending."""
        run = self._run
        self._catch_up()
        may_need_no_call = run.problem.repair or run.ledger.count_below(UNNUMBERED) > (
            run.ledger.count_below(run.snapshot.n_taken)
        )
        if isinstance(self._schedule, Synchronous) and may_need_no_call:
            self._open_round()
        return self._has_ended

    @property
    @_one_at_a_time
    def pending(self) -> Any:
        """The points that have been asked for and not told, in the form that `ask` gives.

        An asynchronous run's checkpoint keeps them.
        """
        return self._shown(self._schedule.under_way)

    def _shown(self, trials: list[Trial]) -> Any:
        layout = self._run.layout
        x = flat_rows(trials) if trials else np.zeros((0, layout.size))
        if self._run.problem.host:
            return layout.to_host(x, float)
        return layout.to_compiled(x.astype(float_dtype()))

    def ask(self, n: int | None = None) -> PyTree:
        """The next candidates to evaluate. Until `tell`, a synchronous run returns the same ones.

        Args:
            n: For an asynchronous run, how many new ones to give; by default 1. There are fewer, or
                none, once all of the budget is out.

        Returns:
            The candidates along the first axis of each variable, as the function takes them. Their
            number can vary.

        Raises:
            RuntimeError: If the run is done.
            ValueError: If `n` is given and the run is not asynchronous.
        """
        if isinstance(self._schedule, Synchronous) and n is not None:
            raise ValueError("ask(n) needs AskTell(..., asynchronous=True); else call ask()")
        n = 1 if n is None else checks.whole("n", n, 0, checks.MAX_ROWS)
        opened: list[Trial] = []
        try:
            return self._ask(n, opened)
        except BaseException:
            self._withdraw(opened)
            raise

    @_one_at_a_time
    def _ask(self, n: int, opened: list[Trial]) -> Any:
        self._tellings.pop(threading.get_ident(), None)
        is_synchronous = isinstance(self._schedule, Synchronous)
        (self._open_round if is_synchronous else self._catch_up)()
        if self._has_ended:
            raise RuntimeError(
                "the run is done; check `done` before asking, or give a larger budget"
            )
        if isinstance(self._schedule, Synchronous):
            return self.pending
        self._require_own_file()
        for trial in self._schedule.ask(n, opened):
            trial.answers = trial.point
        self._save()
        return self._shown(opened)

    @_one_at_a_time
    def _withdraw(self, opened: list[Trial]) -> None:
        if opened and isinstance(self._schedule, Asynchronous):
            self._schedule.withdraw(opened)

    def _packed(self, outputs: Any, size: int) -> list[bytes]:
        forms = self._run.ledger.forms
        if size == 1 and isinstance(self._schedule, Asynchronous) and _is_one_output(outputs):
            outputs = [outputs]
        if not isinstance(outputs, list) or not outputs:
            return forms.pack_rows(outputs, size)
        # Items that are Python lists come from one call each, unless earlier ones were columns.
        if all(named.labels_of(each) is None for each in outputs[:1]):
            ambiguous = forms.is_ambiguous(outputs, size)
            if ambiguous and not isinstance(outputs[0], list | tuple) and not _has_gaps(outputs):
                return forms.pack_rows(outputs, size)
        if forms.columns and listed_sizes(outputs) is not None:
            return forms.pack_rows(outputs, size)
        if len(outputs) != size:
            raise ValueError(
                f"the outputs for {size} candidates must have {size} rows, got {len(outputs)}"
            )
        return list(map(forms.pack, outputs))

    def tell(self, outputs: PyTree, x: PyTree = None) -> None:
        """Takes in outputs. After an error or an interrupt, the call can be repeated.

        Args:
            outputs: An `(n, m)` array, an `Evaluation` of batches, or a list with one output for
                each point. None in the list marks a failure.
            x: For an asynchronous run, the points that the outputs are for: some of the pending
                ones, or points of your own, in any form that `initial` takes. By default they are
                for all pending points.

        Raises:
            RuntimeError: If no point is pending and `x` is not given.
            ValueError: If the outputs do not fit the points, or the earlier outputs.
        """
        if isinstance(self._schedule, Synchronous) and x is not None:
            raise ValueError("tell(outputs, x=x) needs AskTell(..., asynchronous=True)")
        self._tell(outputs, x)
        self._tellings.pop(threading.get_ident(), None)

    @_one_at_a_time
    def _tell(self, outputs: Any, x: Any) -> None:
        points = None if x is None else beside_the_function(self._points_in, True, True)(x)
        if points == []:
            return
        telling = self._interrupted(outputs, points) or self._checked(outputs, points)
        self._tellings[threading.get_ident()] = telling
        if isinstance(self._schedule, Synchronous):
            self._schedule.tell(telling.trials, telling.outputs)
        elif not self._has_entered(telling):
            self._schedule.end(telling.ended, telling.trials)
        self._schedule.take_in()
        self._save()

    def _points_in(self, x: Any) -> list[bytes]:
        return points_of(read_points(Domain.of(self._run.problem.space), x, "x"))

    def _has_entered(self, telling: _Telling) -> bool:
        if not telling.ended:
            return any(trial.outputs is not None for trial in telling.trials)
        first = telling.ended[0]
        return first in self._run.ledger.between(first.number, first.number + 1)

    def _interrupted(self, outputs: Any, points: list[bytes] | None) -> _Telling | None:
        """This thread's last call, if it had begun to count, and this is the same again."""
        last = self._tellings.get(threading.get_ident())
        if last is None or last.points != points or not self._has_entered(last):
            return None
        try:
            with self._run.ledger.forms.undone_by_errors():
                return last if self._packed(outputs, len(last.outputs)) == last.outputs else None
        except (TypeError, ValueError):
            return None

    def _checked(self, outputs: Any, points: list[bytes] | None) -> _Telling:
        schedule = self._schedule
        under_way = self._schedule.under_way
        if points is None and not under_way:
            other = ", or give x" if isinstance(schedule, Asynchronous) else ""
            raise RuntimeError(f"there are no candidates to tell about; call ask first{other}")
        if self._has_ended and self._file is not None:
            raise RuntimeError("the run is done; to add points, resume it with a larger budget")
        self._require_own_file()
        with self._run.ledger.forms.undone_by_errors():
            packed = self._packed(outputs, len(points or under_way))
        if isinstance(schedule, Synchronous):
            return _Telling(None, packed, under_way, [])
        telling = _Telling(points, packed, [], [])
        for point, own in zip(points or [t.point for t in under_way], packed, strict=True):
            trial = Trial(UNNUMBERED, point, NO_SEED, outputs=own)
            if (asked := schedule.nearest(point, under_way, _ROUNDED)) is not None:
                under_way.remove(asked)
                telling.trials.append(asked)
                trial.seed, trial.row, trial.answers = asked.seed, asked.row, asked.point
            telling.ended.append(trial)
        return telling

    @_one_at_a_time
    def result(self) -> Result:
        """What has been found so far.

        Returns:
            A `Result`, whose `evaluated()` lists every point that was told.
        """
        if not self._run.has_begun:
            raise RuntimeError("nothing has been evaluated yet; call ask and tell first")
        return self._run.result()
