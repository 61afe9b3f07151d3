"""Measures of a front's quality, on an `(n, m)` array of objectives, all minimised.

They work under jit and vmap. A row that `mask` leaves out, or that holds a NaN, takes no part; the
same goes for NaN rows of a reference front.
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
from jmoga.indicators._hypervolume import hypervolume, hypervolume_estimate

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
]
