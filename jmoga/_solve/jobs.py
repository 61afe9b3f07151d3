"""One run, compiled or on the host, as work that a `Supervisor` can stop between generations."""

from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.contexts import without_mesh
from jmoga._engine.engine import Engine
from jmoga._host.calls import Caller
from jmoga._host.dispatch import Dispatcher
from jmoga._host.flow import Flow
from jmoga._host.rounds import Rounds, unknown_objectives
from jmoga._plan.plan import Plan
from jmoga._problem.problem import Problem
from jmoga._results.result import Result
from jmoga._results.status import Status

_PATIENCE = 100  # calls that all return None, before that looks like a forgotten `return`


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

    def advance(self, steps: int) -> tuple[bool, int]:
        try:
            self._chunk = self._engine.advance(self._chunk, steps)
        except Exception as error:
            self._engine.narrow(error)  # one run cannot be narrowed, so this explains the error
        return self._chunk.has_ended, int(self._chunk.outlook.generation)

    def save(self) -> None:
        if self._file is not None:
            self._file.save(self._chunk.run, self._chunk.outlook.status, self._engine.shapes)

    def result(self, halt: Status = Status.RUNNING) -> Result:
        return self._engine.finish(self._chunk, halt)


class HostJob:
    def __init__(self, rounds: Rounds, dispatcher: Dispatcher, asynchronous: bool) -> None:
        self.rounds, self.call = rounds, Caller(rounds, dispatcher)
        self.flow = Flow(rounds) if asynchronous else None
        rules = rounds.state.plan.rules
        planned = rules.evaluations // rounds.whole_round if rounds.successor else rules.planned
        self.total: int | None = int(planned)

    @property
    def _running(self) -> bool:
        """Calls that are under way when a rule ends the run have been paid for."""
        return self.rounds.state.status == Status.RUNNING or bool(self.flow and self.flow.under_way)

    def advance(self, steps: int) -> tuple[bool, int]:
        """One generation, however many are allowed: the function's time is unknown."""
        rounds, generation = self.rounds, self.rounds.generation
        self.call.dispatcher.extend_grace()
        while rounds.generation == generation and self._running:
            if self.flow is not None:
                self.call.keep_busy(self.flow)
            if self.flow is not None or self._play():
                spent = rounds.state.generation >= 3 and rounds.record.count >= _PATIENCE
                self._require_objectives(spent)
        self._require_objectives(not self._running)
        return not self._running, rounds.generation

    def _play(self) -> bool:
        """A round. Returns whether it needed calls."""
        asked = self.rounds.ask()
        if asked.spared and not asked.keys:
            self.rounds.give_up()
            return False
        called = bool(asked.missing())
        while not self.rounds.absorb(asked):
            self.call(asked)
        return called

    def _require_objectives(self, due: bool) -> None:
        if due and self.rounds.record.forms.expected is None and self.rounds.n_objectives is None:
            raise unknown_objectives(self.rounds.record)

    def save(self) -> None:
        self.rounds.save()

    def result(self, halt: Status = Status.RUNNING) -> Result:
        begun = self.rounds.state.run is not None or (self.flow and self.rounds.record)
        if not begun and halt == Status.INTERRUPTED and not self.call.dispatcher.is_held:
            raise KeyboardInterrupt  # there is nothing to return
        return self.rounds.result(Status(self.rounds.state.status) or halt)
