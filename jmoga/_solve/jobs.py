"""One compiled run, as work that a `Supervisor` can stop between generations."""

from jmoga._core.contexts import without_mesh
from jmoga._engine.compiled.engine import Engine
from jmoga._engine.plan.plan import Plan
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._problem.problem import Problem
from jmoga._storage.checkpoints.checkpoint import Checkpoint


class CompiledJob:
    def __init__(self, problem: Problem, plan: Plan, file: Checkpoint | None, timed: bool) -> None:
        self.total: int | None = int(plan.rules.planned)
        self._file = file
        self._engine = engine = Engine(plan, timed=timed)
        engine.plan_memory()
        with without_mesh():
            if file is not None:
                file.bind([(problem, plan)])
            stored = file.load(engine.template) if file is not None and file.has_run else None
        self._chunk = engine.start() if stored is None else engine.resume(stored)

    def advance(self, n_generations: int) -> tuple[bool, int]:
        try:
            self._chunk = self._engine.advance(self._chunk, n_generations)
        except Exception as error:
            self._engine.narrow(error)  # one run cannot be narrowed, so this explains the error
        return self._chunk.has_ended, int(self._chunk.outlook.generation)

    def save(self) -> None:
        if self._file is not None:
            self._file.save(self._chunk.run, self._chunk.outlook.status, self._engine.shapes)

    def recover(self) -> None:
        """A chunk is replaced whole, so there is nothing to do."""

    def result(self, halt: Status = Status.RUNNING) -> Result:
        return self._engine.finish(self._chunk, halt)
