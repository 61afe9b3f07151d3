"""Measures of a front's quality.

`f` is a result, a front, or an `(n, m)` array of objectives. A result or a front counts its
feasible points, and knows its signs. An array is minimised, except where `maximize`, one flag or
one per objective, says otherwise. Reference points and fronts are in the same signs as `f`.

All but `scores` work under jit, vmap and grad. A row that `mask` leaves out, or that holds a NaN,
takes no part; the same goes for NaN rows of a reference front. Outside a transformation, NumPy
input is computed in float64 and gives NumPy values.
"""

from jmoga.indicators._distances import (
    additive_epsilon,
    convergence,
    diversity,
    diversity_variance,
    gd,
    igd,
    igd_plus,
    pooled_front,
)
from jmoga.indicators._estimate import hypervolume_estimate
from jmoga.indicators._hypervolume import hypervolume
from jmoga.indicators._scores import scores

__all__ = [
    "additive_epsilon",
    "convergence",
    "diversity",
    "diversity_variance",
    "gd",
    "hypervolume",
    "hypervolume_estimate",
    "igd",
    "igd_plus",
    "pooled_front",
    "scores",
]
