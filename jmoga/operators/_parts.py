"""The built-in algorithms' parts, with checks and without their assumptions."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.selection import mating
from jmoga._algorithms.selection.constraints import FeasibleFirst
from jmoga._core import arrays, checks
from jmoga._core.random import Stream
from jmoga._kernels.crowding import best_first
from jmoga._kernels.sorting import true_first
from jmoga._problem.population import Population


def _compared(population: Population, constraints: Any) -> tuple[Array, Array]:
    checks.instance("population", population, Population, "state.population or offspring")
    return (constraints or FeasibleFirst())._compared(population)


def join(*populations: Population) -> Population:
    """The rows of several populations, one after another."""
    return arrays.join(*populations)


def dominates(a: Population, b: Population, constraints: Any = None) -> Array:
    """Marks each row of `a` that dominates the same row of `b`. Any row dominates a failed one."""
    (f, violation), (other_f, other_violation) = (_compared(each, constraints) for each in (a, b))
    return mating.beats(f.T, violation, other_f.T, other_violation)


def survivors(population: Population, size: int, constraints: Any = None) -> Population:
    """The best `size` rows, best first: by front, then by crowding distance, as in NSGA-II."""
    compared = _compared(population, constraints)
    size = checks.whole("size", size, 1, population.size)
    return arrays.take(population, best_first(*compared, size)[:size])


def tournament(key: Any, population: Population, size: int, score: Any = None) -> Array:
    """The indices of `size` winners of binary tournaments among the valid rows.

    The lower `score` wins, or without one the earlier row, which suits the order of `survivors`.
    An odd `size` gets one more, so that the winners pair up for `Algorithm.breed`.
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
