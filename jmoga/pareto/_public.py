"""The public kernels: argument checks in front of one compiled call each."""

import functools
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jmoga._core import checks
from jmoga._core.arrays import is_traced
from jmoga._core.contexts import anywhere
from jmoga._core.types import AnyArray, ArrayLike, Count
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
def _compiled(
    kernel: Callable[[Array, Array], Array], dtype: DTypeLike, f: Array, mask: Array
) -> Array:
    return kernel(*without_nan(f, mask)) if len(f) else jnp.zeros(0, dtype)


def _run(
    kernel: Callable[[Array, Array], Array], dtype: DTypeLike, f: AnyArray, mask: AnyArray
) -> Array:
    return anywhere(functools.partial(_compiled, kernel, dtype), f, mask)


@jax.jit
def _matrix(f: Array, mask: Array) -> Array:
    f, mask = without_nan(f, mask)
    return dominates(f.T[:, :, None], f.T[:, None, :]) & mask[:, None] & mask[None, :]


@functools.partial(jax.jit, static_argnums=(3, 4))
def _cluster(f: Array, mask: Array, size: Array, core: str, normalize: bool) -> Array:
    return cores(*real_without_nan(f, mask), size, core, normalize) if len(f) else mask


def dominance_matrix(f: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Which rows dominate which: are no worse in every objective, and better in one.

    Args:
        f: The objectives, `(n, m)`, all minimised.
        mask: True for each row that takes part; by default all.

    Returns:
        Booleans `(n, n)`, in which entry `[i, j]` says that row `i` dominates row `j`.

    Raises:
        ValueError: If the matrix would not fit in memory.
    """
    f, mask = comparable(f, mask)
    remedy = "non_dominated and ranks need no matrix"
    checks.fits(f"a dominance matrix of {len(f):,} points", len(f) ** 2, remedy)
    return anywhere(_matrix, f, mask)


def non_dominated(f: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Finds the Pareto front of a set of points, in O(n) memory.

    Small inputs use the dominance matrix, packed into bits. Large ones use the Dealer's Principle
    on sorted blocks, which takes O(kn) time for a front of k rows. Two objectives, and on a CPU
    three, use an O(n log n) sweep.

    Args:
        f: The objectives, `(n, m)`, all minimised.
        mask: True for each row that takes part; by default all.

    Returns:
        A mask of the rows that no other row dominates. Equal rows all stay.

    Example:
        >>> import jmoga
        >>> jmoga.pareto.non_dominated([[1, 3], [2, 2], [3, 3]]).tolist()
        [True, True, False]
    """
    return _run(first_front, bool, *comparable(f, mask))


def dealer(f: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Finds the Pareto front by the Dealer's Principle, as Zheng et al. print it in Algorithm 1.

    It takes at most n sequential rounds of O(n) work each. `non_dominated` is usually faster.

    Args:
        f: The objectives, `(n, m)`, all minimised.
        mask: True for each row that takes part; by default all.

    Returns:
        The same mask as `non_dominated`.
    """
    return _run(deal, bool, *comparable(f, mask))


def ranks(f: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Non-dominated sorting.

    It takes O(n^2) time and O(n) memory, however many fronts there are. On a CPU, two or three
    objectives take about O(n log n) time, and three up to 140 MB.

    Args:
        f: The objectives, `(n, m)`, all minimised.
        mask: True for each row that takes part; by default all.

    Returns:
        Each row's front, counted from 0. A row that takes no part gets n.

    Example:
        >>> import jmoga
        >>> jmoga.pareto.ranks([[1, 3], [2, 2], [3, 3]]).tolist()
        [0, 0, 1]
    """
    return _run(front_numbers, jnp.int32, *comparable(f, mask))


def cluster(
    f: ArrayLike,
    size: Count,
    mask: ArrayLike | None = None,
    *,
    core: Literal["closest", "medoid"] = "closest",
    normalize: bool = False,
) -> Array:
    """Picks representative rows by Zheng et al.'s core-distance clustering.

    The two clusters with the nearest cores merge, until `size` remain. Ties go to the lower index.
    It takes O(n^2) time, or O(n^2 log n) at worst with medoids, and O(n) memory.

    Args:
        f: The objectives, `(n, m)`, all minimised.
        size: How many rows to pick. It may be traced.
        mask: True for each row that takes part; by default all.
        core: The member that stands for a cluster. By default, "closest", it is the lower index of
            the cluster's closest pair. With "medoid" it is the member nearest to all others.
        normalize: Measure each objective against its range. Off by default.

    Returns:
        A mask of the cores.
    """
    checks.one_of("core", core, ("closest", "medoid"))
    size = size if is_traced(size) else checks.whole("size", size, 0)
    normalize = checks.flag("normalize", normalize)
    found = in_own_precision(lambda *a: _cluster(*a, core, normalize), *points(f, mask), size)
    return jnp.asarray(found)
