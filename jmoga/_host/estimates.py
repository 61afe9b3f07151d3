"""Carries what is known of noisy designs from one algorithm's rows to another's."""

from typing import Any

import jax
import numpy as np

from jmoga._core.struct import replace
from jmoga._core.types import HostArray
from jmoga._problem.outputs import Outputs, minimised
from jmoga._problem.population import Population
from jmoga._problem.problem import Problem
from jmoga._storage.record import forms
from jmoga._storage.record.trials import points_of


def _matching(held: Population, x: Any) -> tuple[Any, Any]:
    """For each row of `x`, the row of `held` with its design; and a mask of those that have one."""
    valid = np.asarray(held.violation) < np.inf
    rows = {point: row for row, point in enumerate(points_of(held.x)) if valid[row]}
    found = np.array([rows.get(point, -1) for point in points_of(x)])
    return found, found >= 0


def _merged(old: Any, rows: HostArray, mask: HostArray, new: Any) -> Any:
    merged = np.array(new)
    merged[mask] = np.asarray(old)[rows[mask]]
    return merged


def in_place_of_draws(
    problem: Problem, held: Population, x: HostArray, outputs: Outputs
) -> Outputs:
    """The outputs, with each draw that succeeded replaced by its design's estimate in `held`."""
    rows, mask = _matching(held, x)
    mask &= forms.succeeded(outputs)
    names = ("objectives", "inequalities", "equalities") if outputs.constrained else ("objectives",)
    draws = minimised(problem, outputs)
    parts = {name: _merged(getattr(held, name), rows, mask, getattr(draws, name)) for name in names}
    return minimised(problem, replace(draws, **parts))


def taken_over(held: Population, points: Population) -> Population:
    """The points, with the estimates and the draws that `held` has of their designs."""
    rows, mask = _matching(held, points.x)
    mask &= np.asarray(points.violation) < np.inf
    names = ("objectives", "violation", "inequalities", "equalities", "samples")

    def merged(old: Any, new: Any) -> Any:
        return _merged(old, rows, mask, new)

    parts = {
        name: jax.tree.map(merged, getattr(held, name), getattr(points, name)) for name in names
    }
    return replace(points, **parts)
