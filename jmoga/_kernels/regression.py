"""Linear systems, and models that learn a batch at a time. Products avoid a GPU's TF32."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jmoga._core.arrays import argmin, iota, rows

_MOST_ROWS = 512


def times(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def solve(matrix: Array, wanted: Array) -> Array:
    """On a CPU, lanes take turns; see `programs.must_run_alone`."""
    in_turns = sequential_vmap(jnp.linalg.solve)
    return lax.platform_dependent(matrix, wanted, cpu=in_turns, default=jnp.linalg.solve)


def refitted(model: Array, features: Array, targets: Array, mask: Array, ridge: float) -> Array:
    """The least change to the model that fits the masked rows, so what they do not show is kept."""
    features, targets, mask = (part[:_MOST_ROWS] for part in (features, targets, mask[:, None]))
    features = jnp.where(mask, features, 0)
    missed = jnp.where(mask, targets - times(features, model), 0)
    few = len(features) < len(model)
    gram = times(features, features.T) if few else times(features.T, features)
    gram += ridge * jnp.eye(len(gram), dtype=model.dtype)
    if few:
        change = times(features.T, solve(gram, missed))
    else:
        change = solve(gram, times(features.T, missed))
    return jnp.where(jnp.all(jnp.isfinite(model + change)), model + change, model)


def solve_small(matrix: Array, wanted: Array) -> Array:
    """Gauss-Jordan elimination with pivoting. A library's solver would split a CUDA graph."""
    size = len(matrix)

    def eliminate(column: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, solves = state
        values = rows(table.T, column)
        pivot = argmin(jnp.where(solves < 0, -jnp.abs(values), 1))
        row = rows(table, pivot)[None] / rows(values, pivot)
        own = iota(size) == pivot
        table = jnp.where(own[:, None], row, table - values[:, None] * row)
        return table, jnp.where(own, column, solves)

    start = jnp.concatenate([matrix, wanted[:, None]], axis=1), jnp.full(size, -1, jnp.int32)
    table, solves = lax.fori_loop(np.int32(0), np.int32(size), eliminate, start, unroll=size <= 4)
    return jnp.sum(jnp.where(solves[None] == iota(size)[:, None], table[None, :, -1], 0), axis=1)
