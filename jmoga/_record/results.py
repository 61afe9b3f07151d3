"""A host run's result, built from its record in the same way whether it is live or loaded."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoga._core.struct import replace
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population
from jmoga._record.record import Record, front_of
from jmoga._results.result import Result


def with_record(
    record: Record,
    finish: Callable[[Population | None], Result],
    run: Any,
    layout: Layout,
    repeats: bool,
) -> Result:
    """`finish` takes rows that return, as start points do, where nothing dominates them.

    Those are the calls that have ended within a generation, unless they are noisy draws. Without
    `repeats`, they are also the discrete points that the algorithm has lost and cannot find again.
    """
    members, late = run.state.population._bare(), record.late()
    parts = [None if repeats or layout.columns("real", "log").any() else record.best()]
    if late is not None and members.samples is None and late.valid.any():
        parts.append(late[front_of(late)])
    parts = [
        part._bare()[np.linspace(0, part.size - 1, members.size).astype(int)]
        for part in parts
        if part is not None
    ]

    def joined(like: Any, *leaves: Any) -> Any:
        return np.concatenate(leaves).astype(like.dtype)

    starts = [] if run.starts is None else [run.starts._bare()]
    result = finish(jax.tree.map(joined, members, *starts, *parts) if parts else None)
    if late is not None:
        spent, failed = np.int32(late.size), np.sum(~late.valid, dtype=np.int32)
        result = replace(
            result, evaluations=result.evaluations + spent, failures=result.failures + failed
        )
    return record.explaining(result)
