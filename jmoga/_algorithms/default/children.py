"""Makes each child by its operator's moves, and then mutates it."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default import recipes
from jmoga._algorithms.default.parts import Mating
from jmoga._algorithms.default.yes_no import two_valued
from jmoga._algorithms.variation import orders, real
from jmoga._core.arrays import float_dtype, take
from jmoga._core.random import Stream
from jmoga._kernels.breeding import by_number

_MUTATION_TRIES = 4
_ORDER_VARIED = 0.6  # of the children; other variables need some in which the order stays
_CHILDREN_PER_CHANGE = 25  # after so many for each pair of items, single changes are exhausted


def per_child(values: Sequence[Any], number: Array) -> Any:
    """From a number or a move for each operator, those of each child's."""

    def column(*leaves: Any) -> Array:
        return jnp.array(leaves, {bool: bool, int: jnp.int32}.get(type(leaves[0]), float_dtype()))

    return take(jax.tree.map(column, *values), number)


def _moved(moves: Sequence[Any], number: Array, mating: Mating) -> Array:
    makers: Any = {}
    for kind in dict.fromkeys(map(type, moves)):
        own = tuple(place for place, move in enumerate(moves) if type(move) is kind)
        alike = [move if type(move) is kind else moves[own[0]] for move in moves]
        makers[own] = functools.partial(per_child(alike, number), mating)
    return by_number(number, makers)


def _mutated(mating: Mating, x: Array, share: Array) -> Array:
    """`share`, `(n, 1)`, is of the encoding's rate. A focused child has as many as any."""
    stream = mating.stream
    domain = mating.domain
    encoding = mating.encoding
    rate = encoding._mutation_rate(domain)
    eta = encoding.mutation_eta
    if encoding.mutation_rate is not None or domain.is_combinatorial:
        rates = share * rate * domain.size / mating.free.size.astype(x.dtype)
        return real.polynomial_mutation(stream, domain, x, rates, eta)
    # Less than one variable is due, so a few tries for each child cost less than one for each.
    chance = share * rate * domain.size / _MUTATION_TRIES
    draws = stream.uniform("mutated", (len(x), _MUTATION_TRIES))
    columns = jnp.where(draws < chance, mating.free.columns(draws / (chance + 1e-9)), -1)
    return real.mutation_at(stream, domain, x, columns.T, eta)


def children(mating: Mating, number: Array, made: Array) -> Array:
    """`number`, `(n, 1)`, is each child's operator. The run has `made` children so far."""
    stream = mating.stream
    domain = mating.domain
    x = mating.parent
    operators = recipes.operators_for(domain)
    child = _moved([each.numbers for each in operators], number, mating)
    if domain.is_combinatorial and domain.has("integer", "choice"):
        bits = _moved([each.yes_no for each in operators], number, mating)
        child = jnp.where(two_valued(domain), bits, child)
    child = _mutated(mating, child, per_child([float(each.mutation) for each in operators], number))

    def order(part: Stream, own: Array, mate: Array) -> Array:
        moved = _moved(
            [each.order for each in operators],
            number,
            mating._replace(stream=part, parent=own, mate=mate),
        )
        twice = jnp.minimum(made / (_CHILDREN_PER_CHANGE * own.shape[1] ** 2), 0.9)
        varied = orders.mutated(part.child("again"), moved, twice)
        chance = 1 if own.shape[1] == domain.size else _ORDER_VARIED
        return jnp.where(part.uniform("varied", number.shape) < chance, varied, own)

    return orders.in_each(
        stream, domain, jnp.where(mating.free.mask, child, x), order, x, mating.mate
    )
