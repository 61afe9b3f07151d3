"""Counter-based random numbers, seeded by a JAX key.

A draw is a keyed hash of its position. Unlike Threefry, which XLA runs as a loop on a CPU, the hash
fuses into the kernel that uses it, and it gives the same numbers on every JAX version and device.
"""

import hashlib
import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core.arrays import float_dtype, is_key, is_traced, raw, round_up
from jmoga._core.fusion import materialize, without_inlining
from jmoga._core.struct import Struct, static
from jmoga._core.types import PyTree

Shape = tuple[int, ...]


def mix(word: Array) -> Array:
    """Wellons' low-bias 32-bit permutation."""

    def folded(word: Array, shift: int) -> Array:
        return lax.bitwise_xor(word, lax.shift_right_logical(word, np.uint32(shift)))

    # In `lax`, which traces several times faster than operators do.
    word = lax.mul(folded(word, 16), np.uint32(0x7FEB352D))
    return folded(lax.mul(folded(word, 15), np.uint32(0x846CA68B)), 16)


def fraction(word: Array) -> Array:
    """Between 0 and 1. It leaves the low 9 bits for other uses."""
    return ((word >> 9).astype(jnp.int32).astype(float_dtype()) + 0.5) * 2.0**-23


def scaled_to(unit: Array, limit: Any) -> Array:
    """An index below `limit` from a fraction; faster than a remainder, but even only to 2**16."""
    index = (unit * jnp.asarray(limit, unit.dtype)).astype(jnp.int32)
    return jnp.minimum(index, jnp.maximum(limit - 1, 0))


def key_words(key: Any) -> Any:
    """The uint32 words of an int, a typed key or a raw key; `7` equals `jax.random.key(7)`."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        return jax.random.key_data(key)
    integer = dtype is not None and jnp.issubdtype(dtype, jnp.integer)
    if integer and key.ndim == 0 and is_traced(key):
        return jax.random.key_data(jax.random.key(key))
    if (integer and key.ndim == 0) or (isinstance(key, numbers.Integral) and dtype is None):
        if not 0 <= int(key) < 2**64:
            raise ValueError(f"key must be from 0 to 2**64 - 1, got {key}")
        return np.array(divmod(int(key), 2**32), np.uint32)
    if dtype == np.uint32 and key.shape[-1] in (2, 4):
        return key
    raise TypeError(f"key must be an int or a JAX key, got {key!r}")


def as_keys(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


class KeyWords(Struct):
    words: Array
    kind: Any = static()


def without_keys(tree: PyTree) -> PyTree:
    """JAX keys as plain words, which NumPy, a file or a batch's table can hold."""

    def plain(leaf: Any) -> PyTree:
        return KeyWords(raw(leaf), jax.random.key_impl(leaf)) if is_key(leaf) else leaf

    return jax.tree.map(plain, tree)


def with_keys(tree: PyTree) -> PyTree:
    def is_words(node: Any) -> bool:
        return isinstance(node, KeyWords)

    def typed(node: Any) -> Any:
        return jax.random.wrap_key_data(node.words, impl=node.kind) if is_words(node) else node

    return jax.tree.map(typed, tree, is_leaf=is_words)


class Stream(Struct):
    """Draws with different names are independent; the same name repeats the same numbers."""

    first: Array
    second: Array

    @classmethod
    def from_key(cls, key: Any) -> "Stream":
        words = key_words(key)
        if words.ndim != 1:
            raise ValueError("key must be a single key; for several, use minimize_batch or vmap")
        return cls.from_words(words)

    @classmethod
    def from_words(cls, words: Any) -> "Stream":
        if words.shape[-1] == 4:
            words = words[..., :2] + words[..., 2:] * np.uint32(2)
        return cls(words[..., 0], words[..., -1])

    def key_words(self, name: str, position: Array) -> Array:
        """The words of one JAX key per position. Different positions never share a first word."""
        position = position.astype(jnp.uint32)
        return jnp.stack([self._hash(f"{name} {part}", position) for part in (0, 1)], axis=-1)

    def key(self, name: str) -> Array:
        return as_keys(self.key_words(name, jnp.zeros((), jnp.uint32)))

    def fold_in(self, number: Any) -> "Stream":
        """The stream of one generation, or of one step of a loop."""
        first = self.first ^ mix(jnp.asarray(self.second) + np.uint32(0x9E3779B9))
        second = self.second ^ mix(first + np.uint32(0x7F4A7C15))
        first = mix(first + mix(second + jnp.asarray(number).astype(jnp.uint32)))
        return Stream(first, mix(second ^ first))

    def materialized(self) -> "Stream":
        """The same stream; every kernel that draws from it would otherwise derive it again."""
        return Stream(*materialize(jnp.stack([self.first, self.second])))

    def child(self, name: str) -> "Stream":
        offsets = np.frombuffer(hashlib.blake2s(name.encode(), digest_size=8).digest(), "<u4")
        return Stream(self.first + offsets[0], self.second + offsets[1])

    def _hash(self, name: str, position: Array) -> Array:
        stream = self.child(name)
        return mix(mix(position + stream.first) ^ stream.second)

    def bits(self, name: str, shape: Shape) -> Array:
        return self._hash(name, lax.iota(np.uint32, math.prod(shape)).reshape(shape))

    def uniform(self, name: str, shape: Shape) -> Array:
        """Strictly between 0 and 1, so that logarithms are finite."""
        return fraction(self.bits(name, shape))

    def table(self, name: str, shape: Shape) -> Array:
        """`uniform`, for numbers that several kernels read, or whose rows are short."""
        size = math.prod(shape)
        # XLA does not vectorise a loop that it must split unevenly among threads.
        drawn = without_inlining(lambda stream: stream.uniform(name, (round_up(size, 64),)), self)
        return drawn[:size].reshape(shape)

    def bits_rows(self, name: str, index: Array, width: int) -> Array:
        """The rows `index` of `bits(name, (rows, width))`."""
        start = index.astype(jnp.uint32)[:, None] * np.uint32(width)
        return self._hash(name, start + lax.iota(np.uint32, width)[None])

    def uniform_rows(self, name: str, index: Array, width: int) -> Array:
        return fraction(self.bits_rows(name, index, width))

    def integers(self, name: str, shape: Shape, limit: Any) -> Array:
        """From 0 to `limit - 1`, or 0 when the limit is 0."""
        limit = jnp.maximum(limit, 1).astype(jnp.uint32)
        return lax.rem(self.bits(name, shape), jnp.broadcast_to(limit, shape)).astype(jnp.int32)
