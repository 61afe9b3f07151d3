"""A host run's result, built from its record in the same way whether it is live or loaded."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoga._problem.layout import Layout
from jmoga._problem.population import Population
from jmoga._record.record import Record
from jmoga._results.result import Result


def with_record(
    record: Record,
    finish: Callable[[Population | None], Result],
    members: Population,
    layout: Layout,
    repeats: bool,
) -> Result:
    """`finish` takes rows that return to the population where nothing dominates them.

    Without `repeats`, a discrete point that the algorithm has lost can return in no other way.
    """
    best: Any = None if repeats or layout.columns("real", "log").any() else record.best()
    if best is not None:
        best = best[np.linspace(0, best.size - 1, members.size).astype(int)]
        best = jax.tree.map(lambda a, like: a.astype(like.dtype), best, members._bare())
    return record.explaining(finish(best))
