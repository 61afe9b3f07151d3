"""The default's survival: by front, and in the last one by hypervolume."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoga._kernels.best_fronts import best_fronts
from jmoga._kernels.sorting import places_of_integers, standings


class Survival(NamedTuple):
    """For each of the members, and then of the children."""

    place: Array  # in the new order, where survivors come first
    grade: Array  # the front, or else the order of violation
    worth: Array  # within the front that was thinned; negative for an outlier


def select_survivors(
    f: Array, violation: Array, size: int, widest: Array, goals: Array | None = None
) -> Survival:
    """Among `size` members and then their children. For `widest`, see `outliers.remoteness`."""
    feasible = violation == 0
    kept, ranks, worth = best_fronts(f, feasible, size, widest, goals)
    grade = jnp.where(kept, ranks, len(f) + jnp.where(feasible, 0, 1 + standings(violation)))
    return Survival(places_of_integers(grade, 2 * len(f) + 1), grade, worth)
