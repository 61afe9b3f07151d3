"""Problems of yes/no variables and of orders. `seed` picks the random instance."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core import checks
from jmoga._core.types import HostArray
from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.variables import Integer, Permutation
from jmoga.problems._benchmark import Benchmark, instance
from jmoga.problems._fronts import along_curve

_HARD = "no solver finds it in reasonable time; pool several long runs with indicators.pooled_front"


def _items(size: int, seed: int) -> tuple[Any, Any, Any]:
    values, weights = np.random.RandomState(seed).randint(10, 101, (2, 2, size))
    return values, weights, weights.sum(axis=1) // 2


def _knapsack(x: Array, size: int, seed: int) -> Evaluation:
    values, weights, capacity = (jnp.asarray(part, x.dtype) for part in _items(size, seed))
    totals, loads = (jnp.sum(table * x[None], axis=1) for table in (values, weights))
    return Evaluation(totals, le_zero=loads - capacity)


def _knapsack_front(count: int, size: int, seed: int) -> Any:
    """The linear relaxation's front is convex, so weighted sums find its corners."""
    from scipy.optimize import linprog

    values, weights, capacity = _items(size, seed)
    shares = np.linspace(1e-6, 1 - 1e-6, 101)
    loads = (linprog(-(values.T @ [w, 1 - w]), weights, capacity, bounds=(0, 1)).x for w in shares)
    first, second = np.array([values @ x for x in loads]).T
    dense = np.linspace(first[0], first[-1], 20_000)
    return -along_curve(-np.column_stack([dense, np.interp(dense, first, second)]), count)


def knapsack(n_variables: int = 100, seed: int = 0) -> Problem:
    """Two values to maximise within two capacities, each half of all the items' weight.

    Its `true_front` is that of the linear relaxation, which no load exceeds.

    Args:
        n_variables: The number of items; by default 100.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    size, seed = instance(n_variables, seed)
    benchmark = Benchmark(_knapsack, _knapsack_front, (size, seed))
    return Problem(benchmark, Integer(0, 1, shape=size), maximize=True)


@functools.lru_cache(maxsize=4)
def _maps(size: int, seed: int) -> HostArray:
    """Two tables of distances between random places in the unit square."""
    places = np.random.RandomState(seed).rand(2, size, 2)
    return np.linalg.norm(places[:, :, None] - places[:, None], axis=3)


def _subset(x: Array, size: int, seed: int) -> Evaluation:
    chosen = x.astype(float)
    price = np.random.RandomState(seed + 1).rand(size)
    distances = jnp.where(x[None] > 0, jnp.asarray(_maps(size, seed)[0]), 2**0.5)
    objectives = [jnp.sum(jnp.asarray(price) * chosen), jnp.mean(jnp.min(distances, axis=1))]
    return Evaluation(objectives, eq_zero=jnp.sum(x) - (size + 9) // 10)


def subset_selection(n_variables: int = 100, seed: int = 0) -> Problem:
    """Exactly a tenth of the sites: their price, against the mean distance to the nearest one.

    Args:
        n_variables: The number of sites; by default 100.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    size, seed = instance(n_variables, seed)
    benchmark = Benchmark(_subset, _HARD, (size, seed))
    return Problem(benchmark, Integer(0, 1, shape=size), objective_names=("price", "distance"))


def _tour(x: Array, size: int, seed: int) -> Array:
    return jnp.sum(jnp.asarray(_maps(size, seed))[:, x, jnp.roll(x, 1)], axis=1)


def tour(n_variables: int = 40, seed: int = 0) -> Problem:
    """A round trip through cities, measured on two different maps.

    Args:
        n_variables: The number of cities; by default 40.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    size, seed = instance(n_variables, seed)
    return Problem(Benchmark(_tour, _HARD, (size, seed)), Permutation(size))


def _flow_shop(x: Array, size: int, seed: int, n_machines: int) -> list[Array]:
    def run_machine(arrival: Array, work: Array) -> tuple[Array, None]:
        busy = jnp.cumsum(work)
        return busy + lax.cummax(arrival - busy + work), None

    work = jnp.asarray(np.random.RandomState(seed).randint(1, 100, (n_machines, size)))[:, x]
    done = lax.scan(run_machine, jnp.zeros_like(work[0]), work)[0]
    return [done[-1], jnp.sum(done)]


def flow_shop(n_variables: int = 20, n_machines: int = 10, seed: int = 0) -> Problem:
    """The order of jobs that all pass the same machines: makespan against total flow time.

    Args:
        n_variables: The number of jobs; by default 20.
        n_machines: The number of machines; by default 10.
        seed: Picks the random instance; by default 0.

    Returns:
        The problem.
    """
    size, seed = instance(n_variables, seed)
    settings = (size, seed, checks.whole("n_machines", n_machines, 1, 1000))
    names = ("makespan", "flow_time")
    return Problem(Benchmark(_flow_shop, _HARD, settings), Permutation(size), objective_names=names)
