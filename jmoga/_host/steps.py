"""The generation's steps, each compiled by itself, for a loop that runs in Python."""

from typing import Any

import jax.numpy as jnp

from jmoga._core.fusion import apart
from jmoga._core.programs import compiled
from jmoga._core.struct import replace
from jmoga._plan.plan import Plan
from jmoga._plan.run import Run
from jmoga._problem.compiled import repaired
from jmoga._problem.outputs import Outputs, to_population
from jmoga._search import generation
from jmoga._search.generation import CHILDREN


def _outlook(plan: Plan, run: Run) -> Any:
    return jnp.stack(
        [generation.status(plan, run), generation.vacancies(plan, run), run.generation]
    )


def _absorb(
    plan: Plan, run: Run, x: Any, outputs: Outputs, spared: Any, take_in: Any
) -> tuple[Run, Any, Any]:
    """The new run, its outlook, and usually its children, which saves the next round a call.

    `spared` of the failed rows were never evaluated, and are not counted.
    """
    run = take_in(plan, run, to_population(plan.problem, x, outputs))
    run = replace(run, evaluations=run.evaluations - spared, failures=run.failures - spared)
    if plan.algorithm._traits.refills or len(x) != plan.size + plan.retests:
        return run, _outlook(plan, run), None
    # Apart, they are rounded as `propose` rounds them when a run is resumed.
    children = apart(CHILDREN.propose, plan, run)
    return run, _outlook(plan, run), children


def _seeds(plan: Plan, spent: Any, size: int) -> Any:
    return generation.key_words(plan, spent, size)[:, 0]


empty_run = compiled(generation.empty_run)
propose = compiled(lambda plan, run, turn: turn.propose(plan, run), static_argnums=2)
repair = compiled(repaired)
legal = compiled(lambda problem, x: problem.domain.legal(x))
with_retests = compiled(generation.with_retests)
seeds = compiled(_seeds, static_argnums=2)
absorb = compiled(_absorb, static_argnums=5)
outlook = compiled(_outlook)
