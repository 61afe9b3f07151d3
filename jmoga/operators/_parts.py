"""The built-in algorithms' parts, with checks and without their assumptions."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.selection import mating
from jmoga._algorithms.selection.constraints import Constraints, FeasibleFirst
from jmoga._core import arrays, checks
from jmoga._core.random import Stream
from jmoga._core.types import ArrayLike, KeyLike
from jmoga._kernels.crowding import best_first
from jmoga._kernels.sorting import true_first
from jmoga._problem.population import Population


def _compared(population: Population, constraints: Any) -> tuple[Array, Array]:
    checks.instance("population", population, Population, "state.population or offspring")
    return (constraints or FeasibleFirst())._compared(population)


def join(*populations: Population) -> Population:
    """Puts populations together.

    Args:
        populations: Any number of them, such as the members and the offspring.

    Returns:
        Their rows, one after another.
    """
    return arrays.join(*populations)


def dominates(a: Population, b: Population, constraints: Constraints | None = None) -> Array:
    """Compares two populations row by row.

    Args:
        a: A population.
        b: One of the same size.
        constraints: How constraints are handled, such as the algorithm's own `self.constraints`; by
            default `FeasibleFirst()`.

    Returns:
        A mask of the rows of `a` that dominate the same row of `b`. Any valid row dominates a
        failed one.
    """
    (f, violation), (other_f, other_violation) = (_compared(each, constraints) for each in (a, b))
    return mating.beats(f.T, violation, other_f.T, other_violation)


def survivors(
    population: Population, size: int, constraints: Constraints | None = None
) -> Population:
    """NSGA-II's survival: by non-dominated front, and then by crowding distance.

    Args:
        population: The rows to choose from.
        size: How many to keep.
        constraints: How constraints are handled, such as the algorithm's own `self.constraints`; by
            default `FeasibleFirst()`.

    Returns:
        The best `size` rows, best first.
    """
    compared = _compared(population, constraints)
    size = checks.whole("size", size, 1, population.size)
    return arrays.take(population, best_first(*compared, size)[:size])


def tournament(
    key: KeyLike, population: Population, size: int, score: ArrayLike | None = None
) -> Array:
    """Picks parents by binary tournaments among the valid rows.

    Args:
        key: A JAX key, such as `step.key`.
        population: The rows to pick from. It may have empty ones.
        size: How many winners. An odd number gets one more, so that they pair up for
            `Algorithm.breed`.
        score: One number for each row, of which the lower wins. By default the earlier row wins,
            which suits the order of `survivors`.

    Returns:
        The winners' indices.
    """
    score = arrays.iota(population.size) if score is None else jnp.asarray(score)
    if score.shape != (population.size,):
        raise ValueError(f"score must have one number per row, got the shape {score.shape}")
    order = true_first(population.valid)
    stream = Stream.from_key(key).fold_in(0)
    winners = mating.tournament(
        stream,
        checks.whole("size", size),
        population.valid,
        lambda a, b: score[order[a]] < score[order[b]],
    )
    return order[winners]
