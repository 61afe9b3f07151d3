"""A result's rows as the input of something else: another run, or one table."""

from typing import Any

import numpy as np

from jmoga._engine.results import storage
from jmoga._engine.results.result import Result
from jmoga._engine.results.solutions import Solutions
from jmoga._engine.results.status import Status
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population


def as_result(solutions: Solutions) -> Result:
    """A result that holds these solutions, and has spent nothing."""
    if not len(solutions):
        raise ValueError("there are no solutions")
    counters: Any = [np.int32(0)] * 5
    fields: dict[str, Any] = {"_history": {}, "_status": np.int32(Status.GENERATIONS)}
    return Result(  # type: ignore[misc]
        solutions._points._bare(),
        np.ones(len(solutions), bool),  # type: ignore[arg-type]
        *counters,
        _layout=solutions._layout,
        _maximize=tuple((solutions._signs < 0).tolist()),
        _host=solutions._host,
        _population_size=len(solutions),
        objective_names=solutions.objective_names,
        algorithm="",
        **fields,
    )


def same_variables(one: Layout, other: Layout) -> bool:
    """Also where one was loaded from a file, which keeps unusual options as their text."""
    return one.slots == other.slots or storage.slots_of(one) == storage.slots_of(other)


def require_same_variables(layout: Layout, other: Layout, name: str) -> None:
    if not same_variables(layout, other):
        raise ValueError(
            f"{name} is from a space with other variables or options: {layout.difference(other)}"
        )


def rows_for(layout: Layout, result: Result, name: str) -> Population:
    """The rows of one run, after checking that they belong to this space."""
    if result.shape:
        raise ValueError(
            f"{name} must be one run, but is a batch of {result.shape}; index or vmap it"
        )
    require_same_variables(layout, result._layout, name)
    return result._points


def stacked_columns(runs: list[Result]) -> dict[str, Any]:
    """The runs' fronts as one table, with a first column that numbers them."""
    tables = [run._solutions(np.asarray(run.mask))._written() for run in runs]
    heading = "run"
    while heading in tables[0]:
        heading += "_"
    numbers = np.repeat(range(len(runs)), [np.count_nonzero(run.mask) for run in runs])
    return {heading: numbers} | {
        name: np.concatenate([t[name] for t in tables]) for name in tables[0]
    }
