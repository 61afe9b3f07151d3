"""A run whose evaluations happen outside the compiled program.

All that it knows is in its ledger of trials and in its snapshot. The snapshot is replaced in one
assignment, so after an interrupt or an exception the run can be returned, saved and continued.
"""

import dataclasses
import functools
import os
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._core.arrays import is_traced
from jmoga._core.contexts import staging
from jmoga._core.struct import replace
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search.generation import REFILL
from jmoga._engine.search.outcome import of_calls
from jmoga._host import between, choosing
from jmoga._host.known import Known
from jmoga._host.novelty import Novelty
from jmoga._host.repairs import Repair
from jmoga._host.state import HostState
from jmoga._problem import tables
from jmoga._problem.layout import Layout
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._problem.problem import Problem
from jmoga._storage.checkpoints.checkpoint import Checkpoint
from jmoga._storage.checkpoints.resuming import begun_with
from jmoga._storage.record import forms
from jmoga._storage.record.ledger import Ledger
from jmoga._storage.record.results import Reporter
from jmoga._storage.record.trials import NO_SEED, Trial, flat_rows, outputs_of, points_of


class Snapshot(NamedTuple):
    state: HostState  # the plan and the run; it is never changed once it is here
    n_taken: int  # the trials whose numbers lie below have been taken in


class Proposal(NamedTuple):
    """A round's rows, and a trial for each of them that is to be evaluated."""

    x: Any
    trials: list[Trial]
    n_spared: int  # rows for which no new point was left; they are not counted


def _with_fixed_path(problem: Problem, options: RunOptions) -> RunOptions:
    """Start points may be read again later, when the function has changed the folder."""
    given = options.initial
    if isinstance(given, str | os.PathLike) and tables.is_table(Layout.of(problem.space), given):
        return dataclasses.replace(options, initial=os.path.abspath(given))
    return options


