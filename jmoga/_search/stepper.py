"""Drives a run from Python, with each step a program of its own.

It serves host functions, and on a CPU, compiled runs and batches that are too short to repay the
fused loop's compilation.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core import programs
from jmoga._core.arrays import choose
from jmoga._core.struct import replace
from jmoga._plan.plan import Plan
from jmoga._plan.run import Run
from jmoga._problem.outputs import Outputs
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import generation, outcome, steps
from jmoga._search.generation import CHILDREN, FIRST, Round
from jmoga._search.step_programs import StepPrograms
from jmoga._search.steps import Outlook

# Stepping loses about 0.3 ms a generation, and the fused loop compiles for about 6 s. A run that is
# known to be long gets it sooner than that would suggest, since it then needs no steps compiled.
LONG_RUN, OFTEN_STEPPED = 3_000, 20_000  # generations


def _empty_run(plan: Plan, _: None, shapes: Outputs) -> tuple[Run, Any]:
    run = jax.tree.map(jnp.asarray, generation.empty_run(plan, shapes))
    return run, steps.outlook(plan, run)


def _outlook(plan: Plan, run: Run) -> tuple[None, Any]:
    return None, steps.outlook(plan, run)


def _propose(plan: Plan, run: Run, turn: Round) -> tuple[None, Any]:
    return None, steps.propose(plan, run, turn)


def _candidates(plan: Plan, run: Run, draw: Any, turn: Round) -> tuple[None, Any]:
    plan = plan.redrawn(draw)
    return None, turn.adjust(plan, run, turn.breed(plan, run))


def _evaluate(plan: Plan, run: Run, batch: Any, turn: Round) -> tuple[None, Any]:
    return None, steps.evaluate(plan, run, batch, turn)


def _absorb(plan: Plan, run: Run, evaluated: Any, spared: Any, before: Any, turn: Round) -> Any:
    """`spared` of the failed rows were never evaluated. A lane that had ended `before` stays."""
    new = steps.absorb(plan, run, evaluated, turn)
    if spared is not None:
        new = replace(new, evaluations=new.evaluations - spared, failures=new.failures - spared)
    if before is not None:
        new = choose(Outlook(*before).status == int(Status.RUNNING), new, run)
    return new, steps.outlook(plan, new)


def _finish(plan: Plan, run: Run, halt: Any) -> tuple[None, Result]:
    return None, outcome.finish(plan, run, halt)


def _on_host(outlook: Any) -> Outlook:
    return Outlook(*np.asarray(outlook).T)


class Stepper:
    """For a function with outputs of these `shapes`. `lanes` is the plan with `Lanewise` leaves."""

    def __init__(self, plan: Plan, shapes: Outputs, lanes: Any = None) -> None:
        self.plan, self._shapes, self._lanes = plan, shapes, lanes
        self._width = () if lanes is None else lanes.stream.first.values.shape
        self._shared = StepPrograms.of_shared(plan, lanes or plan, shapes, self._width)
        self.template, self._packing = self._shared.template, self._shared.packing
        self._latest: tuple[Any, Any] = None, None  # a run that was returned, and its arrays

    @functools.cached_property
    def _own(self) -> StepPrograms:
        return self._shared.of_own(self.plan, self._lanes or self.plan)

    def _packed(self, run: Run) -> list[Any]:
        return self._latest[1] if run is self._latest[0] else self._packing.pack(run, np)

    def _unpacked(self, arrays: list[Any], outlook: Any) -> tuple[Run, Outlook]:
        arrays = jax.device_get(arrays) if self._shared.device else arrays
        self._latest = self._packing.unpack(arrays, np), arrays
        return self._latest[0], _on_host(outlook)

    def empty_run(self) -> tuple[Run, Outlook]:
        zeros = jax.tree.map(lambda a: np.zeros(self._width + a.shape, a.dtype), self._shapes)
        return self._unpacked(*self._shared.bound(_empty_run)(None, zeros))

    def outlook(self, run: Run) -> Outlook:
        return _on_host(self._shared.bound(_outlook)(self._packed(run))[1])

    def finish(self, run: Run, halt: Status) -> Result:
        result = self._shared.bound(_finish)(
            self._packed(run), np.full(self._width, halt, np.int32)
        )
        return outcome.labelled(result[1], self.plan)

    def candidates(self, run: Run, turn: Round, draw: int) -> Any:
        """Before any repair, for a function that is called on the host."""
        return self._shared.bound(_candidates, turn)(self._packed(run), np.int32(draw))[1]

    def absorb(self, run: Run, x: Any, outputs: Outputs, spared: int, turn: Round) -> Any:
        """The next run and its outlook, from a host function's minimised outputs."""
        arrays, turn = self._packed(run), CHILDREN if turn is FIRST else turn  # they absorb alike
        call = self._absorbing(turn), arrays, (x, None, outputs), np.int32(spared), None
        if "host" not in self._shared.kept and self.plan.rules.planned > 1:
            candidates = self._shared.bound(_candidates, CHILDREN), arrays, np.int32(0)
            self._shared.kept["host"] = programs.compile_together(call, candidates)
        return self._unpacked(*call[0](*call[1:]))

    def _absorbing(self, turn: Round) -> Any:
        return self._shared.bound(_absorb, turn)

    def _round(self, turn: Round) -> tuple[Any, Any, Any]:
        propose = self._shared.bound(_propose, turn)
        return propose, self._own.bound(_evaluate, turn), self._absorbing(turn)

    def _player(self, turn: Round) -> Callable[[Any, Any], Any]:
        (propose, evaluate, absorb), adjusts = self._round(turn), self.plan.adjusts

        def play(run: Any, before: Any) -> Any:
            evaluated = evaluate(run if adjusts else None, propose(run)[1])[1]
            return absorb(run, evaluated, None, before)

        return play

    @property
    def _record(self) -> dict[Any, Any]:
        """What is known of this function together with these steps."""
        return self._own.kept.setdefault(self._shared.kept.setdefault("token", object()), {})

    def prepare(self) -> list[Any]:
        """Compiles what a compiled function's generations need, and returns those programs."""

        def like(dtype: Any, *shape: int) -> Any:
            return jax.ShapeDtypeStruct(self._width + shape, dtype)

        if "programs" not in self._record:
            plan, (propose, evaluate, absorb) = self.plan, self._round(CHILDREN)
            run = [like(a.dtype, *a.shape) for a in self._packing.shapes]
            size, domain = plan.size + plan.retests, plan.problem.domain
            x = like(domain.lower.dtype, size, domain.size)
            outputs = jax.tree.map(lambda a: like(a.dtype, size, *a.shape[1:]), self._shapes)
            evaluated = x, like(bool, size) if plan.problem.repair else None, outputs
            batch = x, None, like(np.uint32, size, 2) if plan.problem.stochastic else None, None
            if plan.adjusts:
                batch = like(x.dtype, plan.size, domain.size), None, None, None
            before = like(np.int32, len(Outlook._fields)) if self._width else None
            self._record["programs"] = programs.compile_together(
                (absorb, run, evaluated, None, before),
                (propose, run),
                (evaluate, run if plan.adjusts else None, batch),
                (self._shared.bound(_finish), run, like(np.int32)),
            )
        return self._record["programs"]

    def repays_fusing(self, outlook: Outlook, timed: bool = False) -> bool:
        """A `timed` run starts no compilation that was not due from the beginning."""
        record = self._record
        long = np.min(outlook.certain) >= LONG_RUN
        often = record.get("stepped", 0) >= OFTEN_STEPPED and not timed
        # Steps that are at hand make a first generation, so that Ctrl-C has something to return.
        waits = "programs" in record and np.max(outlook.generation) == 0
        record["fused"] = record.get("fused") or ((long or often) and not waits)
        return bool(record["fused"])

    def start(self) -> tuple[Run, Outlook]:
        """As `loop.start`."""
        run, outlook = self.empty_run()
        if self.plan.first_size == self.plan.size:
            return run, outlook
        return self._unpacked(*self._player(FIRST)(self._packed(run), None))

    def advance(self, run: Run, outlook: Outlook, generations: int) -> tuple[Run, Outlook]:
        """As `loop.advance`. It waits for the device only where the run might end."""
        self.prepare()
        players, arrays = list(map(self._player, generation.rounds(self.plan))), self._packed(run)
        latest: Any = np.stack(outlook, -1)
        while generations and np.any(running := outlook.status == Status.RUNNING):
            stretch = min(max(int(np.max(outlook.certain * running)), 1), generations)
            for _ in range(stretch):
                before = latest if self._width else None
                for play in players:
                    arrays, latest = play(arrays, before)
            generations, outlook = generations - stretch, _on_host(latest)
            self._record["stepped"] = self._record.get("stepped", 0) + stretch
        return self._unpacked(arrays, latest)
