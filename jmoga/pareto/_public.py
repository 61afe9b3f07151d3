"""The public kernels: argument checks in front of one compiled call each."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core import checks
from jmoga._core.arrays import is_traced
from jmoga._core.contexts import anywhere
from jmoga._kernels.cluster import cores
from jmoga._kernels.dominance import deal, first_front
from jmoga._kernels.inputs import (
    comparable,
    in_own_precision,
    points,
    real_without_nan,
    without_nan,
)
from jmoga._kernels.pairs import dominates
from jmoga._kernels.ranks import front_numbers


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled(kernel: Callable[[Array, Array], Array], dtype: Any, f: Array, mask: Array) -> Array:
    return kernel(*without_nan(f, mask)) if len(f) else jnp.zeros(0, dtype)


def _run(kernel: Callable[[Array, Array], Array], dtype: Any, f: Any, mask: Any) -> Array:
    return anywhere(functools.partial(_compiled, kernel, dtype), f, mask)


@jax.jit
def _matrix(f: Array, mask: Array) -> Array:
    f, mask = without_nan(f, mask)
    return dominates(f.T[:, :, None], f.T[:, None, :]) & mask[:, None] & mask[None, :]


@functools.partial(jax.jit, static_argnums=(3, 4))
def _cluster(f: Array, mask: Array, size: Array, core: str, normalize: bool) -> Array:
    return cores(*real_without_nan(f, mask), size, core, normalize) if len(f) else mask


def dominance_matrix(f: Any, mask: Any = None) -> Array:
    """Booleans `(n, n)`: entry `[i, j]` says that row `i` dominates row `j`."""
    f, mask = comparable(f, mask)
    remedy = "non_dominated and ranks need no matrix"
    checks.fits(f"a dominance matrix of {len(f):,} points", len(f) ** 2, remedy)
    return anywhere(_matrix, f, mask)


def non_dominated(f: Any, mask: Any = None) -> Array:
    """A mask of the rows that no other row dominates, in O(n) memory.

    Small inputs use the matrix, packed into bits. Large ones use the Dealer's Principle on sorted
    blocks, O(kn) for k such rows, or an O(n log n) sweep: for two objectives, and on a CPU three.
    """
    return _run(first_front, bool, *comparable(f, mask))


def dealer(f: Any, mask: Any = None) -> Array:
    """The same mask as `non_dominated`, by the Dealer's Principle as Zheng et al. print it.

    It takes k <= n sequential rounds of O(n) work each.
    """
    return _run(deal, bool, *comparable(f, mask))


def ranks(f: Any, mask: Any = None) -> Array:
    """Each row's front, counted from 0; a row that takes no part gets n.

    O(n^2) time and O(n) memory, however many fronts there are. On a CPU, two or three objectives
    take about O(n log n) time, and three up to 140 MB.
    """
    return _run(front_numbers, jnp.int32, *comparable(f, mask))


def cluster(
    f: Any, size: Any, mask: Any = None, *, core: str = "closest", normalize: bool = False
) -> Array:
    """A mask of `size` representative rows, by Zheng et al.'s core-distance clustering.

    The two clusters with the nearest cores merge until `size` remain; `size` may be traced. A core
    is the lower index of its cluster's closest pair, or with `core="medoid"` the member nearest to
    all others. `normalize` measures each objective against its range. Ties go to the lower index.
    O(n^2) time (O(n^2 log n) at worst with medoids) and O(n) memory.
    """
    checks.one_of("core", core, ("closest", "medoid"))
    size = size if is_traced(size) else checks.whole("size", size, 0)
    normalize = checks.flag("normalize", normalize)
    found = in_own_precision(lambda *a: _cluster(*a, core, normalize), *points(f, mask), size)
    return jnp.asarray(found)
