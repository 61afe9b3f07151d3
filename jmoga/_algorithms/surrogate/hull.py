"""Keeps candidates in the plane of the known points, where a repair has put them all in one.

Across that plane the model has seen nothing, and so promises anything.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jmoga._core.random import Stream
from jmoga._kernels.regression import solve, times
from jmoga._problem.domain import Domain

_THIN = 1e-5  # a direction's share of the variance, below which the points do not span it
_PASSES = 3  # of projecting onto the plane and then into the bounds
_NEAR = 0.002  # to the plane, on the variables' range
_LEAVING = 0.1  # of the generations: with no repair, as among known points, one step ends the plane


def onto_hull(
    stream: Stream, domain: Domain, known: Array, mask: Array
) -> Callable[[Array], tuple[Array, Array]]:
    """A function that moves the reals of rows, and says how far the bounds kept each away.

    Nothing moves where the masked rows span every direction.
    """
    if not domain.has("real", "log"):
        return lambda x: (x, jnp.zeros_like(x[:, 0]))
    free = domain.discrete(False, domain.upper > domain.lower)
    unit = jnp.where(mask[:, None] & free, domain.to_unit(known), 0)
    centre = jnp.mean(unit, axis=0, keepdims=True, where=mask[:, None])
    offsets = jnp.where(mask[:, None], unit - centre, 0)
    ridge = jnp.eye(domain.size, dtype=unit.dtype) * _THIN * jnp.sum(offsets**2) / domain.size
    across = solve(times(offsets.T, offsets) + ridge, jnp.where(free, ridge, 0))
    flat = (jnp.trace(across) > 0.9) & (stream.uniform("in the plane", ()) > _LEAVING)

    def away(unit: Array) -> Array:
        return jnp.where(flat, times(jnp.where(free, unit - centre, 0), across), 0)

    def moved(x: Array) -> tuple[Array, Array]:
        unit = domain.to_unit(x)
        for _ in range(_PASSES):
            unit = jnp.clip(unit - away(unit), 0, 1)
        beyond = jnp.maximum(jnp.linalg.norm(away(unit), axis=1) - _NEAR, 0)
        return jnp.where(flat & free, domain.from_unit(unit), x), beyond

    return moved
