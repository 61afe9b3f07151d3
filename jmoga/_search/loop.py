"""The compiled loop, which evaluates each round with the problem's own function."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jmoga._core import checks
from jmoga._core.arrays import iota, is_traced, round_up, take
from jmoga._core.programs import compiled
from jmoga._core.struct import replace
from jmoga._plan.plan import Plan
from jmoga._plan.run import Run
from jmoga._problem.compiled import blank_rows, measure, repaired
from jmoga._problem.population import Population
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import generation, outcome
from jmoga._search.generation import CHILDREN, FIRST, REFILL, Round

Batch = tuple[Array, ...]  # the rows, and for a stochastic function their keys


def _measure(plan: Plan, batch: Batch) -> Population:
    if plan.devices is None:
        return measure(plan.problem, *batch)

    def share(problem: Any, batch: Batch) -> Population:
        return lax.all_gather(measure(problem, *batch), "devices", tiled=True)

    whole, mesh, size = PartitionSpec(), Mesh(np.array(plan.devices), ("devices",)), len(batch[0])
    specs = (whole, PartitionSpec("devices"))
    sharded = jax.shard_map(share, mesh=mesh, in_specs=specs, out_specs=whole, check_vma=False)
    padded = take(batch, jnp.minimum(iota(round_up(size, len(plan.devices))), size - 1))
    return sharded(plan.problem, padded)[:size]


def _measure_first_rows(plan: Plan, batch: Batch, wanted: Array) -> Population:
    """Evaluates exactly `wanted` rows, in blocks of about sqrt(n) and then singly."""

    def measure_block(size: int, index: Array, done: Population) -> Population:
        part = tuple(lax.dynamic_slice_in_dim(leaf, index * size, size) for leaf in batch)
        return jax.tree.map(
            lambda leaf, new: lax.dynamic_update_slice_in_dim(leaf, new, index * size, 0),
            done,
            _measure(plan, part),
        )

    block, done = (
        plan.refill_block,
        blank_rows(plan.problem, plan.problem.output_shapes(), plan.size),
    )
    whole_blocks = wanted // block
    done = lax.fori_loop(jnp.int32(0), whole_blocks, functools.partial(measure_block, block), done)
    return lax.fori_loop(whole_blocks * block, wanted, functools.partial(measure_block, 1), done)


def candidates(plan: Plan, run: Run, turn: Round) -> tuple[Array, Array]:
    """A round's rows to evaluate, and where their repair succeeded."""
    x, usable = repaired(plan.problem, turn.propose(plan, run))
    return (x, usable) if turn is REFILL else generation.with_retests(plan, run, x, usable)


def _play(plan: Plan, run: Run, turn: Round) -> Run:
    x, usable = candidates(plan, run, turn)
    batch: Batch = (x,)
    if plan.problem.stochastic:
        batch = (x, generation.key_words(plan, run.evaluations, len(x)))
    if turn is REFILL:
        evaluated = _measure_first_rows(plan, batch, generation.vacancies(plan, run))
    else:
        evaluated = _measure(plan, batch)
    return turn.absorb(plan, run, evaluated.only(usable) if plan.problem.repair else evaluated)


@compiled
def start(plan: Plan) -> Run:
    """The run before the loop. A first generation of another size is evaluated here."""
    run = generation.empty_run(plan, plan.problem.output_shapes())
    return _play(plan, run, FIRST) if plan.first_size > plan.size else run


@compiled
def advance(plan: Plan, run: Run, steps: Array) -> tuple[Run, Array]:
    """Up to `steps` more generations, and the status after them."""

    def going(carry: tuple[Run, Array]) -> Array:
        return (carry[1] < steps) & (generation.status(plan, carry[0]) == int(Status.RUNNING))

    def step(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        run = _play(plan, carry[0], REFILL) if plan.algorithm._traits.refills else carry[0]
        return _play(plan, run, CHILDREN), carry[1] + 1

    run, _ = lax.while_loop(going, step, (run, jnp.int32(0)))
    return run, generation.status(plan, run)


_finish = compiled(outcome.finish)


def finish(plan: Plan, run: Run, halt: Any) -> Result:
    """It needs none of the function's data, wherever they lie."""
    bare = replace(plan, problem=replace(plan.problem, function={}, repair={}), devices=None)
    bare = replace(bare, history={}, starts=None)
    return _finish(
        bare if plan.devices is None or is_traced(bare) else jax.device_get(bare), run, halt
    )


def finish_shapes(plan: Plan, run: Run) -> Result:
    return _finish.eval_shape(plan, run, np.int32(0))


def whole_run(plan: Plan) -> Result:
    run = advance(plan, start(plan), np.int32(checks.MAX_COUNT))[0]
    return finish(plan, run, np.int32(Status.RUNNING))
