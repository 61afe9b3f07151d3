"""One run, compiled or on the host, as work that a `Supervisor` can stop between generations."""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.contexts import off_mesh, placed, resident, without_mesh
from jmoga._host.calls import Caller
from jmoga._host.dispatch import Dispatcher
from jmoga._host.flow import Flow
from jmoga._host.rounds import Rounds, unknown_objectives
from jmoga._plan.plan import Plan
from jmoga._problem.problem import Problem
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import loop
from jmoga._search.step_programs import on_default_cpu
from jmoga._search.stepper import Stepper
from jmoga._search.steps import Outlook
from jmoga._search.threads import is_small

_PATIENCE = 100  # calls that all return None, before that looks like a forgotten `return`


class CompiledJob:
    """Stepped, until or unless the fused loop repays its compilation."""

    def __init__(self, problem: Problem, plan: Plan, file: Checkpoint | None, timed: bool) -> None:
        self.file, self._timed, self._shapes = file, timed, plan.problem.output_shapes()
        self.total: int | None = int(plan.rules.planned)
        self._stepper: Stepper | None = None
        self._fused: Any = None
        with without_mesh():
            if file is not None:
                file.bind([(problem, plan)])
            self.plan = resident(plan)
            if plan.devices is not None:
                mesh = Mesh(np.array(plan.devices), ("devices",))
                self.plan = placed(plan, NamedSharding(mesh, PartitionSpec()))
            elif on_default_cpu(self.plan):
                self._stepper = Stepper(self.plan, self._shapes)
            stepper, self.outlook = self._stepper, Outlook(Status.RUNNING, 0, 0, 0)
            if file is not None and file.has_run:
                self.run = file.load(stepper.template if stepper else loop.start.eval_shape(plan))
                self.outlook = stepper.outlook(self.run) if stepper else self.outlook
            elif stepper is not None:
                self.run, self.outlook = stepper.start()
            else:
                self.run = self._settled(loop.start(self.plan))

    def _settled(self, run: Any) -> Any:
        """Taken back to the host, a run that was tied to some devices can go to any again."""
        return jax.device_get(run) if self.plan.devices else run

    def advance(self, steps: int) -> tuple[bool, int]:
        stepper = self._stepper
        with without_mesh():
            if stepper is not None and not stepper.repays_fusing(self.outlook, self._timed):
                self.run, self.outlook = stepper.advance(self.run, self.outlook, steps)
            else:
                small = self._fused is None and is_small(self.plan, self.run, self.plan.size)
                self._fused = self._fused or loop.advance.of(self.plan, small)
                run, status = self._fused(self.plan, self.run, np.int32(steps))
                outlook = Outlook(int(status), 0, int(run.generation), 0)
                self.run, self.outlook = self._settled(run), outlook
        return self.outlook.status != Status.RUNNING, int(self.outlook.generation)

    def save(self) -> None:
        if self.file is not None:
            self.file.save(self.run, self.outlook.status, self._shapes)

    def result(self, halt: Status = Status.RUNNING) -> Result:
        with without_mesh():
            if self._stepper is not None:
                return self._stepper.finish(self.run, halt)
            return off_mesh(loop.finish(self.plan, self.run, np.int32(halt)))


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
