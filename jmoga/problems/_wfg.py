"""Huband, Hingston, Barone and While's WFG problems (2006)."""

import dataclasses
from types import ModuleType
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks
from jmoga._core.types import AnyArray, HostArray
from jmoga._problem.problem import Problem
from jmoga._problem.variables import Real
from jmoga.problems import _fronts
from jmoga.problems._benchmark import N_OBJECTIVES, Benchmark, documented, products, sizes
from jmoga.problems._dtlz import sphere_front

_OPTIMUM = 0.35
_NOT_A_LINE = (
    "from 3 objectives on, WFG3 has optimal points off the intended line (Ishibuchi et al., 2016), "
    "and no formula covers them"
)
_EXACT_OPTIMUM = (
    "rounding lets a variable hit its optimum exactly, which the power of 0.02 rewards far beyond "
    "any point near it, so results are better than in float64"
)


def _linear_shift(y: Array) -> Array:
    return jnp.where(y > _OPTIMUM, (y - _OPTIMUM) / (1 - _OPTIMUM), (_OPTIMUM - y) / _OPTIMUM)


def _deceptive_shift(y: Array) -> Array:
    corners = [0, _OPTIMUM - 0.001, _OPTIMUM, _OPTIMUM + 0.001, 1]
    return jnp.interp(y, jnp.array(corners), jnp.array([0.05, 1, 0, 1, 0.05]))


def _multimodal_shift(y: Array, hill: float) -> Array:
    offset = _linear_shift(y) / 2
    return (2 * jnp.sin(61 * np.pi * offset) ** 2 + 4 * hill * offset**2) / (hill + 2)


def _flat_bias(y: Array) -> Array:
    return jnp.interp(y, jnp.array([0, 0.75, 0.85, 1]), jnp.array([0, 0.8, 0.8, 1]))


def _dependent_bias(y: Array, others: Array) -> Array:
    return y ** jnp.interp(others, jnp.array([0, 0.5, 1]), jnp.array([0.02, 1, 50]))


def _means_before(y: Array) -> Array:
    """The mean of the values before each one, from the second on."""
    return jnp.cumsum(y)[:-1] / jnp.arange(1, len(y), dtype=y.dtype)


def _means_after(y: Array) -> Array:
    return _means_before(y[::-1])[::-1]


def _mean(y: Array) -> Array:
    return jnp.mean(y, axis=-1)


def _entangled(y: Array) -> Array:
    """The non-separable reduction of the last axis, at full degree."""
    size = y.shape[-1]
    half = (size + 1) // 2
    total = jnp.sum(y, axis=-1) + jnp.sum(jnp.abs(y[..., :, None] - y[..., None, :]), axis=(-2, -1))
    return total / (half * (1 + 2 * size - 2 * half))


def _transformed(y: Array, number: int, k: int, decimals: int | None) -> tuple[Array, Array]:
    """The position and the distance values, before their last reduction."""
    if number == 4:
        y = _multimodal_shift(y, 10)
    elif number == 5:
        y = _deceptive_shift(y)
    elif number == 7:
        y = y.at[:k].set(_dependent_bias(y[:k], _means_after(y)[:k]))
    elif number == 8:
        y = y.at[k:].set(_dependent_bias(y[k:], _means_before(y)[k - 1 :]))
    elif number == 9:
        y = y.at[:-1].set(_dependent_bias(y[:-1], _means_after(y)))
        return _deceptive_shift(y[:k]), _multimodal_shift(y[k:], 95)
    position = y[:k]
    distance = y[k:] if number in (4, 5) else _linear_shift(y[k:])
    if number == 1:
        distance = _flat_bias(distance)
        return position**0.02, (jnp.round(distance, decimals) if decimals else distance) ** 0.02
    return position, _entangled(distance.reshape(-1, 2)) if number in (2, 3) else distance


def _last_shape(first: AnyArray, number: int, library: ModuleType = np) -> AnyArray:
    if number == 1:
        return 1 - first + library.sin(10 * np.pi * first) / (10 * np.pi)
    return 1 - first * library.cos(5 * np.pi * first) ** 2


def _shape(position: AnyArray, number: int, library: ModuleType) -> AnyArray:
    sine = library.sin(position * np.pi / 2)
    cosine = library.sin((1 - position) * np.pi / 2)
    if number > 3:
        return products(sine, cosine, library)
    if number == 3:
        return products(position, 1 - position, library)
    convex = products(1 - cosine, 1 - sine, library)[..., :-1]
    return library.concatenate([convex, _last_shape(position[..., :1], number, library)], axis=-1)


