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
from jmoga._solve.cache import advance_for


class CompiledJob:
    def __init__(self, problem: Problem, plan: Plan, file: Checkpoint | None) -> None:
        self.file, self.status = file, int(Status.RUNNING)
        self.total: int | None = int(plan.rules.planned)
        with without_mesh():
            if file is not None:
                file.bind(problem, plan)
            self.plan = resident(plan)
            if plan.devices is not None:
                everywhere = NamedSharding(
                    Mesh(np.array(plan.devices), ("devices",)), PartitionSpec()
                )
                self.plan = placed(plan, everywhere)
            self._advance = advance_for(self.plan)
            if file is not None and file.has_run:
                self.run = file.load(loop.start.eval_shape(self.plan))
            else:
                self.run = self._settled(loop.start(self.plan))

    def _settled(self, run: Any) -> Any:
        """Taken back to the host, a run that was tied to some devices can go to any again."""
        tied = self.plan.devices is not None or self._advance is not loop.advance
        return jax.device_get(run) if tied else run

    def advance(self, steps: int) -> tuple[bool, int]:
        with without_mesh():
            run, status = self._advance(self.plan, self.run, np.int32(steps))
        self.status, self.run = int(status), self._settled(run)
        return self.status != Status.RUNNING, int(run.generation)

    def save(self) -> None:
        if self.file is not None:
            self.file.save(self.run, self.status, self.plan.problem.output_shapes())

    def result(self, halt: Status = Status.RUNNING) -> Result:
        with without_mesh():
            return off_mesh(loop.finish(self.plan, self.run, np.int32(halt)))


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
