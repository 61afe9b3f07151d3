"""One run, compiled or on the host, as work that a `Supervisor` can stop between generations."""

from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.contexts import off_mesh, placed, resident, without_mesh
from jmoga._host.calls import Caller
from jmoga._host.rounds import Rounds
from jmoga._problem.problem import Problem
from jmoga._results.result import Result, Status
from jmoga._search import loop
from jmoga._search.generation import REFILL
from jmoga._search.plan import Plan
from jmoga._search.threads import program_for
from jmoga._solve.cache import advance_for


class CompiledJob:
    def __init__(self, problem: Problem, plan: Plan, file: Checkpoint | None) -> None:
        self.file, self.status = file, int(Status.RUNNING)
        self.total: int | None = int(plan.rules.planned)
        self._generation = 0
        self._result: Any = None
        with without_mesh():
            if file is not None:
                file.bind(problem, plan)
            self.plan = resident(plan)
            if plan.devices is not None:
                everywhere = NamedSharding(
                    Mesh(np.array(plan.devices), ("devices",)), PartitionSpec()
                )
                self.plan = placed(plan, everywhere)
            advance = advance_for(self.plan)
            self._tied = plan.devices is not None or advance is not loop.advance
            if file is not None and file.has_run:
                self.run = file.load(loop.start.eval_shape(self.plan))
            else:
                self.run = self._settled(loop.start(self.plan))
            self._advance = program_for(advance, self.plan, self.run)

    def _settled(self, run: Any) -> Any:
        """Taken back to the host, a run that was tied to some devices can go to any again."""
        return jax.device_get(run) if self._tied else run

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
    def __init__(self, rounds: Rounds, executor: Executor | None) -> None:
        self.rounds, self.call = (
            rounds,
            Caller(rounds.problem, executor, rounds.orientation, rounds.journal),
        )
        self.total: int | None = int(rounds.plan.rules.planned)

    def advance(self, steps: int) -> tuple[bool, int]:
        """One generation, however many are allowed: the function's time is unknown."""
        rounds, bred = self.rounds, False
        while not bred and rounds.status == Status.RUNNING:
            asked = rounds.ask()
            if asked.spared and not len(asked.wanted):
                rounds.status = Status.EXHAUSTED
                break
            outputs = (
                self.call(asked.x, asked.seeds, rounds.n_objectives) if len(asked.wanted) else None
            )
            rounds.tell(asked, outputs)
            bred = asked.turn is not REFILL
        return rounds.status != Status.RUNNING, rounds.generation

    def save(self) -> None:
        self.rounds.save()

    def result(self, halt: Status = Status.RUNNING) -> Result:
        if self.rounds.run is None:
            raise KeyboardInterrupt  # nothing was evaluated, so there is nothing to return
        exhausted = self.rounds.status == Status.EXHAUSTED
        return self.rounds.result(Status.EXHAUSTED if exhausted else halt)