def _evaluate(x: Array, number: int, m: int, k: int, decimals: int | None = None) -> Array:
    upper = 2 * jnp.arange(1, len(x) + 1, dtype=x.dtype)
    position, distance = _transformed(jnp.minimum(x / upper, 1), number, k, decimals)
    position = position.reshape(m - 1, -1)
    if number == 1:
        weights = upper[:k].reshape(m - 1, -1)
        position = jnp.sum(position * weights, axis=1) / jnp.sum(weights, axis=1)
        distance = jnp.sum(distance * upper[k:]) / jnp.sum(upper[k:])
    else:
        reduce = _entangled if number in (6, 9) else _mean
        position = reduce(position)
        distance = reduce(distance)
    if number == 3:
        position = position.at[1:].set(distance * (position[1:] - 0.5) + 0.5)
    return distance + 2 * jnp.arange(1, m + 1, dtype=x.dtype) * _shape(
        jnp.clip(position, 0, 1), number, jnp
    )


def evaluate_rounded(x: Array, number: int, m: int, k: int) -> Array:
    """As CEC 2017 had WFG1: rounded before the power of 0.02, so that its optimum can be hit."""
    return _evaluate(x, number, m, k, decimals=6)


def _convex_position(weights: HostArray) -> HostArray:
    """Positions whose convex shape shares each pair of factors as the weights on a simplex do."""
    remaining = np.cumsum(weights, axis=1)[:, ::-1]
    share = remaining[:, 1:] / np.maximum(remaining[:, :-1], 1e-300)
    # The factors u = 1 - cos and v = 1 - sin meet (1 - u)^2 + (1 - v)^2 = 1.
    both = (1 - np.sqrt(2 * share * (1 - share))) / (share**2 + (1 - share) ** 2)
    return np.arccos(np.clip(1 - both * share, 0, 1)) * 2 / np.pi


def _front(size: int, number: int, m: int, k: int) -> HostArray:
    scales = 2 * np.arange(1, m + 1)
    if number > 3:
        return scales * sphere_front(size, m)
    if number == 3:
        line = np.column_stack([np.linspace(0, 1, size), np.full((size, m - 2), 0.5)])
        return scales * _shape(line, number, np)

    def objectives(weights: HostArray) -> Any:
        position = _convex_position(weights)
        if number == 2:
            position[:, 0] = _fronts.record_lows(lambda x: _last_shape(x, 2), position[:, 0])
        return np.maximum(scales * _shape(position, number, np), 0)

    return _fronts.over_simplex(objectives, m, size)


class _Wfg(Protocol):
    def __call__(
        self,
        n_objectives: int = 3,
        n_variables: int | None = None,
        *,
        n_position: int | None = None,
    ) -> Problem: ...


def _family(number: int, summary: str) -> _Wfg:
    def build(
        n_objectives: int = 3, n_variables: int | None = None, *, n_position: int | None = None
    ) -> Problem:
        groups = checks.whole("n_objectives", n_objectives, 2) - 1
        k = max(4, 2 * groups) if n_position is None else checks.whole("n_position", n_position)
        m, size = sizes(n_objectives, n_variables, k, 20)
        if k % groups:
            raise ValueError(
                f"n_position must be a multiple of n_objectives - 1 = {groups}, got {k}"
            )
        if number in (2, 3) and (size - k) % 2:
            raise ValueError(
                f"wfg{number} needs an even n_variables - n_position, got {size} - {k}"
            )
        checks.fits("n_variables", 64 * size, "use fewer variables")
        benchmark = Benchmark(_evaluate, _front, (number, m, k))
        if number == 1:
            benchmark = dataclasses.replace(benchmark, in_float32=_EXACT_OPTIMUM)
        if number == 3 and m > 2:
            benchmark = dataclasses.replace(benchmark, front=_NOT_A_LINE, conventional=_front)
        return Problem(benchmark, Real(0, 2 * np.arange(1, size + 1)))

    return documented(
        build,
        f"wfg{number}",
        summary,
        n_objectives=N_OBJECTIVES,
        n_variables="The number of all variables; by default n_position + 20.",
        n_position="How many of them set the place on the front, which WFG calls k. It is a "
        "multiple of n_objectives - 1, and by default max(4, 2 * (n_objectives - 1)).",
    )


wfg1 = _family(1, "A mixed front, with flat regions and a strong bias.")
wfg2 = _family(2, "A convex front in pieces, with linked variables.")
wfg3 = _family(3, "A linear, degenerate front, with linked variables.")
wfg4 = _family(4, "A concave front behind many local ones.")
wfg5 = _family(5, "A concave front with deceptive optima.")
wfg6 = _family(6, "A concave front, with linked variables.")
wfg7 = _family(7, "A concave front whose position depends on the distance variables.")
wfg8 = _family(8, "A concave front whose distance depends on the position variables.")
wfg9 = _family(9, "A concave front that is deceptive, multimodal and linked.")
