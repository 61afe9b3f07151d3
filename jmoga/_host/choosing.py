"""The algorithm that a plain Python function gets when none is named."""

from typing import Any

from jmoga._algorithms.surrogate_ga import SurrogateGA
from jmoga._core import checks
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Problem

SMALL_BUDGET, MOST_VARIABLES = 500, 100


def for_budget(
    problem: Problem, options: dict[str, Any], workers: int | None
) -> SurrogateGA | None:
    """None for the usual default. A budget in generations was meant for a whole population."""
    if options.get("evaluations") is None or options.get("generations") is not None:
        return None
    budget = checks.whole("evaluations", options["evaluations"])
    if budget > SMALL_BUDGET or Layout.of(problem.space).size > MOST_VARIABLES:
        return None
    budget //= 2 if problem.stochastic else 1
    if workers is not None and workers > 1:
        return SurrogateGA(max(min(workers * max(4 // workers, 1), budget // 2), 1))
    # Only whole generations run, so the size that leaves least of the budget unspent.
    return SurrogateGA(min((5, 4, 6, 7), key=lambda size: budget % size) if budget > 30 else 1)
