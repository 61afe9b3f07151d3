"""The default's survival: by front, and in the last one by hypervolume."""

import functools
import itertools
import operator

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota
from jmoga._kernels.contributions import hypervolume_worth
from jmoga._kernels.sorting import places_of_integers, standings
from jmoga._kernels.thinning import Worth, best_fronts

_FLANKED_WEIGHT = 3.0
# A converged front needs about five. More go to long chains of neighbours, early in a run.
_ROUNDS = 5


def _worth(size: int, points: Array, mask: Array) -> Worth:
    """Hypervolume, with a member between two children counting for more.

    Greedy removal would drop it first even where it is the best placed of the three.
    """
    worth = hypervolume_worth(points, mask)

    def weighted(alive: Array) -> tuple[Array, list[Array]]:
        value, rivals = worth(alive)
        pairs = itertools.combinations([jnp.where(row < len(alive), row, 0) for row in rivals], 2)
        children = ((a >= size) & (b >= size) & (a != b) for a, b in pairs)
        flanked = functools.reduce(operator.or_, children, False) & (iota(len(alive)) < size)
        return jnp.where(flanked, _FLANKED_WEIGHT * value, value), rivals

    return weighted


def select_survivors(f: Array, violation: Array, size: int) -> tuple[Array, Array]:
    """For `size` members and then children: each row's place, of which the first `size` survive,
    and its grade, which is its front or else the order of its violation."""
    feasible = violation == 0
    kept, ranks = best_fronts(f, feasible, size, functools.partial(_worth, size), _ROUNDS)
    grade = jnp.where(kept, ranks, len(f) + jnp.where(feasible, 0, 1 + standings(violation)))
    return places_of_integers(grade, 2 * len(f) + 1), grade
