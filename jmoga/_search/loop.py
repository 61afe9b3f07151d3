"""The compiled loop: ask, evaluate, tell, stop."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jmoga._core.arrays import iota, round_up, rows
from jmoga._core.struct import replace
from jmoga._gradients.descent import polish
from jmoga._problem.evaluate import evaluate, is_constrained, output_shapes
from jmoga._problem.population import Population
from jmoga._results.result import Status
from jmoga._search import generation as runs
from jmoga._search.generation import Run
from jmoga._search.plan import Plan


def _evaluate(plan: Plan, x: Array) -> Population:
    if plan.devices is None:
        return evaluate(plan.problem, x)

    def share(problem: Any, x: Array) -> Population:
        return lax.all_gather(evaluate(problem, x), "devices", tiled=True)

    whole, mesh = PartitionSpec(), Mesh(np.array(plan.devices), ("devices",))
    specs = (whole, PartitionSpec("devices"))
    sharded = jax.shard_map(share, mesh=mesh, in_specs=specs, out_specs=whole, check_vma=False)
    padded = rows(x, jnp.minimum(iota(round_up(len(x), len(plan.devices))), len(x) - 1))
    return jax.tree.map(lambda leaf: leaf[: len(x)], sharded(plan.problem, padded))


def _evaluate_first_rows(plan: Plan, x: Array, wanted: Array, blank: Population) -> Population:
    """Evaluates exactly `wanted` rows, in blocks of about sqrt(n) and then singly."""

    def evaluate_block(size: int, index: Array, done: Population) -> Population:
        part = _evaluate(plan, lax.dynamic_slice_in_dim(x, index * size, size))
        return jax.tree.map(
            lambda leaf, new: lax.dynamic_update_slice_in_dim(leaf, new, index * size, 0),
            done,
            part,
        )

    block = math.isqrt(len(x))
    whole_blocks = wanted // block
    done = lax.fori_loop(
        jnp.int32(0), whole_blocks, functools.partial(evaluate_block, block), blank
    )
    return lax.fori_loop(whole_blocks * block, wanted, functools.partial(evaluate_block, 1), done)


def _generation(plan: Plan, run: Run) -> Run:
    if plan.algorithm._refills:
        x, wanted = runs.propose_refill(plan, run), runs.vacancies(plan, run)
        newcomers = _evaluate_first_rows(plan, x, wanted, run.state.population.blank(len(x)))
        run = runs.absorb_refill(plan, run, newcomers)
    x = runs.propose(plan, run)
    if plan.gradients is not None:
        x, spent = polish(plan.problem, plan.gradients, run.generation, x, run.state.population)
        run = replace(run, gradient_evaluations=run.gradient_evaluations + spent)
    return runs.absorb(plan, run, _evaluate(plan, x))


@jax.jit
def start(plan: Plan) -> Run:
    """The run before the loop. Start points are evaluated here, as their number is their own."""
    constrained = is_constrained(output_shapes(plan.problem, plan.first_size))
    x = runs.propose_first(plan)
    run = runs.empty_run(plan, jax.eval_shape(evaluate, plan.problem, x), constrained)
    return run if plan.starts is None else runs.absorb_first(plan, run, _evaluate(plan, x))


@jax.jit
def advance(plan: Plan, run: Run, steps: Array) -> tuple[Run, Array]:
    """Up to `steps` more generations, and the status after them."""

    def going(carry: tuple[Run, Array]) -> Array:
        return (carry[1] < steps) & (runs.status(plan, carry[0]) == int(Status.RUNNING))

    def step(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        return _generation(plan, carry[0]), carry[1] + 1

    run, _ = lax.while_loop(going, step, (run, jnp.int32(0)))
    return run, runs.status(plan, run)


finish = jax.jit(runs.finish)
