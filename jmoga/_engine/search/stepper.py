"""Drives a run from Python, with jmoga's phases and the function as separate programs.

It serves host functions, and on a CPU, compiled runs and batches that are too short to repay the
fused loop's compilation.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jmoga._core import programs
from jmoga._core.struct import replace
from jmoga._core.types import AnyArray, HostArray
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import generation, outcome, phases
from jmoga._engine.search.generation import CHILDREN, FIRST, REFILL, Round
from jmoga._engine.search.phase_programs import PhasePrograms
from jmoga._engine.search.phases import Outlook
from jmoga._problem.outputs import Outputs

# Stepping loses about 0.1 ms a generation, and the fused loop compiles for about 4 s. A run that is
# known to be long gets it sooner than that would suggest, since it then needs no phases compiled.
LONG_RUN = 3_000  # generations that one run is sure to make
OFTEN_STEPPED = 20_000  # generations that all runs of one function have made


def _empty_run(plan: Plan, _: None, shapes: Outputs) -> tuple[Run, Any]:
    run = jax.tree.map(jnp.asarray, generation.empty_run(plan, shapes))
    return run, phases.outlook(plan, run)


def _outlook(plan: Plan, run: Run) -> tuple[None, Any]:
    return None, phases.outlook(plan, run)


def _propose(plan: Plan, run: Run, turn: Round) -> tuple[None, Any]:
    return None, phases.propose(plan, run, turn)


def _candidates(plan: Plan, run: Run, draw: Array, turn: Round) -> tuple[None, Any]:
    plan = plan.redrawn(draw)
    return None, turn.adjust(plan, run, turn.breed(plan, run))


def _evaluate(plan: Plan, run: Run, batch: Any, turn: Round) -> tuple[None, Any]:
    """It returns only what is new, since each array that a call returns takes microseconds."""
    x, usable, outputs = phases.evaluate(plan, run, batch, turn)
    return None, ((x, usable) if plan.adjusts else None, _without_empty_parts(outputs))


def _without_empty_parts(outputs: Outputs) -> Outputs:
    parts = {"inequalities": outputs.inequalities, "equalities": outputs.equalities}
    return replace(outputs, **{name: None for name, part in parts.items() if not part.shape[-1]})


def _with_empty_parts(outputs: Outputs) -> Outputs:
    parts = ("inequalities", "equalities")
    empty = outputs.objectives[:, :0]
    return replace(outputs, **{name: empty for name in parts if getattr(outputs, name) is None})


def _absorb_and_propose(
    plan: Plan, run: Run, batch: Any, evaluated: Any, before: AnyArray, turn: Round
) -> tuple[Run, Any]:
    """One call ends a round and begins the next. A run that had ended `before` only proposes."""
    adjusted, outputs = evaluated
    rounds = generation.rounds(plan)
    rows = (*(adjusted or batch[:2]), _with_empty_parts(outputs))

    def absorb() -> Run:
        return phases.in_own_call(phases.absorb, turn, plan, run, rows)

    new = jax.lax.cond(Outlook(*before).status == int(Status.RUNNING), absorb, lambda: run)
    following = rounds[(rounds.index(turn) + 1) % len(rounds)]
    return new, (
        phases.in_own_call(phases.propose, following, plan, new),
        phases.outlook(plan, new),
    )


def _absorb(plan: Plan, run: Run, evaluated: Any, spared: Array, turn: Round) -> tuple[Run, Any]:
    """`spared` of the failed rows were never evaluated."""
    x, usable, outputs = evaluated
    new = phases.absorb(plan, run, (x, usable, _with_empty_parts(outputs)), turn)
    new = replace(new, evaluations=new.evaluations - spared, failures=new.failures - spared)
    return new, phases.outlook(plan, new)


def _finish(plan: Plan, run: Run, halt: AnyArray) -> tuple[None, Result]:
    return None, outcome.finish(plan, run, halt)


def _on_host(outlook: Any) -> Outlook:
    return Outlook(*np.asarray(outlook).T)


class Stepper:
    """For a function with outputs of these `shapes`. `lanes` is the plan with `Lanewise` leaves."""

    def __init__(self, plan: Plan, shapes: Outputs, lanes: Any = None) -> None:
        self.plan = plan
        self._shapes = shapes
        self._lanes = lanes
        self._width = () if lanes is None else lanes.stream.first.values.shape
        self._shared = PhasePrograms.of_shared(plan, lanes or plan, shapes, self._width)
        self.template = self._shared.template
        self._packing = self._shared.packing
        self._latest: tuple[Any, Any] = None, None  # a run that was returned, and its arrays
        self._proposed: tuple[Any, Any] = None, None  # such a run, and its next candidates

    @functools.cached_property
    def _own(self) -> PhasePrograms:
        return self._shared.of_own(self.plan, self._lanes or self.plan)

    def _packed(self, run: Run) -> list[Any]:
        return self._latest[1] if run is self._latest[0] else self._packing.pack(run, np)

    def _unpacked(self, arrays: list[Any], outlook: Array) -> tuple[Run, Outlook]:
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

    def candidates(self, run: Run, turn: Round, draw: int) -> Array:
        """Before any repair, for a function that is called on the host."""
        return self._shared.bound(_candidates, turn)(self._packed(run), np.int32(draw))[1]

    def absorb(
        self, run: Run, x: HostArray, outputs: Outputs, spared: int, turn: Round
    ) -> tuple[Run, Outlook]:
        """The next run and its outlook, from a host function's minimised outputs."""
        arrays = self._packed(run)
        absorb = self._shared.bound(_absorb, CHILDREN if turn is FIRST else turn)  # they are alike
        arguments = arrays, (x, None, outputs), np.int32(spared)
        if "host" not in self._shared.kept and self.plan.rules.planned > 1:
            candidates = self._shared.bound(_candidates, CHILDREN), arrays, np.int32(0)
            self._shared.kept["host"] = programs.compile_together((absorb, *arguments), candidates)
        return self._unpacked(*absorb(*arguments))

    def _round(self, turn: Round) -> tuple[Any, Any]:
        return self._own.bound(_evaluate, turn), self._shared.bound(_absorb_and_propose, turn)

    def _blank_round(self, turn: Round, make: Callable[..., Any]) -> tuple[Any, Any]:
        """A round's batch and what its evaluation gives, of arrays from `make(shape, dtype)`."""

        def like(dtype: DTypeLike, *shape: int) -> Any:
            return make(self._width + shape, dtype)

        plan = self.plan
        domain = plan.problem.domain
        size = plan.size + (plan.retests if turn is CHILDREN else 0)
        x = like(domain.lower.dtype, size, domain.size)
        outputs = jax.tree.map(lambda a: like(a.dtype, size, *a.shape[1:]), self._shapes)
        outputs = _without_empty_parts(outputs)
        if plan.adjusts:
            usable = like(bool, size) if plan.problem.repair else None
            bred = like(x.dtype, plan.size, domain.size)
            return (bred, None, None, None), ((x, usable), outputs)
        words = like(np.uint32, size, 2) if plan.problem.stochastic else None
        wanted = like(np.int32) if turn is REFILL else None
        return (x, None, words, wanted), (None, outputs)

    @property
    def _record(self) -> dict[Any, Any]:
        """What is known of this function together with these phases."""
        return self._own.kept.setdefault(self._shared.kept.setdefault("token", object()), {})

    def prepare(self) -> list[Any]:
        """Compiles what a compiled function's generations need, and returns those programs."""
        if "programs" not in self._record:
            like = jax.ShapeDtypeStruct
            evaluate, go_on = self._round(CHILDREN)
            run = [like(self._width + a.shape, a.dtype) for a in self._packing.shapes]
            batch, evaluated = self._blank_round(CHILDREN, like)
            before = like((*self._width, len(Outlook._fields)), np.int32)
            self._record["programs"] = programs.compile_together(
                (go_on, run, batch, evaluated, before),
                (evaluate, run if self.plan.adjusts else None, batch),
                (self._shared.bound(_finish), run, like(self._width, np.int32)),
            )
        return self._record["programs"]

    def repays_fusing(self, outlook: Outlook, timed: bool = False) -> bool:
        """A `timed` run starts no compilation that was not due from the beginning."""
        record = self._record
        long = np.min(outlook.guaranteed_generations) >= LONG_RUN
        often = record.get("stepped", 0) >= OFTEN_STEPPED and not timed
        # Phases that are at hand make a first generation, so that Ctrl-C has something to return.
        waits = "programs" in record and np.max(outlook.generation) == 0
        record["fused"] = record.get("fused") or ((long or often) and not waits)
        return bool(record["fused"])

    def start(self) -> tuple[Run, Outlook]:
        """As `loop.start`."""
        run, outlook = self.empty_run()
        if self.plan.first_size == self.plan.size:
            return run, outlook
        arrays = self._packed(run)
        batch = self._shared.bound(_propose, FIRST)(arrays)[1]
        evaluate = self._own.bound(_evaluate, FIRST)
        adjusted, outputs = evaluate(arrays if self.plan.adjusts else None, batch)[1]
        rows = (*(adjusted or batch[:2]), outputs)
        spared = np.zeros(self._width, np.int32)
        return self._unpacked(*self._shared.bound(_absorb, FIRST)(arrays, rows, spared))

    def _first_batch(self, run: Run) -> Any:
        """The candidates that follow a run. The program that absorbs makes them too."""
        if run is self._proposed[0]:
            return self._proposed[1]
        last = generation.rounds(self.plan)[-1]
        ended = np.full((*self._width, len(Outlook._fields)), Status.GENERATIONS, np.int32)
        go_on = self._round(last)[1]
        return go_on(self._packed(run), *self._blank_round(last, np.zeros), ended)[1][0]

    def advance(self, run: Run, outlook: Outlook, generations: int) -> tuple[Run, Outlook]:
        """As `loop.advance`. It waits for the device only where the run might end."""
        self.prepare()
        rounds = list(map(self._round, generation.rounds(self.plan)))
        adjusts = self.plan.adjusts
        arrays = self._packed(run)
        batch = self._first_batch(run)
        latest: Any = np.stack(outlook, -1)
        while generations and np.any(running := outlook.status == Status.RUNNING):
            stretch = min(
                max(int(np.max(outlook.guaranteed_generations * running)), 1), generations
            )
            for _ in range(stretch):
                before = latest
                for evaluate, go_on in rounds:
                    evaluated = evaluate(arrays if adjusts else None, batch)[1]
                    arrays, (batch, latest) = go_on(arrays, batch, evaluated, before)
            generations -= stretch
            outlook = _on_host(latest)
            self._record["stepped"] = self._record.get("stepped", 0) + stretch
        run, outlook = self._unpacked(arrays, latest)
        self._proposed = run, batch
        return run, outlook
