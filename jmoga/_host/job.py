"""The loop of a host run: ask, dispatch and tell."""

from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._host.asynchronous import Asynchronous
from jmoga._host.calls import Caller
from jmoga._host.dispatch import Dispatcher
from jmoga._host.run import HostRun
from jmoga._host.schedule import Schedule, Synchronous

_PATIENCE = 100  # calls that all return None, before that looks like a forgotten `return`


class HostJob:
    """As work that a `Supervisor` can stop between generations."""

    def __init__(self, run: HostRun, dispatcher: Dispatcher, asynchronous: bool) -> None:
        self._run = run
        self._dispatcher = dispatcher
        self._schedule: Schedule = Asynchronous(run) if asynchronous else Synchronous(run)
        self._caller = Caller(run, self._schedule, dispatcher)
        rules = run.state.plan.rules
        planned = rules.evaluations // run.whole_round if run.successor else rules.planned
        self.total: int | None = int(planned)

    @property
    def _is_done(self) -> bool:
        """Calls that are under way when a rule ends the run have been paid for."""
        return not (self._run.is_running or self._dispatcher.is_busy)

    def advance(self, n_generations: int) -> tuple[bool, int]:
        """One generation, however many are allowed: the function's time is unknown."""
        run = self._run
        schedule = self._schedule
        caller = self._caller
        generation = run.generation
        has_called = False
        self._dispatcher.extend_grace()
        while run.generation == generation and not self._is_done:
            trials = schedule.ask(min(self._dispatcher.free, 1))
            has_called |= bool(trials)
            caller.submit(trials)
            if not (trials and self._dispatcher.free):
                caller.wait()
                schedule.take_in()
        # A resumed run gets to call its function, which may have been mended, before it gives up.
        is_overdue = run.state.generation >= 3 and run.snapshot.n_taken >= _PATIENCE
        if self._is_done or (has_called and is_overdue):
            run.require_objectives()
        return self._is_done, run.generation

    def save(self) -> None:
        self._run.save()

    def recover(self) -> None:
        self._caller.salvage()

    def result(self, halt: Status = Status.RUNNING) -> Result:
        if halt == Status.INTERRUPTED and not (self._run.has_begun or self._dispatcher.is_held):
            raise KeyboardInterrupt  # there is nothing to return
        return self._run.result(halt)
