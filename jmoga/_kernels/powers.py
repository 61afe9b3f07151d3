"""Powers for SBX and mutation. XLA's `pow` is not vectorised on a CPU, and `exp` and `log` spend
half their time on arguments that never occur here."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Chebyshev interpolants, highest power first: of log2(1 + m) / m for 1 + m within a factor of
# sqrt(2) of 1, and of (2**m - 1) / m for m within 0.5 of 0.
_LOG = (
    -0.142759734,
    0.232652579,
    -0.249271822,
    0.287288882,
    -0.360225182,
    0.480916708,
    -0.721352931,
    1.44269499,
)
_EXP = (0.000154531629, 0.00133908634, 0.00961808256, 0.0555035711, 0.240226508, 0.693147188)
_ROOT_OF_A_HALF = int(np.float32(0.5**0.5).view(np.int32))


def _times_polynomial(m: Array, coefficients: tuple[float, ...]) -> Array:
    first, *rest = map(np.float32, coefficients)
    return functools.reduce(lambda done, c: lax.mul(lax.add(done, c), m), rest, lax.mul(m, first))


def power(base: Array, exponent: Any) -> Array:
    """For a positive base, infinity included, and a result that is not huge."""
    if base.dtype != np.float32:
        return jnp.exp(exponent * jnp.log(base))
    bits = lax.bitcast_convert_type(base, np.int32)
    octave = (bits - _ROOT_OF_A_HALF) >> 23
    rest = lax.bitcast_convert_type(bits - (octave << 23), np.float32) - 1
    logarithm = exponent * (octave.astype(np.float32) + _times_polynomial(rest, _LOG))
    logarithm = jnp.where(logarithm > -120, logarithm, -120)
    octave = lax.floor(logarithm + 0.5)
    bits = lax.bitcast_convert_type(1 + _times_polynomial(logarithm - octave, _EXP), np.int32)
    return lax.bitcast_convert_type(bits + (octave.astype(np.int32) << 23), np.float32)
