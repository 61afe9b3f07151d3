"""A cubic radial basis with a polynomial tail, through all evaluated points at once."""

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count
from jmoga._core.struct import Struct
from jmoga._kernels.regression import solve, times
from jmoga._problem.domain import Domain, inverse

_SQUARES = 1e-3
_ONE_HOT_UP_TO = 32  # options; a longer list is treated as ordered


def features(domain: Domain, x: Array, scaled: Array | None = None) -> Array:
    """Rows as places in a cube of side 1 around 0. A choice's options are equally far apart."""
    # An empty row holds zeros, which have no logarithm.
    parts = []
    layout = domain.layout
    if scaled is None:
        scaled = domain.to_unit(domain.where(("log",), jnp.where(x > 0, x, domain.lower), x))
    for (slot, values), (_, unit) in zip(layout.split(x), layout.split(scaled), strict=True):
        if slot.kind == "choice" and 2 < len(slot.options) <= _ONE_HOT_UP_TO:
            unit = 0.5 + 0.5 * jax.nn.one_hot(
                values.astype(jnp.int32), len(slot.options), dtype=x.dtype
            )
        if slot.kind == "permutation":
            unit = inverse(values.astype(jnp.int32)).astype(x.dtype) / slot.size
        parts.append(unit.reshape(len(x), -1) - 0.5)
    return jnp.concatenate(parts, axis=1)


def distances(a: Array, b: Array) -> Array:
    squared = jnp.sum(a**2, axis=1)[:, None] + jnp.sum(b**2, axis=1)[None] - 2 * times(a, b.T)
    return jnp.sqrt(jnp.maximum(squared, 1e-30))


def _tail(places: Array) -> Array:
    return jnp.concatenate([jnp.ones_like(places[:, :1]), places, places**2], axis=1)


class Model(Struct):
    centres: Array
    weights: Array  # of the centres, then of the tail; a column for each output

    @classmethod
    def through(cls, places: Array, values: Array, mask: Array, smoothing: float) -> "Model":
        """The masked rows must differ from each other."""
        used = mask.astype(places.dtype)
        width = places.shape[1]
        kernel = distances(places, places) ** 3 * used[:, None] * used[None]
        tail = _tail(places) * used[:, None]
        least = 1e-9 if places.dtype == jnp.float64 else 1e-4
        # The squares join once there are points enough; before, a penalty holds them at 0.
        squares = jnp.where(count(mask) > 2 * width + 6, _SQUARES, 1e6).astype(places.dtype)
        penalties = jnp.concatenate(
            [jnp.full(1 + width, 1e-5, places.dtype), jnp.full(width, squares)]
        )
        system = jnp.block(
            [
                [
                    kernel + jnp.diag(jnp.where(mask, least + smoothing, 1).astype(places.dtype)),
                    tail,
                ],
                [tail.T, -jnp.diag(penalties)],
            ]
        )
        wanted = jnp.pad(jnp.where(mask[:, None], values, 0), ((0, tail.shape[1]), (0, 0)))
        return cls(places, jnp.nan_to_num(solve(system, wanted), posinf=0, neginf=0))

    def __call__(self, places: Array) -> tuple[Array, Array]:
        """The predicted outputs, and the distance to each centre."""
        gaps = distances(places, self.centres)
        return times(jnp.concatenate([gaps**3, _tail(places)], axis=1), self.weights), gaps
