"""Derivatives of a run's outputs by the function's data, with the solutions held fixed."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from jmoga._core.arrays import argmin, iota, is_traced, round_up, rows
from jmoga._core.contexts import on_any_mesh
from jmoga._core.random import Stream
from jmoga._core.struct import replace
from jmoga._kernels.sorting import first_copies
from jmoga._problem.compiled import ONE, CompiledProblem, measure
from jmoga._problem.population import Population

_DRAWS = 32  # of a stochastic function, whose derivatives are averaged


def _values(points: Population) -> tuple[Array, Array, Array | None]:
    return points.objectives, points.violation, points.aux


def _evaluated(problem: CompiledProblem, x: Array, draw: Array) -> Any:
    """In batches of a size for which the function was traced."""
    size = len(x) if ONE in problem.function else max(problem.function)
    index = jnp.minimum(iota(round_up(len(x), size)), len(x) - 1).reshape(-1, size)

    def batch(index: Array) -> Any:
        words = Stream.from_key(0).fold_in(draw).key_words("slopes", index)
        return _values(measure(problem, rows(x, index), words if problem.stochastic else None))

    return jax.tree.map(lambda v: v.reshape(-1, *v.shape[2:])[: len(x)], lax.map(batch, index))


@jax.custom_jvp
def _attached(problem: CompiledProblem, points: Population) -> Any:
    return _values(points)


def _slopes(primals: Any, tangents: Any) -> Any:
    problem, points = primals
    leaves, structure = jax.tree.flatten(primals[0])
    # Only what varies is differentiated, because 0 times an infinite slope is NaN.
    changes = dict(enumerate(jax.tree.leaves(tangents[0], lambda v: isinstance(v, SymbolicZero))))
    changes = {place: v for place, v in changes.items() if not isinstance(v, SymbolicZero)}
    # An empty row may lie where the function has no slope.
    x = rows(points.x, jnp.where(points.valid, iota(points.size), argmin(points.violation)))

    def values(varied: dict[int, Array]) -> Any:
        changed = jax.tree.unflatten(structure, (dict(enumerate(leaves)) | varied).values())
        draws = jax.vmap(lambda draw: _evaluated(changed, x, draw))(
            iota(_DRAWS if problem.stochastic else 1)
        )
        return jax.tree.map(lambda v: jnp.mean(v, 0) if _is_real(v) else v[0], draws)

    slopes = jax.jvp(
        values, ({place: jnp.asarray(leaves[place]) for place in changes},), (changes,)
    )[1]
    return _values(points), jax.tree.map(
        lambda slope, value: (
            slope if _is_real(value) else zero_from_primal(value, symbolic_zeros=True)
        ),
        slopes,
        _values(points),
    )


def _is_real(leaf: Any) -> bool:
    return bool(jnp.issubdtype(leaf.dtype, jnp.inexact))


_attached.defjvp(_slopes, symbolic_zeros=True)


def with_slopes(problem: CompiledProblem, points: Population) -> Population:
    """The same values. Only differentiating them evaluates the function again."""
    if not is_traced(problem.function):
        return points
    objectives, violation, aux = on_any_mesh(_attached, problem, points, slopes=True)
    return replace(points, objectives=objectives, violation=violation, aux=aux)


def _reals(points: Population) -> list[Array]:
    return list(filter(_is_real, jax.tree.leaves(_values(points))))


@jax.custom_jvp
def _inheriting(kept: Population, sources: list[Population]) -> list[Array]:
    return _reals(kept)


@_inheriting.defjvp
def _inherited(primals: Any, tangents: Any) -> Any:
    """A design's slope is the mean over all its draws."""
    kept, sources = primals
    x, valid = (jnp.concatenate([getattr(p, k) for p in (*sources, kept)]) for k in ("x", "valid"))
    design = first_copies(x, valid)
    size = len(x) - kept.size

    def draws(points: Population) -> Array:
        return (
            jnp.sum(points.samples.count, 1) if points.samples else jnp.ones_like(points.violation)
        )

    weights = jnp.where(valid[:size], jnp.concatenate(list(map(draws, sources))), 0)
    weights /= jnp.maximum(jax.ops.segment_sum(weights, design[:size], len(x)), 1)[design[:size]]

    def mean(*parts: Array) -> Array:
        slopes = jnp.concatenate(parts)
        weight = jnp.expand_dims(weights.astype(slopes.dtype), range(1, slopes.ndim))
        weighted = jnp.where(weight > 0, slopes, 0) * weight
        return jax.ops.segment_sum(weighted, design[:size], len(x))[design[size:]]

    return _reals(kept), list(map(mean, *map(_reals, tangents[1])))


def with_slopes_of(sources: list[Population], kept: Population) -> Population:
    """The same values, with the derivatives that rows of `sources` have at the same points."""
    reals = iter(_inheriting(kept, sources))
    f, violation, aux = jax.tree.map(lambda v: next(reals) if _is_real(v) else v, _values(kept))
    return replace(kept, objectives=f, violation=violation, aux=aux)
