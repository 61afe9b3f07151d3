"""Variation of yes/no variables: exchanges that keep their count, and a model of their effects."""

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import argmin, count, iota, unit_range
from jmoga._core.random import Stream
from jmoga._kernels.regression import refitted, times
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population


def two_valued(domain: Domain) -> Array:
    return domain.where(("integer", "choice"), domain.upper - domain.lower == 1, False)


def _some(stream: Stream, name: str, mask: Array, wanted: Array) -> Array:
    """`wanted` of each row's marked columns, in a run from a random one on."""
    total = count(mask, axis=1)[:, None]
    turn = jnp.cumsum(mask, axis=1, dtype=jnp.int32) + stream.integers(name, total.shape, total)
    return mask & (turn % jnp.maximum(total, 1) < wanted)


def exchanged(stream: Stream, on: Array, off: Array, share: Array) -> Array:
    """A mask of equally many columns of `on` and of `off`: this share of them, and at least one."""
    most = jnp.minimum(count(on, axis=1), count(off, axis=1))[:, None]
    wanted = jnp.minimum(1 + (share * most.astype(share.dtype)).astype(jnp.int32), most)
    return _some(stream, "leaving", on, wanted) | _some(stream, "entering", off, wanted)


def _flips(domain: Domain, child: Array, parent: Array) -> Array:
    return jnp.where(two_valued(domain), child - parent, 0)


def learnt(effects: Array, domain: Domain, parents: Population, children: Population) -> Array:
    """What turning on each variable does to each output, `(d, outputs)`, as these children show."""
    change, usable = children._outputs - parents._outputs, parents.valid & children.valid
    return refitted(effects, _flips(domain, children.x, parents.x), change, usable, 0.5)


def most_promising(effects: Array, domain: Domain, parents: Population, trials: Array) -> Array:
    """Of each parent's trial children `(k, n, d)`, the one that the effects favour.

    That is the least violating, and then the one that gains most where its parent is strong.
    """
    flips = _flips(domain, trials.reshape(-1, domain.size), jnp.tile(parents.x, (len(trials), 1)))
    typical = jnp.mean(jnp.abs(effects), axis=0)
    unit = jnp.where(typical > 0, typical, 1)[None, None]
    change = times(flips, effects).reshape(*trials.shape[:2], -1) / unit
    m, expected = parents.objectives.shape[1], parents._outputs[None] / unit + change
    last = m + (0 if parents.inequalities is None else parents.inequalities.shape[1])
    beyond = jnp.concatenate([expected[..., m:last], jnp.abs(expected[..., last:]) - 0.3], axis=2)
    weights = 1.05 - unit_range(parents.objectives, parents.valid)
    loss = 100 * jnp.sum(jnp.maximum(beyond, 0), 2) + jnp.sum(change[..., :m] * weights[None], 2)
    loss = jnp.where(jnp.all(trials == parents.x[None], axis=2), jnp.inf, loss)
    return trials[argmin(loss), iota(parents.size)]
