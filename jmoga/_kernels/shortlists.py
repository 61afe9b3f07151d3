"""Each point's nearest rivals from one pass over the pairs, for all rounds of thinning.

The rivals are dealt into a few hands, like cards, and the pass keeps the nearest of each hand. When
a rival is dropped, the next is taken from the other hands. That misses the true next one if it was
in the same hand, and the point then seems to be worth more than it is, and stays. The opposite
error would leave a hole in the front.

A rival is kept as a key: a positive float32 whose lowest bits are replaced by the rival's number.
Read as integers, the least key then also names its rival, and a CPU takes many such minima at once.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import pad_last, round_up, rows
from jmoga._core.fusion import in_one_loop, materialize

_VECTOR = 16  # a hand is a whole number of vectors long, since leftovers go one at a time
NO_RIVAL = 0x7F000000  # a key above all others, and still a finite float


def number_bits(size: int) -> int:
    """A mask of the bits of a key that hold a number from 0 to `size`."""
    return (1 << size.bit_length()) - 1


def as_keys(values: Array, numbers: Array, size: int) -> Array:
    bits = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    return bits & ~number_bits(size) | numbers


def value_of(keys: Array, size: int) -> Array:
    return lax.bitcast_convert_type(keys & ~number_bits(size), jnp.float32)


def dealt(rivals: Array, n_hands: int, fill: Any) -> Array:
    """`(..., n)` as `(..., hands, 1, n / hands)`, ready to broadcast against `(n, 1)` points."""
    padded = pad_last(rivals, round_up(rivals.shape[-1], _VECTOR * n_hands), fill)
    hands = padded.reshape(*rivals.shape[:-1], -1, n_hands).swapaxes(-1, -2)
    # Only a flat array is sure to be stored hand by hand, which the pass needs to be vectorised.
    return materialize(hands.ravel()).reshape(hands.shape)[..., None, :]


def nearest_alive(shortlists: Array, alive: Array) -> Array:
    """Of each point's keys, `(..., hands, n)`, the least whose rival is `alive`, or `NO_RIVAL`."""
    # Whole words in one long loop are what a CPU can gather several at a time.
    floors = materialize(
        pad_last(jnp.where(alive, 0, jnp.int32(NO_RIVAL)), number_bits(len(alive)) + 1, NO_RIVAL)
    )

    def unless_gone(keys: Array) -> Array:
        return jnp.maximum(keys, rows(floors, keys & number_bits(len(alive))))

    keys = in_one_loop(unless_gone, shortlists)
    return functools.reduce(jnp.minimum, list(jnp.moveaxis(keys, -2, 0)), jnp.int32(NO_RIVAL))
