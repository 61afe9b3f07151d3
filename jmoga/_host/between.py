"""Small programs for what a host run does between its steps."""

from jax import Array

from jmoga._core.programs import compiled
from jmoga._engine.plan.plan import Plan
from jmoga._engine.search import generation
from jmoga._engine.search.generation import FIRST
from jmoga._problem.compiled import repaired


def _seeds(plan: Plan, draw: Array, spent: Array, size: int) -> Array:
    return generation.key_words(plan.redrawn(draw), spent, size)[:, 0]


first = compiled(lambda plan, draw: FIRST.adjust(plan, None, FIRST.breed(plan.redrawn(draw), None)))
repair = compiled(repaired)
legal = compiled(lambda plan, x: plan.problem.domain.legal(x))
with_retests = compiled(generation.with_retests)
seeds = compiled(_seeds, static_argnums=3)
