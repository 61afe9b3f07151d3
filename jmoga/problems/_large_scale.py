"""MaF14 and MaF15, after Cheng et al.'s LSMOP: each objective has its own group of variables."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga.problems._benchmark import products
from jmoga.problems._dtlz import sphere

Halves = tuple[int, ...]  # each objective's group is two blocks of this many variables


def _shares(m: int) -> Any:
    """Of the variables, for each objective: a run of the logistic map."""
    values = [0.1]
    for _ in range(m):
        values.append(3.8 * values[-1] * (1 - values[-1]))
    return np.array(values[1:]) / sum(values[1:])


def halves_for(m: int, n_variables: int | None) -> tuple[Halves, int]:
    """The blocks' sizes, and the number of variables.

    The competition rounded 20 m distance variables up to whole blocks. For any other number, the
    blocks are rounded down, as in later versions of the suite, and the last variables do nothing.
    """
    halves = np.ceil(np.round(_shares(m) * 20 * m) / 2).astype(int)
    size = m - 1 + 2 * int(halves.sum())
    if n_variables not in (None, size):
        halves = np.floor(_shares(m) * (n_variables - m + 1) / 2).astype(int)
        size = n_variables
    if halves.min() < 1:
        least = m - 1 + int(np.ceil(2 / _shares(m).min()))
        raise ValueError(f"n_variables, for {m} objectives, must be at least {least}, got {size}")
    return tuple(halves.tolist()), size


def _rastrigin(y: Array) -> Array:
    return jnp.sum(y**2 + 20 * jnp.sin(np.pi * y) ** 2)


def _rosenbrock(y: Array) -> Array:
    return jnp.sum(100 * (y[:, :-1] ** 2 - y[:, 1:]) ** 2 + (y[:, :-1] - 1) ** 2)


def _griewank(y: Array) -> Array:
    roots = jnp.sqrt(jnp.arange(1, y.shape[1] + 1, dtype=y.dtype))[None]
    return jnp.sum(y**2) / 4000 + jnp.sum(1 - jnp.prod(jnp.cos(y / roots), axis=1))


def _squares(y: Array) -> Array:
    return jnp.sum(y**2)


def _distances(
    x: Array, slopes: Any, halves: Halves, functions: tuple[Callable[[Array], Array], ...]
) -> Array:
    """One for each objective. Every variable's best value depends on the first position."""
    m = len(halves)
    linked = (jnp.asarray(1 + slopes, x.dtype) * x - 10 * x[0])[m - 1 :]
    groups = jnp.split(linked, 2 * np.cumsum(halves))[:m]
    return jnp.stack(
        [functions[i % 2](group.reshape(2, -1)) / len(group) for i, group in enumerate(groups)]
    )


def on_plane(x: Array, m: int, halves: Halves) -> Array:
    g = _distances(x, np.arange(1, len(x) + 1) / len(x), halves, (_rastrigin, _rosenbrock))
    return (1 + g) * products(x[: m - 1], 1 - x[: m - 1], jnp)


def on_inverted_sphere(x: Array, m: int, halves: Halves) -> Array:
    slopes = np.cos(np.arange(1, len(x) + 1) / len(x) * np.pi / 2)
    g = _distances(x, slopes, halves, (_griewank, _squares))
    return (1 + g + jnp.pad(g[1:], (0, 1))) * (1 - sphere(x[: m - 1], 0))