class HostRun:
    """`workers` is how many calls a round should keep busy.

    A `Schedule` decides when its points go out, and when their outputs are taken in.
    """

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
        self.problem = problem
        self._file = file
        self._workers = workers
        self._chosen = algorithm is None and (file is None or not file.header or file.chosen)
        algorithm = begun_with(file, algorithm)
        algorithm = algorithm or choosing.first_algorithm(problem, options, workers)
        known = Known.read(problem, known)
        self._options = dataclasses.replace(
            _with_fixed_path(problem, options), informed=known is not None, chosen=self._chosen
        )
        state = HostState(problem, algorithm, key, file, self._options, known)
        self.layout = state.plan.problem.layout
        names = problem.objective_names or (known and known.names)
        self.ledger = Ledger(problem.maximize, names, problem.equality_tolerance)
        self.ledger.forms.goals = problem.goals
        self.novelty = Novelty(state.plan.problem.domain)
        self.waited_for: list[bytes] = []  # the points that an earlier `AskTell` had given out
        self._reporter = Reporter(self.ledger)
        self._repair = Repair(problem)
        if known is not None:
            self.ledger.seen.update(points_of(known.x))
            self.ledger.forms.names_from_known = bool(names) and not problem.objective_names
        n_taken = 0 if file is None else self._resume(file, state)
        self.snapshot = Snapshot(self.with_names(state), n_taken)
        self.snapshot = self._with_next_algorithm(self.snapshot)

    def _resume(self, file: Checkpoint, state: HostState) -> int:
        """Fills the ledger, and returns how many trials the stored run has taken in."""
        file.chosen = self._chosen
        self.waited_for = file.keep(self.ledger)
        n_taken = file.n_taken
        known = self.ledger.forms
        if state.has_succeeded and not n_taken:  # version 1 kept no calls, but has its members
            members = state.run.state.population
            self.ledger.seen.update(points_of(members.x[members.valid]))
        if state.has_succeeded and known.expected is None and file.header["began_with"] > 1:
            known.expect(forms.shapes_in(state.shapes))
        return n_taken

    def with_names(self, state: HostState) -> HostState:
        return state.named(self.ledger.forms.objective_names)

    @property
    def state(self) -> HostState:
        return self.snapshot.state

    @property
    def is_running(self) -> bool:
        return self.state.status == Status.RUNNING

    def _may_choose(self, snapshot: Snapshot) -> bool:
        """Another algorithm needs every call."""
        return self._chosen and self.ledger.count_below(snapshot.n_taken) == snapshot.n_taken

    def _successor(self, snapshot: Snapshot) -> Any:
        last = choosing.last_algorithm(snapshot.state.plan.algorithm, self._options)
        return last if last is not None and self._may_choose(snapshot) else None

    @property
    def successor(self) -> Any:
        """The algorithm that will take over from the present one, if any."""
        return self._successor(self.snapshot) if self._chosen else None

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

    def _handed_to(self, algorithm: Any, snapshot: Snapshot) -> HostState:
        trials = self.ledger.between(0, snapshot.n_taken)
        return snapshot.state.handed_to(algorithm, flat_rows(trials), self.outputs(trials)[0])

    def _with_next_algorithm(self, snapshot: Snapshot) -> Snapshot:
        """Where jmoga chose the algorithm, the budget or the workers may now call for another."""
        if not snapshot.n_taken or not self._may_choose(snapshot):
            return snapshot
        state = snapshot.state
        successor = self._successor(snapshot)
        if successor is not None and state.evaluations + state.round_size > choosing.SMALL_BUDGET:
            return snapshot._replace(state=self._handed_to(successor, snapshot))
        if state.status != Status.RUNNING:
            if successor is None:
                return snapshot
            state = state.with_status(Status.RUNNING)  # the rules were meant for whole populations
        wider = choosing.for_more_workers(
            self.problem, state.plan.algorithm, self._options, state.evaluations, self._workers
        )
        return snapshot._replace(state=state if wider is None else self._handed_to(wider, snapshot))

    @property
    def stated_objectives(self) -> int | None:
        """Their number, if the settings tell it."""
        directions = getattr(self.state.plan.algorithm, "directions", None)
        hints = (self.problem.objective_names, self.problem.maximize)
        numbers = [len(hint) for hint in hints if isinstance(hint, tuple)]
        return numbers[0] if numbers else None if directions is None else directions.shape[1]

    @property
    def n_objectives(self) -> int | None:
        if self.state.has_succeeded or self._options.informed:
            return int(self.state.shapes.objectives.shape[1])
        return self.ledger.forms.n_objectives or self.stated_objectives

    def require_objectives(self) -> None:
        if self.ledger.forms.expected is None and self.n_objectives is None:
            reason = forms.first_reason(outputs_of(self.ledger.trials))
            raise ValueError(
                f"every evaluation failed in the first generations{reason and f' ({reason})'}, so "
                "the number of objectives is unknown; to go on searching, give Problem "
                "objective_names"
            )

    def propose(
        self, state: HostState, draw: int = 0, repeats: bool = False, seen: Any = None
    ) -> Proposal:
        """Its trials are numbered as the next ones, but are not yet in the ledger.

        Where every point has been `seen`, it proposes known ones with `repeats`, and else none.
        """
        problem = self.problem
        plan = state.plan
        first = self.snapshot.n_taken
        self.ledger.catch_up(first)
        x = state.propose(draw)
        repair = functools.partial(self._repair, state)
        if not problem.host:  # the function takes them in its own precision
            x = x.astype(jax.dtypes.canonicalize_dtype(x.dtype)).astype(x.dtype)
        x, usable = repair(x, state.vacancies or None)
        spared = np.zeros(len(x), bool)
        if problem.host and not problem.stochastic:
            words = plan.stream.first, plan.stream.second, state.generation, state.vacancies, draw
            seed = sum(int(word) << 32 * place for place, word in enumerate(words))  # type: ignore[call-overload]
            seen = self.ledger.seen if seen is None else seen
            x, spared = self.novelty.renewed(x, usable, repair, seed, seen)
            spared &= not repeats or (usable & ~spared).any()
            usable &= ~spared
        if plan.retests and state.turn is not REFILL:
            x, usable = state.compute(between.with_retests, state.run, x, usable)
        seeds = np.full(len(x), NO_SEED)
        if problem.stochastic:
            spent = np.int32(state.evaluations)
            seeds = state.compute(between.seeds, np.int32(draw), spent, len(x))
        rows = np.flatnonzero(usable)
        numbers = range(first, first + len(rows))
        trials = map(Trial, numbers, points_of(x[rows]), seeds[rows].tolist(), rows.tolist())
        return Proposal(x, list(trials), int(np.count_nonzero(spared)))

    def give_up(self) -> None:
        """No new point has been found."""
        status = Status.EXHAUSTED if self.novelty.listed else Status.NO_NEW_POINT
        self.snapshot = self.snapshot._replace(state=self.state.with_status(status))

    def outputs(self, trials: list[Trial]) -> tuple[Outputs, Any]:
        """Also a mask of the misfits: calls from before a resume that lack some output."""
        calls = outputs_of(trials)
        known = self.ledger.forms
        outputs, misfits = known.unpack(calls)
        if outputs is not None:
            known.settle(outputs, calls)
        elif self.state.has_succeeded or self._options.informed:
            outputs = forms.failures(len(calls), self.state.shapes)
        else:  # any number serves until a call shows it, but not for a history
            if self._options.history:
                self.require_objectives()
            outputs = forms.failures(len(calls), self.n_objectives or 2)
        return outputs, misfits

    def take_in(self, proposal: Proposal, rows: Any) -> list[Trial]:
        """The next trials, which have ended, as these rows of a round.

        If some are misfits, it takes none in, and returns those.
        """
        state, n_taken = self.snapshot
        outputs, misfits = self.outputs(proposal.trials)
        if misfits.any():
            return [proposal.trials[place] for place in np.flatnonzero(misfits)]
        self.ledger.write(proposal.trials)
        outputs = forms.spread_out(len(proposal.x), (rows, outputs))
        state = self.with_names(state).absorbed(proposal.x, outputs, proposal.n_spared)
        self.snapshot = self._with_next_algorithm(Snapshot(state, n_taken + len(proposal.trials)))
        return []

    @property
    def has_begun(self) -> bool:
        return self.state.run is not None or bool(self.ledger.ended_since(0))

    def result(self, halt: Status = Status.RUNNING) -> Result:
        """`halt` is the status if none of the run's own rules has ended it."""
        state, n_taken = self.snapshot
        halt = Status(state.status) or halt
        self.ledger.catch_up(n_taken)
        late = self.ledger.ended_since(n_taken)
        if self._options.informed and late and not state.has_succeeded:
            state = state.expecting(self.outputs(late)[0])
        if state.run is None or (late and not state.run.state.population.valid.any()):
            table = self._reporter.table(n_taken)
            rows = table() if table else self._empty_row()
            found = of_calls(rows, rows.size if table else 0, halt, **state.plan.labels())
            result = self._reporter.explained(n_taken, found)
        else:
            if n_taken and (successor := self.successor):
                state = self._handed_to(successor, Snapshot(state, n_taken))
            finish = functools.partial(state.finish, halt)
            repeats = self.problem.stochastic or not self.problem.host
            result = self._reporter.completed(n_taken, finish, state.run, self.layout, repeats)
        if self.problem.repair is not None:  # it is meant to meet equalities
            result = result._with(**vars(result._findings) | {"always_met": ""})
        names = self.ledger.forms.objective_names or result.objective_names
        return replace(result, objective_names=names)

    def _empty_row(self) -> Population:
        x = np.zeros((1, self.layout.size))
        f = np.zeros((1, self.n_objectives or 2))
        return Population(x, f, np.full(1, np.inf), np.zeros(1), None)  # type: ignore[arg-type]

    def save(self) -> None:
        if self._file is not None:
            state, n_taken = self.snapshot
            self.ledger.write(self.ledger.between(n_taken))
            state.save(self._file, n_taken)
