"""The exact hypervolume."""

import math
from typing import Any

import numpy as np

from jmoga._core.arrays import is_traced
from jmoga._core.types import ArrayLike, Flags, Number
from jmoga._kernels.inputs import as_array, in_own_precision
from jmoga._kernels.measures import volume
from jmoga.indicators._arguments import Points, one_set, signed

# The most non-dominated points, by number of objectives, that moocore measures in reasonable time.
EXACT_LIMITS = {4: 100_000, 5: 20_000, 6: 2_000, 7: 500, 8: 200, 9: 120, 10: 100, 11: 50, 12: 40}
EXACT_LIMIT_BEYOND = 16
MOOCORE_OBJECTIVES = range(2, 32)


def checked(f: Any, reference: Any, mask: Any, maximize: Any) -> tuple[Any, Any, Any]:
    (f, mask), signs = one_set(f, mask, maximize)
    reference = as_array(reference)
    if reference.shape != f.shape[1:]:
        raise ValueError(
            f"reference must be one point with {f.shape[1]} objectives, got the shape "
            f"{reference.shape}"
        )
    if not is_traced(reference) and not np.all(np.isfinite(reference)):
        raise ValueError(f"reference must be finite, got {reference}")
    return f, signed(reference, signs), mask


def _by_inclusion_and_exclusion(f: Any, reference: Any) -> Any:
    """2**n terms, which is few for the points that so many objectives allow."""
    sides = (reference - f)[:1]
    signs = np.ones(1)
    for row in (reference - f)[1:]:
        sides = np.vstack([sides, row, np.minimum(sides, row)])
        signs = np.r_[signs, 1, -signs]
    return math.fsum(signs * np.prod(sides, axis=1))


def hypervolume(
    f: Points, reference: ArrayLike, mask: ArrayLike | None = None, *, maximize: Flags | None = None
) -> Number:
    """The exact volume that the rows dominate, up to a reference point. More is better.

    Inside `jit` and `vmap` it takes 2 or 3 objectives. Outside, moocore computes it in float64 for
    any number, up to a size that falls as they rise. Beyond that, use `hypervolume_estimate`.

    Args:
        f: A result, solutions, or an `(n, m)` array of objectives.
        reference: A point that is worse than the front in every objective. Rows beyond it add
            nothing.
        mask: True for each row of `f` that counts; by default all.
        maximize: For arrays, one flag or one for each objective. By default all are minimised.

    Returns:
        The volume, in the product of the objectives' units.

    Raises:
        ValueError: If the reference does not fit, or there are too many objectives or points.

    Example:
        >>> import jmoga
        >>> float(jmoga.indicators.hypervolume([[1, 2], [2, 1]], reference=[3, 3]))
        3.0
    """
    f, reference, mask = checked(f, reference, mask, maximize)
    m = f.shape[1]
    if is_traced((f, reference, mask)):
        if m not in (2, 3):
            raise ValueError(
                f"inside jit or vmap, hypervolume takes 2 or 3 objectives, not {m}; call it "
                "outside, or use hypervolume_estimate"
            )
        return in_own_precision(volume, f, reference, mask)

    import moocore  # slow to import, and few programs need it

    f = np.asarray(f, float)
    reference = np.asarray(reference, float)
    f = f[np.asarray(mask) & np.all(f < reference, axis=1)]
    if len(f) == 0 or np.isinf(f).any():
        return np.float64(np.inf if len(f) else 0)
    if m == 1:
        return reference[0] - f.min()
    if m > 3:
        f = f[moocore.is_nondominated(f)]
        limit = EXACT_LIMITS.get(m, EXACT_LIMIT_BEYOND)
        if len(f) > limit:
            raise ValueError(
                f"the exact hypervolume of {len(f):,} points with {m} objectives is beyond the "
                f"limit of {limit:,} points; use hypervolume_estimate"
            )
    if m not in MOOCORE_OBJECTIVES:
        return np.float64(_by_inclusion_and_exclusion(f, reference))
    return np.float64(moocore.hypervolume(f, ref=reference))
