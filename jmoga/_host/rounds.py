"""A run whose evaluations happen outside the compiled program, a round at a time."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._checkpoints.resuming import begun_with
from jmoga._core.arrays import is_traced
from jmoga._core.contexts import staging
from jmoga._core.struct import replace
from jmoga._host import between
from jmoga._host.choosing import for_budget
from jmoga._host.novelty import Novelty
from jmoga._host.repairs import Repair
from jmoga._host.state import HostState
from jmoga._problem.problem import Problem
from jmoga._record import forms
from jmoga._record.record import NO_SEED, Key, Record, points_of
from jmoga._record.results import with_record
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search.generation import REFILL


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


def unknown_objectives() -> ValueError:
    return ValueError(
        "every evaluation failed in the first generations, so the number of objectives is "
        "unknown; to go on searching, give Problem objective_names"
    )


class Rounds:
    def __init__(
        self,
        problem: Problem,
        algorithm: Any,
        key: Any,
        file: Checkpoint | None,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        if staging() or is_traced((problem.space, algorithm, key)):
            raise ValueError(
                "a host=True function cannot run inside jit, vmap or scan; call minimize outside "
                "them, or use minimize_batch or Search"
            )
        algorithm = begun_with(file, algorithm) or for_budget(problem, options, workers)
        self.problem, self.file, self._has_history = problem, file, bool(options["history"])
        self.state = HostState(problem, algorithm, key, file, options)
        self.layout, self._repair = self.state.plan.problem.layout, Repair(problem, self.state)
        self.record = Record(problem.maximize, problem.objective_names, problem.equality_tolerance)
        self.novelty = Novelty(self.state.plan.problem.domain, self.record)
        if file is not None:
            self._resume(file)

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
        if self.has_succeeded:
            return int(self.state.shapes.objectives.shape[1])
        return self.record.forms.n_objectives or self.stated_objectives

    def ask(self, repeats: bool = False) -> Asked:
        """Where no new point is left, it asks for known ones with `repeats`, and else for none."""
        state, problem = self.state, self.problem
        plan, x = state.plan, state.propose()
        if not problem.host:  # the function takes them in its own precision
            x = x.astype(jax.dtypes.canonicalize_dtype(x.dtype)).astype(x.dtype)
        x, usable = self._repair(x, state.vacancies or None)
        spared = np.zeros(len(x), bool)
        if problem.host and not problem.stochastic:
            words: Any = plan.stream.first, plan.stream.second, state.generation, state.vacancies
            seed = sum(int(word) << 32 * place for place, word in enumerate(words))
            x, spared = self.novelty.renewed(x, usable, self._repair, seed)
            spared &= not repeats or (usable & ~spared).any()
            usable &= ~spared
        if plan.retests and state.turn is not REFILL:
            x, usable = state.compute(between.with_retests, state.run, x, usable)
        seeds = np.full(len(x), NO_SEED)
        if problem.stochastic:
            spent = np.int32(0) if state.run is None else state.run.evaluations
            seeds = state.compute(between.seeds, spent, len(x))
        keys = list(zip(points_of(x[usable]), seeds[usable].tolist(), strict=True))
        calls = self.record.finished(keys)
        return Asked(x, np.flatnonzero(usable), int(np.count_nonzero(spared)), keys, calls)

    def add(self, asked: Asked, rows: list[int], calls: list[bytes]) -> None:
        """Records the calls that have ended for these of the wanted rows."""
        for row, call in zip(rows, calls, strict=True):
            asked.calls[row] = call
        if self.file is not None:
            first = self.record.count
            self.record.add(
                [(first + r, asked.keys[r], c) for r, c in zip(rows, calls, strict=True)]
            )

    def absorb(self, asked: Asked) -> bool:
        """False if calls are missing: also those from before a resume that lack some output."""
        calls: Any = asked.calls
        if None in calls:
            return False
        outputs, misfits = self.record.forms.unpack(calls)
        for row in np.flatnonzero(misfits):
            calls[row] = None
        if misfits.any():
            return False
        if outputs is not None:
            self.record.forms.settle(outputs, calls)
            outputs = forms.spread_out(len(asked.rows), (asked.wanted, outputs))
        elif self.has_succeeded:
            outputs = forms.failures(len(asked.rows), self.state.shapes)
        elif self.n_objectives is None and self._has_history:
            raise unknown_objectives()
        else:  # any number serves until a call shows it
            outputs = forms.failures(len(asked.rows), self.n_objectives or 2)
        self.state.absorb(asked.rows, outputs, asked.spared)
        self.record.take_in(asked.keys, calls)
        return True

    def result(self, halt: Status = Status.RUNNING) -> Result:
        problem, members = self.problem, self.state.run.state.population
        finish = functools.partial(self.state.finish, halt)
        repeats = problem.stochastic or not problem.host
        result = with_record(self.record, finish, members, self.layout, repeats)
        return replace(
            result, objective_names=self.record.forms.objective_names or result.objective_names
        )

    def save(self) -> None:
        if self.file is not None:
            self.file.save(self.state.run, self.state.status, self.state.shapes)
