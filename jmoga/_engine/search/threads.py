"""A small run is faster on one of a CPU's threads: another takes tens of microseconds to wake."""

import math
from typing import Any

import jax

from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._problem.compiled import ONE
from jmoga._problem.tracing import jaxprs

# In any one operation of a small run.
_MOST_VALUES = 2**15
_MOST_PAIRS = 2**19


def _largest_array(jaxpr: Any) -> int:
    variables = (v for _, step in jaxprs.steps(jaxpr) for v in (*step.invars, *step.outvars))
    return max((math.prod(getattr(v.aval, "shape", ())) for v in variables), default=0)


def is_small(plan: Plan, run: Run, size: int) -> bool:
    """Of as much as the plan holds: the phases, the function of `size` rows, or both."""
    if plan.history or plan.gradients is not None or plan.devices is not None:
        return False
    held = jax.tree.leaves((run.state, run.archive))
    values = [leaf.size for leaf in held]
    for batch, each in (*plan.problem.function.items(), *plan.problem.repair.items()):
        values.append(_largest_array(each.program.jaxpr) * (size if batch == ONE else 1))
    rows = size + max(leaf.shape[0] for leaf in held if leaf.ndim)
    m = run.state.population.objectives.shape[1]
    linear = plan.algorithm is None or m <= plan.algorithm._traits.sweeps_up_to
    return max(values) <= _MOST_VALUES and (linear or rows**2 <= _MOST_PAIRS)
