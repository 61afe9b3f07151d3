"""A run whose evaluations happen outside the compiled program, a round at a time."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._checkpoints.resuming import begun_with
from jmoga._core.arrays import is_traced
from jmoga._core.contexts import staging
from jmoga._core.struct import replace
from jmoga._host import between, choosing
from jmoga._host.known import Known
from jmoga._host.novelty import Novelty
from jmoga._host.repairs import Repair
from jmoga._host.state import HostState
from jmoga._plan.options import RunOptions
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._problem.problem import Problem
from jmoga._record import forms
from jmoga._record.record import NO_SEED, Key, Record, flat_rows, points_of
from jmoga._record.results import with_record
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search.generation import REFILL
from jmoga._search.outcome import of_calls


class Asked(NamedTuple):
    rows: Any  # all of the round's
    wanted: Any  # the indices of those to evaluate
    spared: int  # rows for which no new point was left; they are not counted
    keys: list[Key]  # of the wanted rows
    calls: list[bytes | None]  # their outputs, as far as they are known

    @property
    def x(self) -> Any:
        return self.rows[self.wanted]

    def missing(self) -> list[int]:
        return [row for row, call in enumerate(self.calls) if call is None]


def unknown_objectives(record: Record) -> ValueError:
    reasons = list(filter(None, map(forms.reason_of, record.taken()[1])))
    return ValueError(
        f"every evaluation failed in the first generations{f' ({reasons[0]})' if reasons else ''}, "
        "so the number of objectives is unknown; to go on searching, give Problem objective_names"
    )


class Rounds:
    """`workers` is how many calls a round should keep busy."""

    def __init__(
        self,
        problem: Problem,
        algorithm: Any,
        key: Any,
        file: Checkpoint | None,
        options: RunOptions,
        workers: int | None,
        known: Any,
    ) -> None:
        if staging() or is_traced((problem.space, algorithm, key)):
            raise ValueError(
                "a host=True function cannot run inside jit, vmap or scan; call minimize outside "
                "them, or use minimize_batch or Search"
            )
        self.problem, self.file, self._workers = problem, file, workers
        self._chosen = algorithm is None and (file is None or not file.header or file.chosen)
        algorithm = begun_with(file, algorithm)
        algorithm = algorithm or choosing.first_algorithm(problem, options, workers)
        known = Known.read(problem, known)
        self._options = dataclasses.replace(options, informed=known is not None)
        self.state = HostState(problem, algorithm, key, file, self._options, known)
        self.layout, self._repair = self.state.plan.problem.layout, Repair(problem, self.state)
        names = problem.objective_names or (known and known.names)
        self.record = Record(problem.maximize, names, problem.equality_tolerance)
        self.novelty = Novelty(self.state.plan.problem.domain, self.record)
        if known is not None:
            self.record.seen.update(points_of(known.x))
            self.record.forms.names_from_known = bool(names) and not problem.objective_names
        if file is not None:
            file.chosen = self._chosen
            self._resume(file)
        self._choose_again()

    @property
    def successor(self) -> Any:
        """The algorithm that will take over from the present one, if any."""
        current = self.state.plan.algorithm
        return choosing.last_algorithm(current, self._options) if self._chosen else None

    @property
    def whole_round(self) -> int:
        """The evaluations in a generation of the run's last algorithm."""
        size = (self.successor or self.state.plan.algorithm).population_size
        return int(size * (self.state.round_size // self.state.plan.size))

    @property
    def generation(self) -> int:
        """As the run's last algorithm counts them."""
        state = self.state
        return state.evaluations // self.whole_round if self.successor else state.generation

    def _handed_to(self, algorithm: Any) -> HostState:
        points, calls = self.record.taken()
        return self.state.handed_to(algorithm, flat_rows(points), self.outputs(calls)[0])

    def _choose_again(self) -> None:
        state, (points, _) = self.state, self.record.taken()
        self._chosen &= len(points) == self.record.count  # another algorithm needs every call
        if not self._chosen or not points:
            return
        plan, spent, successor = state.plan, state.evaluations, self.successor
        if successor is not None and spent + state.round_size > choosing.SMALL_BUDGET:
            new = successor
        elif successor is not None or state.status == Status.RUNNING:
            state.status = Status.RUNNING  # the stopping rules were meant for whole populations
            options = self._options, spent, self._workers
            new = choosing.for_more_workers(self.problem, plan.algorithm, *options)
        else:
            return
        if new is not None:
            self.state = self._handed_to(new)
            self.state.keep_in(self.file)
            self._repair = Repair(self.problem, self.state)

    def _resume(self, file: Checkpoint) -> None:
        state, record = self.state, self.record
        file.keep(record)
        if (
            state.has_succeeded and not record.count
        ):  # version 1 had none, but its members are known
            members = state.run.state.population
            record.seen.update(points_of(members.x[members.valid]))
        if state.has_succeeded and record.forms.expected is None and file.header["began_with"] > 1:
            record.forms.expect(forms.shapes_in(state.shapes))

    @property
    def has_succeeded(self) -> bool:
        return self.state.has_succeeded

    @property
    def stated_objectives(self) -> int | None:
        """Their number, if the settings tell it."""
        directions = getattr(self.state.plan.algorithm, "directions", None)
        hints = (self.problem.objective_names, self.problem.maximize)
        numbers = [len(hint) for hint in hints if isinstance(hint, tuple)]
        return numbers[0] if numbers else None if directions is None else directions.shape[1]

    @property
    def n_objectives(self) -> int | None:
        if self.has_succeeded or self._options.informed:
            return int(self.state.shapes.objectives.shape[1])
        return self.record.forms.n_objectives or self.stated_objectives

    def candidates(self, state: HostState, draw: int = 0, repeats: bool = False) -> Asked:
        """Where no new point is left, it asks for known ones with `repeats`, and else for none."""
        problem, plan, x = self.problem, state.plan, state.propose(draw)
        if not problem.host:  # the function takes them in its own precision
            x = x.astype(jax.dtypes.canonicalize_dtype(x.dtype)).astype(x.dtype)
        x, usable = self._repair(x, state.vacancies or None)
        spared = np.zeros(len(x), bool)
        if problem.host and not problem.stochastic:
            words: Any = (
                plan.stream.first,
                plan.stream.second,
                state.generation,
                state.vacancies,
                draw,
            )
            seed = sum(int(word) << 32 * place for place, word in enumerate(words))
            x, spared = self.novelty.renewed(x, usable, self._repair, seed)
            spared &= not repeats or (usable & ~spared).any()
            usable &= ~spared
        if plan.retests and state.turn is not REFILL:
            x, usable = state.compute(between.with_retests, state.run, x, usable)
        seeds = np.full(len(x), NO_SEED)
        if problem.stochastic:
            seeds = state.compute(
                between.seeds, np.int32(draw), np.int32(state.evaluations), len(x)
            )
        keys = list(zip(points_of(x[usable]), seeds[usable].tolist(), strict=True))
        calls = self.record.finished(keys)
        return Asked(x, np.flatnonzero(usable), int(np.count_nonzero(spared)), keys, calls)

    def ask(self, repeats: bool = False) -> Asked:
        """The next round. A call that was made for it takes the place of a point that is not.

        They differ after an asynchronous run, or where another version proposes other points.
        """
        asked, record = self.candidates(self.state, 0, repeats), self.record
        if not record.pending:
            return asked
        own, end = set(asked.keys), record.count + len(asked.keys)
        others = sorted((n, key) for key, (n, _) in record.pending.items() if key not in own)
        asked, free = asked._replace(rows=np.array(asked.rows)), asked.missing()
        for number, key in others:
            if number < end and free:
                row = number - record.count if number - record.count in free else free[0]
                free.remove(row)
                asked.rows[asked.wanted[row]] = np.frombuffer(key[0])
                asked.keys[row], asked.calls[row] = key, record.pending[key][1]
        return asked

    def give_up(self) -> None:
        """No new point has been found."""
        self.state.status = Status.EXHAUSTED if self.novelty.listed else Status.NO_NEW_POINT

    def add(self, asked: Asked, rows: list[int], calls: list[bytes]) -> None:
        """Records the calls that have ended for these of the wanted rows."""
        for row, call in zip(rows, calls, strict=True):
            asked.calls[row] = call
        if self.file is not None or len(rows) < len(asked.calls):
            first = self.record.count
            self.record.add(
                [(first + r, asked.keys[r], c) for r, c in zip(rows, calls, strict=True)]
            )

    def outputs(self, calls: list[bytes]) -> tuple[Outputs, Any]:
        """Also a mask of the calls from before a resume that lack some output."""
        outputs, misfits = self.record.forms.unpack(calls)
        if outputs is not None:
            self.record.forms.settle(outputs, calls)
        elif self.has_succeeded or self._options.informed:
            outputs = forms.failures(len(calls), self.state.shapes)
        elif self.n_objectives is None and self._options.history:
            raise unknown_objectives(self.record)
        else:  # any number serves until a call shows it
            outputs = forms.failures(len(calls), self.n_objectives or 2)
        return outputs, misfits

    def absorb(self, asked: Asked) -> bool:
        """False if calls are missing: also those from before a resume that lack some output."""
        calls: Any = asked.calls
        if None in calls:
            return False
        outputs, misfits = self.outputs(calls)
        for row in np.flatnonzero(misfits):
            calls[row] = None
            self.record.pending.pop(asked.keys[row], None)
        if misfits.any():
            return False
        outputs = forms.spread_out(len(asked.rows), (asked.wanted, outputs))
        self.state.absorb(asked.rows, outputs, asked.spared)
        self.record.take_in(asked.keys, calls)
        self._choose_again()
        return True

    def result(self, halt: Status = Status.RUNNING) -> Result:
        problem, record, state = self.problem, self.record, self.state
        if self._options.informed and record.pending and not self.has_succeeded:
            state = state.trial()
            state.expect(self.outputs([call for _, call in record.pending.values()])[0])
        if state.run is None or (record.pending and not state.run.state.population.valid.any()):
            rows = record.table()() if record else self._empty_row()
            labels = state.plan.labels()
            result = record.explaining(of_calls(rows, rows.size * bool(record), halt, **labels))
        else:
            state = self._handed_to(self.successor) if self.successor and record.count else state
            finish = functools.partial(state.finish, halt)
            repeats = problem.stochastic or not problem.host
            result = with_record(record, finish, state.run, self.layout, repeats)
        names = record.forms.objective_names or result.objective_names
        return replace(result, objective_names=names)

    def _empty_row(self) -> Population:
        x, f = np.zeros((1, self.layout.size)), np.zeros((1, self.n_objectives or 2))
        return Population(x, f, np.full(1, np.inf), np.zeros(1), None)  # type: ignore[arg-type]

    def save(self) -> None:
        if self.file is not None:
            self.file.save(self.state.run, self.state.status, self.state.shapes)
