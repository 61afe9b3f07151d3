"""Whether a run still improves: the measures behind `stall` and `tolerance`."""

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.arrays import extent, rescale
from jmoga._core.struct import Struct
from jmoga._kernels.measures import mean_distance
from jmoga._kernels.pairs import least, no_worse, squared_shortfall
from jmoga._problem.population import least_violating
from jmoga._survival.thinning import front_mask

WINDOW = 20  # generations between the fronts that `tolerance` compares


def adds_to_front(old: tuple[Array, Array], new: tuple[Array, Array]) -> Array:
    """Whether any new row is neither dominated by an old one nor equal to it."""
    (old_f, old_violation), (f, violation) = old, new

    def escapes(source: Array, target: Array) -> Array:
        return jnp.where(no_worse(source, target), 0, 1).astype(f.dtype)

    uncovered = least(old_f.T, least_violating(old_violation), f.T, metric=escapes) > 0
    best = jnp.min(old_violation)
    return jnp.any((violation < best) | ((violation == best) & (best < jnp.inf) & uncovered))


class Convergence(Struct):
    """The front at the start of the window, and how far the last window moved it."""

    objectives: Array
    violation: Array
    gain: Array


def _gain(old: Convergence, f: Array, violation: Array) -> Array:
    """IGD+ of the old front against the new, less the reverse, so that mere churn cancels."""
    old_mask, mask = old.violation < jnp.inf, violation < jnp.inf
    low, high = extent(jnp.concatenate([old.objectives, f]), jnp.concatenate([old_mask, mask]))
    before, after = (rescale(old.objectives, low, high), old_mask), (rescale(f, low, high), mask)
    net = mean_distance(squared_shortfall, before, after)
    net -= mean_distance(squared_shortfall, after, before)
    was, now = jnp.min(old.violation), jnp.min(violation)
    gain = jnp.where(was > 0, (was - now) / jnp.where(was > 0, was, 1), net)
    return jnp.where(was < jnp.inf, jnp.abs(gain), jnp.inf)


def watch_front(watch: Convergence, generation: Array, f: Array, violation: Array) -> Convergence:
    def compare() -> Convergence:
        on_front = jnp.where(front_mask(f, violation), violation, jnp.inf)
        return Convergence(f, on_front, _gain(watch, f, on_front))

    return lax.cond(generation % WINDOW == 0, compare, lambda: watch)
