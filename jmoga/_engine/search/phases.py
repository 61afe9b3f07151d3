"""A round as three phases: propose, evaluate and absorb.

The first and the last hold none of the problem's code, so all problems of the same shapes share
them. `stepper.py` compiles the middle one by itself, and `loop.py` puts all three in one loop.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jmoga._core.arrays import iota, round_up, take
from jmoga._core.fusion import without_inlining
from jmoga._core.struct import replace
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.search import generation
from jmoga._engine.search.generation import REFILL, Round
from jmoga._problem.compiled import exact_outputs, repaired
from jmoga._problem.layout import Layout, Slot
from jmoga._problem.outputs import Outputs, minimised, to_population
from jmoga._problem.variables import Options

# Rows to evaluate; where their repair succeeded; their keys; how many count. All but the first may
# be None.
Batch = tuple[Any, Any, Any, Any]


@functools.lru_cache(maxsize=64)
def _nameless(layout: Layout) -> Layout:
    """Only the kinds of the columns, and how many options each choice has."""
    slots: list[Slot] = []
    for (kind, n_options), group in itertools.groupby(
        layout.slots, lambda s: (s.kind, len(s.options))
    ):
        sizes = [slot.size for slot in group]
        for size in sizes if kind == "permutation" else [sum(sizes)]:
            slots.append(Slot("", kind, (size,), Options(range(n_options))))
    return Layout(jax.tree.structure(None), tuple(slots))


def shared(plan: Plan) -> Plan:
    """What `propose` and `absorb` need of a plan. Their objectives are all minimised."""
    domain = plan.problem.domain
    gradients = plan.gradients
    if not plan.algorithm.encoding._sees_variables:
        domain = replace(domain, layout=_nameless(domain.layout))
    labels = {"maximize": False, "objective_names": None, "host": False, "goals": None}
    problem = replace(plan.problem, domain=domain, function={}, repair={}, **labels)
    gradients = gradients and replace(gradients, optimizer=None)
    return replace(plan, problem=problem, gradients=gradients, devices=None)


def own(plan: Plan) -> Plan:
    """What `evaluate` needs of a plan: as a rule, only the problem."""
    if plan.adjusts:
        return plan
    unset: Any = None
    problem = replace(plan.problem, keeps_constraints=False, goals=None)
    return Plan(problem, unset, unset, unset, None, {}, None, 0, None, devices=plan.devices)


def in_own_call(phase: Callable[..., Any], turn: Round, *arguments: Any) -> Any:
    """A phase is then compiled alike, and so rounds alike, whether a run is stepped or fused."""
    return without_inlining(functools.partial(phase, turn=turn), *arguments)


def completed(plan: Plan, run: Run, turn: Round, x: Array) -> Batch:
    """From what the algorithm has bred to what the function gets."""
    x, usable = repaired(plan.problem, turn.adjust(plan, run, x))
    if turn is not REFILL:
        x, usable = generation.with_retests(plan, run, x, usable)
    words = generation.key_words(plan, run.evaluations, len(x)) if plan.problem.stochastic else None
    wanted = generation.vacancies(plan, run) if turn is REFILL else None
    return x, usable if plan.problem.repair else None, words, wanted


def propose(plan: Plan, run: Run, turn: Round) -> Batch:
    """Where the problem's code `adjusts` the candidates, `evaluate` completes them."""
    x = turn.breed(plan, run)
    return (x, None, None, None) if plan.adjusts else completed(plan, run, turn, x)


def _outputs(plan: Plan, x: Array, words: Array | None) -> Outputs:
    if plan.devices is None:
        return exact_outputs(plan.problem, x, words)

    def share(problem: Any, batch: Any) -> Outputs:
        return lax.all_gather(exact_outputs(problem, *batch), "devices", tiled=True)

    whole = PartitionSpec()
    mesh = Mesh(np.array(plan.devices), ("devices",))
    specs = (whole, PartitionSpec("devices"))
    sharded = jax.shard_map(share, mesh=mesh, in_specs=specs, out_specs=whole, check_vma=False)
    padded = take((x, words), jnp.minimum(iota(round_up(len(x), len(plan.devices))), len(x) - 1))
    return jax.tree.map(lambda leaf: leaf[: len(x)], sharded(plan.problem, padded))


def _first_outputs(plan: Plan, x: Array, words: Array | None, wanted: Array) -> Outputs:
    """Evaluates exactly `wanted` rows, in blocks of about sqrt(n) and then singly."""

    def evaluate_block(size: int, index: Array, done: Outputs) -> Outputs:
        part = jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, index * size, size), (x, words))
        return jax.tree.map(
            lambda leaf, new: lax.dynamic_update_slice_in_dim(leaf, new, index * size, 0),
            done,
            _outputs(plan, *part),
        )

    block = math.isqrt(len(x))
    done = plan.problem.output_shapes().zeros(len(x))
    whole_blocks = wanted // block
    done = lax.fori_loop(jnp.int32(0), whole_blocks, functools.partial(evaluate_block, block), done)
    return lax.fori_loop(whole_blocks * block, wanted, functools.partial(evaluate_block, 1), done)


def evaluate(plan: Plan, run: Run, batch: Batch, turn: Round) -> tuple[Any, Any, Outputs]:
    """The rows, where they are usable, and their outputs."""
    x, usable, words, wanted = completed(plan, run, turn, batch[0]) if plan.adjusts else batch
    x = generation.settled(x)
    outputs = _outputs(plan, x, words) if wanted is None else _first_outputs(plan, x, words, wanted)
    return x, usable, minimised(plan.problem, outputs)


def absorb(plan: Plan, run: Run, evaluated: tuple[Any, Any, Outputs], turn: Round) -> Run:
    x, usable, outputs = evaluated
    points = to_population(plan.problem, x, outputs)
    if plan.algorithm._traits.models:  # a known point outside the bounds keeps only its outputs
        inside = plan.problem.domain.holds(x)
        points = replace(points, violation=jnp.where(inside, points.violation, jnp.inf))
    return turn.absorb(plan, run, points if usable is None else points.only(usable))


class Outlook(NamedTuple):
    status: Any
    vacancies: Any
    generation: Any
    guaranteed_generations: Any  # generations that the run will make, whatever they find


def outlook(plan: Plan, run: Run) -> Array:
    """An `Outlook` as one array."""
    rules = plan.rules
    cost = plan.size + plan.retests
    guaranteed_generations = jnp.minimum(
        rules.generations - run.generation,
        (rules.evaluations - run.evaluations)
        // (cost + plan.size * plan.algorithm._traits.refills),
    )
    status = generation.status(plan, run)
    vacancies = generation.vacancies(plan, run)
    return jnp.stack(
        [
            status,
            vacancies,
            run.generation,
            guaranteed_generations * int(generation.has_only_a_budget(plan, run)),
        ]
    )
