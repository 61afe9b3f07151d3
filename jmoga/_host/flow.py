"""An asynchronous run: points go out at any time, and their outputs come back in any order.

Calls are numbered as they end. Whenever a generation's worth has ended, the algorithm takes them in
as a round, so budgets, stopping rules, history and checkpoints are those of any other run.
"""

import collections
import itertools
from typing import Any

import numpy as np

from jmoga._algorithms.surrogate_ga import SurrogateGA
from jmoga._core.struct import replace
from jmoga._host.choosing import SMALL_BUDGET
from jmoga._host.rounds import Asked, Rounds
from jmoga._host.state import HostState
from jmoga._record.forms import FAILED
from jmoga._record.record import NO_SEED, Key, flat_rows, points_of
from jmoga._results.status import Status

_NEAR = 0.001  # of every variable's range
_PATIENCE = 8  # draws that give no point, before a near one will do; and as many again before none


def _require_steady(algorithm: Any) -> None:
    own = all(step.__module__.startswith("jmoga.") for step in (algorithm.ask, algorithm.tell))
    if not (algorithm._traits.steady and own):
        raise ValueError(
            f"{type(algorithm).__name__} cannot be asynchronous: it needs whole generations, with "
            "each child in the row and the generation for which it was made. Use the default, "
            "SurrogateGA, NSGA2, NSGA3, SPEA2 or RandomSearch"
        )


