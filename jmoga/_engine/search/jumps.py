"""Tells a jump of the optimum from the usual changes of scores, and widens the search after one.

A converged population has lost the variety that it needs to follow a jump. But a search that is
rescored on every new minibatch must not be thrown about each time.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoga._core.arrays import count, float_dtype
from jmoga._kernels.outliers import half_ranges
from jmoga._problem.population import Population
from jmoga._problem.step import Step

_LEAST_JUMP = 0.1  # of the members' range
_ABOVE_USUAL = 3.0
_FORGETTING = 0.9  # of the usual change, in each generation
# How far a candidate is scattered, on each variable's range.
_NEAREST = 0.03
_FARTHEST = 0.7


class Changes(NamedTuple):
    """What rescoring has shown so far."""

    usual: Array  # the size of recent changes, as it was in the `latest` generation
    latest: Array  # the generation of the last rescoring
    jumped: Array  # the generation of the last jump

    @classmethod
    def none(cls) -> "Changes":
        return cls(jnp.zeros((), float_dtype()), jnp.int32(0), jnp.int32(-1))


def _size_of_change(old: Population, new: Population) -> Array:
    """The mean change of the objectives on their range, plus the share that changed feasibility."""
    span = half_ranges(old.objectives, old.valid)
    moved = jnp.abs(new.objectives / 2 - old.objectives / 2) / (span[None] + 1e-30)
    moved = jnp.where(new.valid, jnp.max(jnp.minimum(moved, 1e6), axis=1), 1)
    moved += ((old.violation == 0) != (new.violation == 0)).astype(moved.dtype)
    return jnp.sum(moved, where=old.valid) / jnp.maximum(count(old.valid), 1).astype(moved.dtype)


def noted(changes: Changes, old: Population, new: Population, generation: Array) -> Changes:
    """After the members have been rescored from `old` to `new`."""
    size = _size_of_change(old, new)
    usual = changes.usual * _FORGETTING ** (generation - changes.latest).astype(size.dtype)
    is_jump = size > jnp.maximum(_LEAST_JUMP, _ABOVE_USUAL * usual)
    jumped = jnp.where(is_jump, generation, changes.jumped)
    return Changes(jnp.maximum(size, usual), generation, jumped)


def scattered(step: Step, x: Array) -> Array:
    """The candidates just after a jump, moved by all sorts of lengths. Survival picks the best."""
    stream = step.stream.child("scattering")
    domain = step.domain
    length = _NEAREST * (_FARTHEST / _NEAREST) ** stream.uniform("length", (len(x), 1))
    offset = length * (2 * stream.uniform("direction", x.shape) - 1)
    return domain.legal(domain.from_unit(domain.to_unit(x) + offset))
