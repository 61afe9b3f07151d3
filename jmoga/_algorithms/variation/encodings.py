"""Encodings: how any algorithm samples, crosses and mutates its candidates."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.variation import binary, custom, orders, real
from jmoga._core import checks
from jmoga._core.arrays import float_dtype, iota, rows
from jmoga._core.random import Stream
from jmoga._core.struct import Struct, settle, static
from jmoga._core.types import Number
from jmoga._problem.domain import Domain
from jmoga._problem.layout import Layout
from jmoga._problem.tracing.tracing import Traced


class Encoding(Struct):
    _: dataclasses.KW_ONLY
    crossover_rate: Number = 0.9
    mutation_rate: Number | None = None

    _sees_variables = False  # as the user's functions do, and not as flat rows

    def __post_init__(self) -> None:
        settle(self, crossover_rate=checks.number("crossover_rate", self.crossover_rate, 0, 1))
        if self.mutation_rate is not None:
            settle(self, mutation_rate=checks.number("mutation_rate", self.mutation_rate, 0, 1))

    def _compiled(self, layout: Layout) -> "Encoding":
        """The encoding as a run holds it."""
        return self

    def _sample(self, stream: Stream, domain: Domain, size: int) -> Array:
        x = self._sample_values(stream, domain, size)
        return orders.in_each(stream, domain, x, orders.shuffled, x)

    def _sample_values(self, stream: Stream, domain: Domain, size: int) -> Array:
        raise NotImplementedError

    def _cross_orders(
        self, stream: Stream, domain: Domain, x: Array, own: Array, mate: Array, pair: Array
    ) -> Array:
        def cross(part: Stream, own: Array, mate: Array) -> Array:
            crossed = stream.uniform_rows("pairs", pair, 1) < self.crossover_rate
            return jnp.where(crossed, orders.crossed(part, own, mate), own)

        return orders.in_each(stream, domain, x, cross, own, mate)

    def _mutate_orders(self, stream: Stream, domain: Domain, x: Array, before: Array) -> Array:
        """An order changes once, with the chance that any of its items would have mutated."""

        def mutate(part: Stream, own: Array) -> Array:
            return orders.mutated(part, own, 1 - (1 - self._mutation_rate(domain)) ** own.shape[1])

        return orders.in_each(stream, domain, x, mutate, before)

    def _mutation_rate(self, domain: Domain) -> Number:
        return min(0.5, 1 / domain.size) if self.mutation_rate is None else self.mutation_rate

    def _mate(self, stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array) -> Array:
        """One crossed and mutated child for each row of `own`."""
        raise NotImplementedError

    def _breed(self, stream: Stream, domain: Domain, x: Array, parents: Array, size: int) -> Array:
        """Two children from each consecutive pair of `parents`, which index the rows of `x`."""
        child = iota(size)
        own, mate = (rows(x, rows(parents, side)) for side in (child, child ^ 1))
        return self._mate(stream, domain, own, mate, child >> 1)


class RealCoded(Encoding):
    """Makes children by simulated binary crossover (SBX) and polynomial mutation.

    Integers are rounded, choices cross uniformly, and orders have operators of their own.

    Args:
        crossover_rate: The chance that a pair of parents is crossed; by default 0.9.
        mutation_rate: The chance that a variable mutates; by default one over their number, and at
            most 0.5. With a `mutation` of your own, it is the share of the children that meet it,
            and by default all do.
        crossover_eta: SBX's distribution index; by default 20. A larger one keeps children closer
            to their parents.
        mutation_eta: The same for the mutation; by default 20.
        crossover: Your own `crossover(key, a, b)` in place of SBX. It is written in JAX, takes two
            candidates as a compiled function does, and returns one child.
        mutation: Your own `mutation(key, x)`, likewise.
    """

    _: dataclasses.KW_ONLY
    crossover_eta: Number = 20.0
    mutation_eta: Number = 20.0
    crossover: Callable[..., Any] | None = static(default=None)
    mutation: Callable[..., Any] | None = static(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("crossover_eta", "mutation_eta"):
            settle(self, **{name: checks.number(name, getattr(self, name))})
        for name, call in (("crossover", "(key, a, b)"), ("mutation", "(key, x)")):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise TypeError(f"{name} must be a function of {call}, got {getattr(self, name)!r}")

    def _compiled(self, layout: Layout) -> "RealCoded":
        if self.crossover is None and self.mutation is None:
            return self
        settings: dict[str, Any] = vars(self) | {"crossover": None, "mutation": None}
        return OwnOperators(
            **settings,
            cross=custom.trace("crossover", self.crossover, layout, 2),
            mutate=custom.trace("mutation", self.mutation, layout, 1),
        )

    def _sample_values(self, stream: Stream, domain: Domain, size: int) -> Array:
        return domain.from_unit(stream.uniform("sample", (size, domain.size)))

    def _mate(self, stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array) -> Array:
        return self._mutated(stream, domain, self._crossed(stream, domain, own, mate, pair))

    def _crossed(
        self, stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array
    ) -> Array:
        x = real.simulated_binary(
            stream, domain, own, mate, pair, self.crossover_rate, self.crossover_eta
        )
        return self._cross_orders(stream, domain, x, own, mate, pair)

    def _mutated(self, stream: Stream, domain: Domain, x: Array) -> Array:
        rate = self._mutation_rate(domain)
        changed = real.polynomial_mutation(stream, domain, x, rate, self.mutation_eta)
        return self._mutate_orders(stream, domain, changed, x)


class OwnOperators(RealCoded):
    """`RealCoded` inside a run, with the user's functions traced."""

    _: dataclasses.KW_ONLY
    cross: Traced | None = None
    mutate: Traced | None = None

    _sees_variables = True

    def _crossed(
        self, stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array
    ) -> Array:
        if self.cross is None:
            return super()._crossed(stream, domain, own, mate, pair)
        crossed = stream.uniform_rows("pairs", pair, 1) < self.crossover_rate
        children = custom.apply(self.cross, stream.child("crossover"), domain, own, mate)
        return jnp.where(crossed, children, own)

    def _mutated(self, stream: Stream, domain: Domain, x: Array) -> Array:
        if self.mutate is None:
            return super()._mutated(stream, domain, x)
        rate = 1 if self.mutation_rate is None else self.mutation_rate
        children = custom.apply(self.mutate, stream.child("mutation"), domain, x)
        return jnp.where(stream.uniform("mutated", (len(x), 1)) < rate, children, x)