class Flow:
    def __init__(self, rounds: Rounds) -> None:
        _require_steady(rounds.state.plan.algorithm)
        self.rounds, self.record = rounds, rounds.record
        self.under_way: list[Key] = []
        self._ready: collections.deque[tuple[int, Key]] = collections.deque()
        self._rows: dict[Key, int] = {}  # in which each point was proposed
        self._drawn_for: int | None = None  # the generation of the last proposal
        self._draws = itertools.count(1 + 2 * (self.record.count + len(self.record.pending)))
        self.record.seen.update(point for point, _ in self.record.pending)
        domain = rounds.state.plan.problem.domain
        self._logs = domain.layout.columns("log")
        self._range = np.ptp(self._scaled(np.r_[domain.lower, domain.upper]), axis=0)
        self._queue_start_points()
        self.absorb()

    def _scaled(self, x: Any) -> Any:
        return np.where(self._logs, np.log(np.where(self._logs, x, 1)), x)

    def _queue_start_points(self) -> None:
        """Those that a resumed run has evaluated are not replaced by others, as repeats are."""
        starts, state, seen = (
            self.rounds.state.plan.starts,
            self.rounds.state.trial(),
            self.record.seen,
        )
        if starts is None:
            return
        state.run, self.record.seen = None, set()
        try:
            asked = self.rounds.candidates(state)
        finally:
            self.record.seen = seen
        for row, key in zip(asked.wanted.tolist(), asked.keys, strict=True):
            if row < np.count_nonzero(starts.given) and key[0] not in seen:
                self._ready.append((row, key))

    @property
    def room(self) -> int:
        """How many more calls the budget allows, in whole generations."""
        rounds, state = self.rounds, self.rounds.state
        rules, size = state.plan.rules, rounds.whole_round
        spent = SMALL_BUDGET if rounds.successor else state.evaluations
        generations = (int(rules.evaluations) - spent) // size
        generations = min(generations, int(rules.generations) - rounds.generation)
        begun = state.evaluations + len(self.record.pending) + len(self.under_way)
        return max(spent + generations * size - begun, 0) * (state.status == Status.RUNNING)

    def _foreseen(self) -> HostState:
        """With every call that has ended, and those under way, which a model avoids."""
        state, pending = self.rounds.state, self.record.pending
        ended = [call for _, call in pending.values()]
        if not (state.plan.algorithm._traits.models or state.run is None):
            return state
        if not (ended or self.under_way) or (state.run is None and not self.record.forms.expected):
            return state
        state, points = state.trial(), [point for point, _ in (*pending, *self.under_way)]
        outputs = self.rounds.outputs(ended + [FAILED] * len(self.under_way))[0]
        state.take_in(flat_rows(points), outputs)
        if isinstance(algorithm := state.plan.algorithm, SurrogateGA):
            own, waiting = state.run.state, set(points[len(ended) :])
            rows = np.array([point in waiting for point in points_of(own.population.x)])
            rows &= own.tried & ~np.isfinite(own.population.violation)
            state.run = replace(state.run, state=algorithm._awaiting(own, rows))
        state.set_generation(max(self.rounds.state.generation, 1))
        return state

    def _propose(self) -> None:
        """The run's own children first: the default learns from what becomes of those."""
        state = self._foreseen()
        own = state is self.rounds.state and state.generation not in (0, self._drawn_for)
        asked = self.rounds.candidates(state, 0 if own else next(self._draws))
        self._drawn_for = self.rounds.state.generation
        self._ready += zip(asked.wanted.tolist(), asked.keys, strict=True)

    def nearest(self, point: bytes, share: float) -> Key | None:
        """The nearest point under way, if it is within this share of every variable's range."""
        if not self.under_way:
            return None
        x = self._scaled(flat_rows([point, *(key[0] for key in self.under_way)]))
        gaps = np.max(np.abs(x[1:] - x[:1]) / np.where(self._range > 0, self._range, 1), axis=1)
        return self.under_way[gaps.argmin()] if gaps.min() <= share else None

    def _is_new(self, key: Key, share: float) -> bool:
        if self.rounds.problem.stochastic:
            return key not in self.record.pending and key not in self.under_way
        return key[0] not in self.record.seen and self.nearest(key[0], share) is None

    def ask(self, most: int) -> list[Key]:
        """Fewer once the budget or the space is used up."""
        keys: list[Key] = []
        fruitless = 0
        while len(keys) < most and self.room and fruitless < 2 * _PATIENCE:
            if not self._ready:
                self._propose()
                fruitless += 1
                continue
            row, key = self._ready.popleft()
            given = self._drawn_for is None and self.rounds.state.plan.starts is not None
            if self._is_new(key, 0 if given or fruitless > _PATIENCE else _NEAR):
                self._rows[key], fruitless = row, 0
                self.begin([key])
                keys.append(key)
        if most and self.room and not self.under_way:
            self.rounds.give_up()
        return keys

    def begin(self, keys: list[Key]) -> None:
        self.under_way += keys
        self.record.seen.update(point for point, _ in keys)

    def tell(self, keys: list[Key], calls: list[bytes]) -> None:
        """Records calls that have ended. The caller takes them from those under way."""
        record, numbered = self.record, {}
        taken = {number for number, _ in record.pending.values()}
        numbers = (number for number in itertools.count(record.count) if number not in taken)
        for key, call, number in zip(keys, calls, numbers, strict=False):
            repeated = key in record.pending or key in numbered
            key = (key[0], NO_SEED - 1 - number) if repeated else key
            numbered[key] = number, key, call
        record.add(list(numbered.values()))
        record.seen.update(point for point, _ in keys)

    def absorb(self) -> None:
        """Takes in the generations that have ended."""
        while self.rounds.state.status == Status.RUNNING:
            size, pending = self.rounds.state.round_size, self.record.pending
            keys = [key for key, (n, _) in pending.items() if n < self.record.count + size][:size]
            if len(keys) < size:
                return
            keys, plan = self._in_rows(keys), self.rounds.state.plan
            calls: Any = [pending[key][1] for key in keys]
            x = flat_rows([point for point, _ in keys])
            self.rounds.absorb(Asked(x, np.arange(size), 0, keys, calls))
            # A model's picks stay good for a few more calls, and cost time.
            if self._drawn_for is not None and not plan.algorithm._traits.models:
                self._ready.clear()

    def _in_rows(self, keys: list[Key]) -> list[Key]:
        """Each in the row for which it was proposed; late ones fill the rows of those still out."""
        placed: dict[int, Key] = {}
        late = []
        for key in reversed(keys):
            row = self._rows.pop(key, -1)
            if 0 <= row < len(keys) and row not in placed:
                placed[row] = key
            else:
                late.append((row, key))
        others = iter(sorted(late))
        return [placed.get(row) or next(others)[1] for row in range(len(keys))]
