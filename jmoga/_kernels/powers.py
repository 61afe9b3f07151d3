"""Powers for SBX and mutation. XLA's `pow` is not vectorised on a CPU, and `exp` and `log` spend
half their time on arguments that never occur here."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.fusion import in_one_loop
from jmoga._core.random import Stream, fraction
from jmoga._core.types import Number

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


def power(base: Array, exponent: Number) -> Array:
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


def spread_factor(word: Array, reach: Array, eta: Number) -> Array:
    """SBX's beta from a random word, for a bound at `reach` times half the parents' gap."""

    def chance(word: Array, reach: Array) -> Array:
        return fraction(word) * (2 - power(reach, -(eta + 1)))

    def spread(scaled: Array) -> Array:
        exponent = jnp.where(scaled <= 1, 1, -1) / (eta + 1)
        return power(jnp.where(scaled <= 1, scaled, 2 - scaled), exponent)

    # In one loop, the second power would wait for the first.
    return in_one_loop(spread, in_one_loop(chance, word, reach))


def mutation_step(stream: Stream, unit: Array, eta: Number) -> Array:
    """Polynomial mutation's signed share of the range, for values at `unit` of that range."""

    def chance(unit: Array) -> Array:
        draw = stream.uniform("step", unit.shape)
        behind = jnp.where(draw < 0.5, 1 - unit, unit)
        tail = 1 - jnp.abs(2 * draw - 1)
        inner = tail + (1 - tail) * power(jnp.where(behind > 1e-30, behind, 1e-30), eta + 1)
        return jnp.copysign(inner, draw - 0.5)

    def share(chance: Array) -> Array:
        return jnp.copysign(1 - power(jnp.abs(chance), 1 / (eta + 1)), chance)

    return in_one_loop(share, in_one_loop(chance, unit))
