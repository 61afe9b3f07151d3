"""Scores the points that a search returns, with a float64 function that is not jmoga's.

A search can gain from the rounding of the function that it was given, so that function must not
judge it.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jmoga

EQUALITY_TOLERANCE = 1e-3  # jmoga's default
ROUNDING = 1e-5  # a point that float32 found on a constraint may miss it by this much in float64


class Values(NamedTuple):
    """A function's outputs along the last axis. Objectives are minimised."""

    objectives: Any
    inequalities: Any = None  # at most 0
    equalities: Any = None


@dataclasses.dataclass(frozen=True)
class Judge:
    """A test problem. `values(x, library)` takes points along the last axis, and `np` or `jnp`."""

    values: Callable[..., Values]
    space: Any

    @property
    def bounds(self):
        """Of a space of numbers, as two arrays."""
        shape = self.space.shape or np.broadcast(self.space.lower, self.space.upper).shape
        return np.broadcast_to(self.space.lower, shape), np.broadcast_to(self.space.upper, shape)

    def feasible_objectives(self, x):
        """Of those rows of `x` that meet the constraints."""
        x = np.asarray(x)
        objectives, inequalities, equalities = self.values(
            x if x.dtype.kind == "i" else x.astype(float), np
        )
        feasible = np.isfinite(objectives).all(axis=1)
        if inequalities is not None:
            feasible &= (inequalities <= ROUNDING).all(axis=1)
        if equalities is not None:
            feasible &= (np.abs(equalities) <= EQUALITY_TOLERANCE + ROUNDING).all(axis=1)
        return np.asarray(objectives, float)[feasible]

    def front_of(self, result):
        """The objectives of the points that a jmoga run offers as its feasible front."""
        x = np.asarray(result.x)
        offered = np.asarray(result.mask & (result.violation == 0))
        return self.feasible_objectives(x[offered] if offered.any() else x)[: offered.sum()]

    def problem(self, host=False):
        """The same function for jmoga: compiled in float32, or in NumPy on the host."""

        def function(x):
            found = self.values(x, np if host else jnp)
            limits = {"le_zero": found.inequalities, "eq_zero": found.equalities}
            given = {kind: values for kind, values in limits.items() if values is not None}
            return jmoga.Evaluation(found.objectives, **given)

        return jmoga.Problem(function, self.space, host=host, vectorized=host)


def from_pymoo(problem):
    """It runs in NumPy only."""

    def values(x, library):
        rows = np.clip(np.asarray(x, float), problem.xl, problem.xu)
        with np.errstate(divide="ignore", invalid="ignore"):
            objectives, inequalities = problem.evaluate(rows, return_values_of=["F", "G"])
        return Values(objectives, inequalities if problem.n_ieq_constr else None)

    return Judge(values, jmoga.Real(problem.xl, problem.xu))
