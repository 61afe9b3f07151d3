"""The default algorithm's operators, each in the form that suits each kind of variable."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import iota, take
from jmoga._core.fusion import apart, stored
from jmoga._core.random import Stream
from jmoga._problem.domain import Domain
from jmoga._variation import bits, orders, real
from jmoga._variation.encodings import RealCoded


class Operator(NamedTuple):
    weight: float
    near: float  # the chance that its partners are neighbours on the front
    mutation: float  # as a share of the encoding's rate
    factors: tuple[float, float] = (1, 1)  # differential evolution's least and greatest F
    moving: float = 1  # the share of the variables that it moves


# By number: for reals and integers / for yes and no / for orders.
CROSS = 0  # SBX / uniform crossover / order crossover
LOCAL = 1  # one variable changed / one yes exchanged / one reversal, move or swap
FAR = 2  # differential evolution / a few yeses of the mate's / a move next to a mate's neighbour
NEAR = 3  # the same along a constraint / half of the mate's yeses / a reversal to such a neighbour
_REAL = (
    Operator(3.0, near=0.3, mutation=0.8),
    Operator(2.0, near=0, mutation=0),
    Operator(1.0, near=0, mutation=0.4, factors=(0.4, 0.9), moving=0.6),
    Operator(0.5, near=1, mutation=0.4, factors=(0.4, 0.9)),
)
_DISCRETE = (
    Operator(5.0, near=0.3, mutation=1.5),
    Operator(1.0, near=0, mutation=0),
    Operator(1.0, near=0.5, mutation=0, factors=(0.4, 0.9), moving=0.6),
    Operator(1.0, near=0.5, mutation=0, factors=(0.4, 0.9)),
)
_MANY = 8  # discrete variables


def is_combinatorial(domain: Domain) -> bool:
    many = domain.layout.columns("integer", "choice").sum() >= max(_MANY, domain.size / 4)
    return bool(many or domain.has("permutation"))


def has_many_bits(domain: Domain) -> bool:
    """Whether it may have: bounds are traced, so only the kinds are known."""
    return is_combinatorial(domain) and domain.has("integer", "choice")


def operators(domain: Domain) -> tuple[Operator, ...]:
    return _DISCRETE if is_combinatorial(domain) else _REAL


def settings_of(domain: Domain, number: Array) -> Any:
    """Each child's operator, as columns `(n, 1)`."""
    table = jax.tree.map(lambda *v: jnp.array(v, domain.lower.dtype), *operators(domain))
    return take(table, number)


def _numbers(
    stream: Stream,
    domain: Domain,
    encoding: RealCoded,
    number: Array,
    parents: Array,
    open_: real.Open,
) -> Array:
    (x, head, tail), chosen = parents, settings_of(domain, number)
    rate, eta = encoding.crossover_rate, encoding.crossover_eta
    crossed = apart(real.simulated_binary, stream, domain, x, head, iota(len(x)), rate, eta)
    least, greatest = chosen.factors
    scale, sure, changed, way, anew = stored(stream.uniform("per child", (5, len(x), 1)))
    factor = least * jnp.exp(jnp.log(greatest / least) * scale)
    shifted = real.differential(stream, domain, x, head, tail, factor, chosen.moving, sure)
    local = real.one_changed(domain, x, head, tail, open_.pick(changed), way, anew)
    return jnp.where(number == LOCAL, local, jnp.where(number == CROSS, crossed, shifted))


def _yes_or_no(stream: Stream, domain: Domain, number: Array, x: Array, mate: Array) -> Array:
    two = bits.two_valued(domain)
    differs = two & (x != mate)
    # A mate with nothing to give leaves an exchange with any variable.
    gives = (
        (number != LOCAL)
        & jnp.any(differs & (x > mate), 1, keepdims=True)
        & jnp.any(differs & (x < mate), 1, keepdims=True)
    )
    open_ = jnp.where(gives, differs, two)
    share = stream.uniform("share", (len(x), 1))
    share = jnp.where(gives, jnp.where(number == NEAR, 0.7 * share, 0.2 * share**2), 0)
    exchanged = bits.exchanged(
        stream, open_ & (x > domain.lower), open_ & (x == domain.lower), share
    )
    flipped = jnp.where(
        number == CROSS, differs & (stream.uniform("uniform", x.shape) < 0.5), exchanged
    )
    return jnp.where(flipped, domain.lower + domain.upper - x, x)


def _order(number: Array, stream: Stream, own: Array, mate: Array) -> Array:
    crossed = orders.crossed(stream, own, mate)
    source, target, found = orders.towards(stream, own, mate)
    guided, (anywhere, elsewhere) = found & (number >= FAR), orders.two_places(stream, "any", own)
    kind = stream.integers("kind", number.shape, 3)
    kind = jnp.where(number == FAR, orders.MOVE, jnp.where(number == NEAR, orders.REVERSE, kind))
    altered = orders.altered(
        own, kind, jnp.where(guided, source, anywhere), jnp.where(guided, target, elsewhere)
    )
    return jnp.where(
        (number == CROSS) & jnp.any(crossed != own, 1, keepdims=True), crossed, altered
    )


def children(
    stream: Stream,
    domain: Domain,
    encoding: RealCoded,
    number: Array,
    parents: Array,
    open_: real.Open,
    made: Array,
) -> Array:
    """From each row's operator `(n, 1)`, and the rows of a parent and of its two partners.

    Only the variables that `open_` allows a row may change. The run has `made` children so far.
    """
    x, mate = parents[:2]
    child = apart(_numbers, stream, domain, encoding, number, parents, open_)
    if has_many_bits(domain):
        child = jnp.where(
            bits.two_valued(domain), _yes_or_no(stream, domain, number, x, mate), child
        )
    rates = settings_of(domain, number).mutation * encoding._mutation_rate(domain)
    rates *= domain.size / open_.size.astype(x.dtype)
    child = real.polynomial_mutation(stream, domain, child, rates, encoding.mutation_eta)
    child = jnp.where(open_.mask, child, x)

    def order(part: Stream, own: Array, mate: Array) -> Array:
        # Other variables need children in which the order stays.
        chance = 1 if own.shape[1] == domain.size else 0.6
        # Single changes are exhausted after some multiple of n^2 children.
        twice = jnp.minimum(made / (25 * own.shape[1] ** 2), 0.9)
        varied = orders.mutated(part.child("again"), _order(number, part, own, mate), twice)
        return jnp.where(part.uniform("varied", number.shape) < chance, varied, own)

    return orders.in_each(stream, domain, child, order, x, mate)