class BinaryCoded(Encoding):
    """Makes children from one bit string for each candidate, by one-point crossover and bit flips.

    Args:
        crossover_rate: The chance that a pair of parents is crossed; by default 0.8.
        mutation_rate: The chance that a bit flips; by default one over the length of the string.
        bits: The bits for each real variable; by default 16, and at most 30. A discrete variable
            takes as few as hold its values.
        gray: Use the Gray code, in which neighbouring values differ in one bit. Off by default.
    """

    _: dataclasses.KW_ONLY
    crossover_rate: Number = 0.8
    bits: int = static(default=16)
    gray: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        bits = checks.whole("bits", self.bits, 1, binary.MAX_BITS)
        settle(self, bits=bits, gray=checks.flag("gray", self.gray))

    def _sample_values(self, stream: Stream, domain: Domain, size: int) -> Array:
        shape = (size, domain.size)
        on_grid = binary.decode(
            domain, stream.integers("codes", shape, 2**self.bits), self.bits, False
        )
        return domain.discrete(domain.from_unit(stream.uniform("sample", shape)), on_grid)

    def _mate(self, stream: Stream, domain: Domain, own: Array, mate: Array, pair: Array) -> Array:
        width = binary.widths(domain, self.bits)
        grid = domain
        if domain.scale is not None:
            # A parent in the very middle of its grid has a code whose flips all lead one way.
            shift = domain.scale * (2 * stream.uniform_rows("grid", pair, domain.size) - 1)
            grid = domain.boxed(jnp.minimum(own, mate) + shift, jnp.maximum(own, mate) + shift)
        own_code, mate_code = (binary.encode(grid, x, self.bits, self.gray) for x in (own, mate))
        code = binary.one_point(stream, width, own_code, mate_code, pair, self.crossover_rate)
        length = jnp.maximum(jnp.sum(width), 2).astype(float_dtype())
        rate = 1 / length if self.mutation_rate is None else self.mutation_rate
        most_bits = binary.MAX_BITS if domain.has("integer", "choice") else self.bits
        code = binary.bit_flip(stream, width, code, rate, most_bits)
        changed = binary.decode(grid, code, self.bits, self.gray)
        x = jnp.where(code == own_code, own, jnp.where(code == mate_code, mate, changed))
        x = self._cross_orders(stream, domain, x, own, mate, pair)
        return self._mutate_orders(stream, domain, x, x)
