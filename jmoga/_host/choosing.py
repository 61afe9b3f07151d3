"""The algorithms that a plain Python function gets when none is named.

A small budget goes to the model. A larger one begins in the same way, and then the usual default
takes over the evaluated points.
"""

from typing import Any

from jmoga._algorithms.default.indicator_ga import IndicatorGA
from jmoga._algorithms.surrogate.surrogate_ga import SurrogateGA
from jmoga._core import checks, thresholds
from jmoga._engine.plan.options import RunOptions
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Problem

SMALL_BUDGET = thresholds.SURROGATE_HANDS_OVER.least - 1
# The model takes about 20 s. A function with a large budget or less time is too cheap for that.
LEAST_SECONDS = 300
_USUAL_SIZE = 5
_USUAL = IndicatorGA()


def _budget(options: RunOptions) -> int | None:
    """None if it is in generations, which were meant for a whole population."""
    if options.generations is not None:
        return None
    given = options.evaluations
    return checks.MAX_COUNT if given is None else checks.whole("evaluations", given)


def _model(problem: Problem, budget: int, workers: int | None) -> SurrogateGA:
    budget = min(budget, SMALL_BUDGET) // (2 if problem.stochastic else 1)
    if workers is not None and workers > 1:
        return SurrogateGA(max(min(workers * max(4 // workers, 1), budget // 2), 1))
    # Only whole generations run, so the size that leaves least of the budget unspent.
    sizes = (_USUAL_SIZE, 4, 6, 7)
    return SurrogateGA(min(sizes, key=lambda size: budget % size) if budget > 30 else 1)


def first_algorithm(
    problem: Problem, options: RunOptions, workers: int | None
) -> SurrogateGA | None:
    """None for the usual default."""
    budget = _budget(options)
    seconds = options.time_limit
    n_variables = Layout.of(problem.space).size
    if budget is None or thresholds.NO_SURROGATE_VARIABLES.reached_by(n_variables):
        return None
    if options.evaluations is None:
        costly = seconds is not None and seconds >= LEAST_SECONDS
    else:
        has_time = seconds is None or seconds >= LEAST_SECONDS
        costly = has_time and not thresholds.NO_SURROGATE_BUDGET.reached_by(budget)
    small = budget <= SMALL_BUDGET
    return _model(problem, budget, workers) if small or (costly and problem.host) else None


def last_algorithm(current: Any, options: RunOptions) -> IndicatorGA | None:
    """The one that will take over from a chosen algorithm, if any will."""
    large = (_budget(options) or 0) > SMALL_BUDGET
    return _USUAL if large and isinstance(current, SurrogateGA) else None


def for_more_workers(
    problem: Problem, current: Any, options: RunOptions, spent: int, workers: int | None
) -> SurrogateGA | None:
    if not isinstance(current, SurrogateGA) or (workers or 0) <= current.population_size:
        return None
    spare = min(_budget(options) or 0, SMALL_BUDGET) - spent
    wider = _model(problem, max(spare, 0), workers)
    return wider if wider.population_size > current.population_size else None


def for_whole_run(problem: Problem, options: RunOptions) -> SurrogateGA | None:
    """None where the run ends with the usual default, however it begins."""
    first = first_algorithm(problem, options, None)
    return None if last_algorithm(first, options) else first
