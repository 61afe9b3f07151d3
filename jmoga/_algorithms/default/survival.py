"""The default's survival: by front, and in the last one by hypervolume."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import nonnegative_key
from jmoga._kernels.best_fronts import best_fronts
from jmoga._kernels.sorting import places_of_integers


class Survival(NamedTuple):
    """For each of the members, and then of the children."""

    place: Array  # in the new order, where survivors come first
    rank_key: Array  # the front, or else the order of violation
    worth: Array  # within the front that was thinned; negative for an outlier


def _in_float32(violation: Array) -> Array:
    """It stays above 0, and finite if it was."""
    limits = jnp.finfo(jnp.float32)
    within = jnp.clip(violation, float(limits.tiny), float(limits.max))
    return jnp.where(violation < jnp.inf, within, jnp.inf).astype(jnp.float32)


def select_survivors(
    f: Array, violation: Array, size: int, widest_ranges: Array, goals: Array | None = None
) -> Survival:
    """Among `size` members and then their children. `outliers` explains `widest_ranges`."""
    feasible = violation == 0
    kept, ranks, worth = best_fronts(f, feasible, size, widest_ranges, goals)
    # A positive float32, read as an integer, keeps its order and leaves room for the fronts.
    order = nonnegative_key(jnp.where(feasible, 0, _in_float32(violation)))
    rank_key = jnp.where(kept, ranks, len(f) + order)
    return Survival(places_of_integers(rank_key, 2**31), rank_key, worth)
