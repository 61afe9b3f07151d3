"""The fused loop: a run's phases and the problem's function as one program."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core import checks
from jmoga._core.arrays import is_traced
from jmoga._core.programs import compiled
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import generation, outcome, phases
from jmoga._engine.search.generation import FIRST, Round


def _play(plan: Plan, run: Run, turn: Round) -> Run:
    shared = phases.shared(plan)
    call = phases.in_own_call
    batch = call(phases.propose, turn, shared, run)
    evaluated = call(phases.evaluate, turn, phases.own(plan), run if plan.adjusts else None, batch)
    return call(phases.absorb, turn, shared, run, evaluated)


@compiled
def start(plan: Plan) -> Run:
    """The run before the loop. A first generation of another size is evaluated here."""
    run = generation.empty_run(phases.shared(plan), plan.problem.output_shapes())
    return _play(plan, run, FIRST) if plan.first_size > plan.size else run


@functools.partial(compiled, slow=True)
def advance(plan: Plan, run: Run, generations: Array) -> tuple[Run, Array]:
    """Up to so many more `generations`, and the status after them."""

    def going(carry: tuple[Run, Array]) -> Array:
        return (carry[1] < generations) & (generation.status(plan, carry[0]) == int(Status.RUNNING))

    def one_generation(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        play = functools.partial(_play, plan)
        return functools.reduce(play, generation.rounds(plan), carry[0]), carry[1] + 1

    run, _ = lax.while_loop(going, one_generation, (run, jnp.int32(0)))
    return run, generation.status(plan, run)


_finish = compiled(outcome.finish)


def finish(plan: Plan, run: Run, halt: Any) -> Result:
    """It needs none of the function's data, wherever they lie."""
    bare = replace(phases.shared(plan), history={}, starts=None)
    bare = bare if plan.devices is None or is_traced(bare) else jax.device_get(bare)
    return outcome.labelled(_finish(bare, run, halt), plan)


def whole_run(plan: Plan) -> Result:
    run = advance(plan, start(plan), np.int32(checks.MAX_COUNT))[0]
    return finish(plan, run, np.int32(Status.RUNNING))
