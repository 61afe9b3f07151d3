"""Learns which variables decide whether a point is better, and holds some children to those.

Such a child keeps its parent's place along the front, so dominance can judge it however many
objectives there are.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default.parts import Feedback, Part
from jmoga._core.arrays import count, iota, rows
from jmoga._core.random import Stream, scaled_to
from jmoga._kernels.sorting import true_first
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population

UNDECIDED = 0.5  # a variable's first score
DECISIVE = 0.8  # a variable with a higher score is decisive
_EVIDENCE = 0.05  # a smaller change of a score says nothing
_FOCUSED = {2: 0.3, 3: 0.5}  # the share of children, by objectives; 0.6 for more


class Sensitivities(Part):
    """For each variable, how often changing it alone gives a better or a worse point."""

    def init(self, domain: Domain, members: Population) -> Array | None:
        return None if domain.is_combinatorial else jnp.full_like(members.x[0], UNDECIDED)

    def update(self, memory: Array, feedback: Feedback) -> Array:
        parents = feedback.parents
        children = feedback.children
        changed = children.x != parents.x
        old = parents.objectives
        new = children.objectives
        gains = jnp.any(new < old, axis=1)
        losses = jnp.any(new > old, axis=1)
        tried = (count(changed, axis=1) == 1) & parents.valid & children.valid & (gains | losses)
        total, decided = (
            count(changed & m[:, None], axis=0).astype(old.dtype)
            for m in (tried, tried & (gains != losses))
        )
        return memory + (decided - total * memory) / (total + 2)

    def carried_over(self, old: Array, new: Array, jumped: Array) -> Array:
        return old


def placing(scores: Array) -> Array:
    """The variables that only set the place along the front, if they are few beside the rest."""
    trading = scores < UNDECIDED - _EVIDENCE
    return trading & (3 * count(trading) < count(scores > UNDECIDED + _EVIDENCE))


class Free(NamedTuple):
    """The variables that each child may change: all, or for a focused child the decisive ones."""

    decisive: Array  # (1, d)
    listed: Array  # the numbers of the variables, with the decisive ones first
    n_decisive: Array
    focused: Array  # (n, 1)

    @classmethod
    def of(cls, stream: Stream, scores: Array | None, members: Population, able: Array) -> "Free":
        """Only the children that are `able` may be focused."""
        decisive = jnp.zeros_like(members.x[0], bool) if scores is None else scores > DECISIVE
        share = _FOCUSED.get(members.objectives.shape[1], 0.6)
        n_decisive = count(decisive)
        focused = (stream.uniform("focused", able.shape) < share) & able & (n_decisive > 0)
        return cls(decisive[None], true_first(decisive), n_decisive, focused[:, None])

    @property
    def mask(self) -> Array:
        return self.decisive | ~self.focused

    @property
    def size(self) -> Array:
        return jnp.where(self.focused, self.n_decisive, self.decisive.shape[1])

    def columns(self, fractions: Array) -> Array:
        """The number of a free variable for each of the `fractions`, `(n, k)`."""
        turn = scaled_to(fractions, self.size)
        return jnp.where(self.focused, rows(self.listed, turn), turn)

    def pick(self, fraction: Array) -> Array:
        """A mask with one free variable in each row, from a fraction `(n, 1)`."""
        return iota(self.decisive.shape[1])[None] == self.columns(fraction)
