"""Moves for yes/no variables."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default.parts import Mating, Move
from jmoga._core.arrays import count
from jmoga._core.random import Stream
from jmoga._problem.domain import Domain


def two_valued(domain: Domain) -> Array:
    return domain.where(("integer", "choice"), domain.upper - domain.lower == 1, False)


def _some(stream: Stream, name: str, mask: Array, wanted: Array) -> Array:
    """`wanted` of each row's marked columns, in a run from a random one on."""
    total = count(mask, axis=1)[:, None]
    turn = jnp.cumsum(mask, axis=1, dtype=jnp.int32) + stream.integers(name, total.shape, total)
    return mask & (turn % jnp.maximum(total, 1) < wanted)


class UniformCrossover(Move):
    def __call__(self, mating: Mating) -> Array:
        return jnp.where(
            mating.stream.uniform("uniform", mating.parent.shape) < 0.5, mating.mate, mating.parent
        )


class Exchange(Move):
    """Turns one yes off and one on, or if `guided`, a random share of those that the mate has not.

    The share is `linear` times a fraction, plus `squared` times its square.
    """

    guided: Any = True
    linear: Any = 0.0
    squared: Any = 0.0

    def __call__(self, mating: Mating) -> Array:
        stream = mating.stream
        domain = mating.domain
        x = mating.parent
        two = two_valued(mating.domain)
        # A mate with nothing to give leaves an exchange with any variable.
        more, fewer = (
            jnp.any(two & side, 1, keepdims=True) for side in (x > mating.mate, x < mating.mate)
        )
        gives = self.guided & more & fewer
        unit = stream.uniform("share", (len(x), 1))
        open_ = two & (~gives | (x != mating.mate))
        on = open_ & (x > domain.lower)
        off = open_ & (x == domain.lower)
        share = jnp.where(gives, self.linear * unit + self.squared * unit**2, 0)
        most = jnp.minimum(count(on, axis=1), count(off, axis=1))[:, None]
        wanted = jnp.minimum(1 + (share * most.astype(share.dtype)).astype(jnp.int32), most)
        flipped = _some(stream, "leaving", on, wanted) | _some(stream, "entering", off, wanted)
        return jnp.where(flipped, domain.lower + domain.upper - x, x)
