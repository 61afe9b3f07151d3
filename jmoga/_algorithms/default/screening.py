"""A linear model of what each yes/no variable does, which picks among trial children."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default.parts import Feedback, Part
from jmoga._algorithms.default.yes_no import two_valued
from jmoga._core.arrays import argmin, iota, unit_range
from jmoga._core.random import Stream
from jmoga._kernels.regression import refitted, times
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population

_TRIALS = 3
_JUDGED = 0.75  # of the children; the rest are for problems in which effects do not add up


def _flips(domain: Domain, child: Array, parent: Array) -> Array:
    return jnp.where(two_valued(domain), child - parent, 0)


class Effects(Part):
    """What turning on each variable does to each output, `(d, outputs)`."""

    def init(self, domain: Domain, members: Population) -> Array | None:
        shape = domain.size, members._outputs.shape[1]
        has_bits = domain.is_combinatorial and domain.has("integer", "choice")
        return jnp.zeros(shape, members.x.dtype) if has_bits else None

    def update(self, memory: Array, feedback: Feedback) -> Array:
        parents = feedback.parents
        children = feedback.children
        change = children._outputs - parents._outputs
        usable = parents.valid & children.valid
        return refitted(memory, _flips(feedback.domain, children.x, parents.x), change, usable, 0.5)


def screened(
    stream: Stream, effects: Array, domain: Domain, parents: Population, make: Callable[..., Array]
) -> Array:
    trials = jax.vmap(lambda trial: make(stream.fold_in(trial)))(iota(_TRIALS))
    judged = stream.uniform("judged", (parents.size, 1)) < _JUDGED
    return jnp.where(judged, _most_promising(effects, domain, parents, trials), trials[0])


def _most_promising(effects: Array, domain: Domain, parents: Population, trials: Array) -> Array:
    """Of each parent's trial children `(k, n, d)`, the one that the effects favour.

    That is the least violating, and then the one that gains most where its parent is strong.
    """
    flips = _flips(domain, trials.reshape(-1, domain.size), jnp.tile(parents.x, (len(trials), 1)))
    typical = jnp.mean(jnp.abs(effects), axis=0)
    unit = jnp.where(typical > 0, typical, 1)[None, None]
    change = times(flips, effects).reshape(*trials.shape[:2], -1) / unit
    m = parents.objectives.shape[1]
    expected = parents._outputs[None] / unit + change
    last = m + (0 if parents.inequalities is None else parents.inequalities.shape[1])
    beyond = jnp.concatenate([expected[..., m:last], jnp.abs(expected[..., last:]) - 0.3], axis=2)
    weights = 1.05 - unit_range(parents.objectives, parents.valid)
    loss = 100 * jnp.sum(jnp.maximum(beyond, 0), 2) + jnp.sum(change[..., :m] * weights[None], 2)
    loss = jnp.where(jnp.all(trials == parents.x[None], axis=2), jnp.inf, loss)
    return trials[argmin(loss), iota(parents.size)]
