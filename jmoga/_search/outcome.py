"""From what a run holds to what it returns."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota, join, take
from jmoga._kernels.sorting import order_of_integers
from jmoga._problem.population import Population
from jmoga._results.result import Result
from jmoga._search import noise
from jmoga._survival.thinning import front_mask


def reported(held: Population) -> tuple[Population, Array]:
    """The rows as a result shows them, and the mask of the front."""
    if held.samples is None:
        mask = front_mask(held.objectives, held.violation)
    else:
        held, mask = noise.reported(held)
    return held._bare(), mask


def _restore_starts(population: Population, starts: Population) -> Population:
    """Start points that nothing dominates take the places of rows that are not on the front."""
    pool = join(population, starts)
    best, own = front_mask(pool.objectives, pool.violation), iota(pool.size) < population.size
    priority = jnp.where(best, 0, jnp.where(own & pool.valid, 1, 2))
    return take(pool.only(best | own), order_of_integers(priority, 3)[: population.size])


def result_of(run: Any, status: Array, dropped: Array, **labels: Any) -> Result:
    """`labels` are the result's static fields, but for the size of the population."""
    population = run.state.population._bare()
    if run.starts is not None:
        population = _restore_starts(population, run.starts._bare())
    held = population if run.archive is None else join(population, run.archive._bare())
    points, mask = reported(held)
    names = labels.pop("objective_names") or [f"f{i}" for i in range(points.objectives.shape[1])]
    return Result(
        _points=points,
        mask=mask,
        generations=run.generation,
        evaluations=run.evaluations,
        gradient_evaluations=run.gradient_evaluations,
        failures=run.failures,
        dropped=dropped,
        _history=run.history,
        _status=status,
        _population_size=population.size,
        objective_names=tuple(names),
        **labels,
    )
