"""Bit-string variation. Each variable's bits sit in one int32, the first bit highest.

Populations store values, not bits. Parents are encoded when they mate, and a variable whose code
survives keeps its exact value, so start points and repaired points need not lie on the grid.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import float_dtype, iota, is_traced
from jmoga._core.random import Stream
from jmoga._problem.domain import Domain

MAX_BITS = 30


def _steps(domain: Domain) -> Array:
    return jnp.asarray(domain.discrete(domain.upper - domain.lower, 0)).astype(jnp.int32)


def check_widths(domain: Domain) -> None:
    if not is_traced(domain) and domain.has("integer"):
        integer = domain.layout.columns("integer")
        too_wide = integer & ((domain.upper - domain.lower)[0] >= 2**MAX_BITS)
        if too_wide.any():
            column = np.flatnonzero(too_wide)[0]
            raise ValueError(
                f"variable {domain.layout.names()[column]} has more values than BinaryCoded's "
                f"limit of {MAX_BITS} bits; use RealCoded"
            )


def widths(domain: Domain, bits: int) -> Array:
    """Bits `(1, d)` of each variable: a discrete one has as few as hold its values."""
    return domain.discrete(
        32 - lax.clz(_steps(domain)), jnp.full((1, domain.size), bits, jnp.int32)
    )


def encode(domain: Domain, x: Array, bits: int, gray: bool) -> Array:
    top = 2**bits - 1
    level = domain.discrete(x - domain.lower, domain.to_unit(x) * top)
    code = jnp.clip(jnp.round(level).astype(jnp.int32), 0, (1 << widths(domain, bits)) - 1)
    return code ^ (code >> 1) if gray else code


def decode(domain: Domain, code: Array, bits: int, gray: bool) -> Array:
    if gray:
        for shift in (1, 2, 4, 8, 16):
            code = code ^ (code >> shift)
    steps = _steps(domain)
    dtype = float_dtype()
    # Spare codes of a discrete variable fold back from its upper end.
    folded = jnp.where(code > steps, 2 * steps + 1 - code, code).astype(dtype)
    return domain.discrete(
        domain.lower + folded, domain.from_unit(code.astype(dtype) / (2**bits - 1))
    )


def one_point(
    stream: Stream, width: Array, own: Array, mate: Array, pair: Array, rate: Any
) -> Array:
    """The head of `own` with the tail of `mate`. Rows with the same `pair` number share a cut."""
    ends = jnp.cumsum(width, axis=1, dtype=jnp.int32)
    places = (ends[0, -1] - 1).astype(float_dtype())
    cut = 1 + (stream.uniform_rows("cut", pair, 1) * places).astype(jnp.int32)
    tail = (1 << jnp.clip(ends - cut, 0, width)) - 1
    crossed = stream.uniform_rows("pairs", pair, 1) < rate
    return jnp.where(crossed, (own & ~tail) | (mate & tail), own)


def bit_flip(stream: Stream, width: Array, code: Array, rate: Any, most_bits: int) -> Array:
    flipped = stream.uniform("flips", (most_bits, *code.shape)) < rate
    flips = jnp.sum(jnp.where(flipped, 1 << iota(most_bits)[:, None, None], 0), 0, dtype=jnp.int32)
    return code ^ (flips & ((1 << width) - 1))
