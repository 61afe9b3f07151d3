"""One run, compiled or on the host, as work that a `Supervisor` can stop between generations."""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.contexts import off_mesh, placed, resident, without_mesh
from jmoga._host.calls import Caller
from jmoga._host.rounds import Rounds, unknown_objectives
from jmoga._plan.plan import Plan
from jmoga._problem.problem import Problem
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import loop
from jmoga._search.threads import program_for

_PATIENCE = 100  # calls that all return None, before that looks like a forgotten `return`


class CompiledJob:
    def __init__(self, problem: Problem, plan: Plan, file: Checkpoint | None) -> None:
        self.file, self.status = file, int(Status.RUNNING)
        self.total: int | None = int(plan.rules.planned)
        self._generation = 0
        self._result: Any = None
        with without_mesh():
            if file is not None:
                file.bind([(problem, plan)])
            self.plan = resident(plan)
            if plan.devices is not None:
                everywhere = NamedSharding(
                    Mesh(np.array(plan.devices), ("devices",)), PartitionSpec()
                )
                self.plan = placed(plan, everywhere)
            if file is not None and file.has_run:
                self.run = file.load(loop.start.eval_shape(self.plan))
            else:
                self.run = self._settled(loop.start(self.plan))
            self._advance = program_for(loop.advance, self.plan, self.run)

    def _settled(self, run: Any) -> Any:
        """Taken back to the host, a run that was tied to some devices can go to any again."""
        return jax.device_get(run) if self.plan.devices else run

    def advance(self, steps: int) -> tuple[bool, int]:
        with without_mesh():
            run, status = self._advance(self.plan, self.run, np.int32(steps))
        settled = self._settled(run)
        # Python can prepare the result while what must be the last stretch is still running.
        last = self.total is not None and self._generation + steps >= self.total
        result = self._result_of(settled, Status.RUNNING) if last else None
        self.status, self.run, self._result = int(status), settled, result
        self._generation = int(run.generation)
        return self.status != Status.RUNNING, self._generation

    def save(self) -> None:
        if self.file is not None:
            self.file.save(self.run, self.status, self.plan.problem.output_shapes())

    def _result_of(self, run: Any, halt: Status) -> Result:
        with without_mesh():
            return off_mesh(loop.finish(self.plan, run, np.int32(halt)))

    def result(self, halt: Status = Status.RUNNING) -> Result:
        prepared = self._result is not None and halt == Status.RUNNING
        return self._result if prepared else self._result_of(self.run, halt)


class HostJob:
    def __init__(self, rounds: Rounds, call: Caller) -> None:
        self.rounds, self.call = rounds, call
        self.total: int | None = int(rounds.state.plan.rules.planned)

    def advance(self, steps: int) -> tuple[bool, int]:
        """One generation, however many are allowed: the function's time is unknown."""
        rounds, state = self.rounds, self.rounds.state
        generation = state.generation
        while state.generation == generation and state.status == Status.RUNNING:
            asked = rounds.ask()
            if asked.spared and not asked.keys:
                state.status = Status.EXHAUSTED if rounds.novelty.listed else Status.NO_NEW_POINT
                break
            called = bool(asked.missing())
            while not rounds.absorb(asked):
                self.call(asked)
            if called:
                self._require_objectives(state.generation >= 3 and rounds.record.count >= _PATIENCE)
        self._require_objectives(state.status != Status.RUNNING)
        return state.status != Status.RUNNING, state.generation

    def _require_objectives(self, due: bool) -> None:
        if due and self.rounds.record.forms.expected is None and self.rounds.n_objectives is None:
            raise unknown_objectives()

    def save(self) -> None:
        self.rounds.save()

    def result(self, halt: Status = Status.RUNNING) -> Result:
        if self.rounds.state.run is None:
            raise KeyboardInterrupt  # no generation has ended, so there is nothing to return
        return self.rounds.result(Status(self.rounds.state.status) or halt)
