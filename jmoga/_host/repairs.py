"""The problem's repair, for a loop that runs in Python."""

import copy
from typing import Any

import numpy as np

from jmoga._core.arrays import round_up
from jmoga._core.types import HostArray
from jmoga._host import between
from jmoga._host.state import HostState
from jmoga._problem.compiled import CompiledProblem, compile_repair
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Problem, arguments


class Repair:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._layout = Layout.of(problem.space)
        self._compiled: dict[int, CompiledProblem] = {}  # by the number of rows

    def __call__(self, state: HostState, x: Any, size: int | None = None) -> tuple[Any, Any]:
        """The rows with the first `size` repaired, and where that succeeded."""
        x = np.array(x)
        usable = np.zeros(len(x), bool)
        if self._problem.repair is not None and not self._problem.host:
            if len(x) not in self._compiled:
                self._compiled[len(x)] = compile_repair(self._problem, [len(x)])
            x[:], usable[:] = map(np.asarray, between.repair(self._compiled[len(x)], x))
        elif self._problem.repair is not None:
            x[:size], usable[:size] = self._on_host(state, x[:size])
        else:
            usable[:] = True
        usable[size or len(x) :] = False
        return x, usable

    def _on_host(self, state: HostState, x: HostArray) -> tuple[Any, Any]:
        changed = self._called(x)
        plan = state.plan
        usable = np.all(np.isfinite(changed), axis=1)
        # One size of batch compiles once.
        shape = round_up(len(x), plan.size) // plan.size, plan.size, x.shape[1]
        blocks = np.resize(np.where(usable[:, None], changed, x), shape)
        legal = [state.compute(between.legal, block) for block in blocks]
        return np.concatenate(legal)[: len(x)], usable

    def _called(self, x: HostArray) -> HostArray:
        """The repair's rows, which may not be legal yet; NaN where it failed."""
        problem = self._problem
        layout = self._layout
        what = "repair's result"
        assert problem.repair is not None
        extra = arguments(problem)
        if problem.vectorized:
            return layout.from_host(problem.repair(layout.to_host(x, float), *extra), what)
        # It may reuse its buffer.
        points = [_copied(problem.repair(point, *extra)) for point in layout.points(x, float)]
        kept = [row for row, point in enumerate(points) if point is not None]
        rows = np.full(x.shape, np.nan)
        if kept:
            rows[kept] = layout.from_host(layout.stack([points[row] for row in kept], what), what)
        return rows


def _copied(point: Any) -> Any:
    """Its arrays and containers; an option stays the object that it is."""
    if type(point) is dict:
        return {name: _copied(part) for name, part in point.items()}
    if type(point) in (list, tuple):
        return type(point)(map(_copied, point))
    return copy.copy(point) if isinstance(point, np.ndarray) else point
