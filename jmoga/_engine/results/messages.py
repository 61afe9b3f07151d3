"""How a run went, in words."""

from typing import Any

import numpy as np

from jmoga._core.types import HostArray

_RESOLVED = 1e5  # steps of float32 across an objective that rounding does not limit
_LARGE = 2.0**24  # from here on, a step is more than 1
FIRST_POINTS = 16  # that are checked for equalities which they all meet
_TELLING = 8  # of those must have succeeded


def _limited_objective(f: HostArray, room: int) -> int | None:
    """An objective whose range on the front `f` spans fewer steps than it could hold points."""
    if f.dtype != np.float32 or not 0 < len(f) < room:
        return None
    size = np.max(np.abs(f), axis=0)
    with np.errstate(over="ignore"):
        step = np.maximum(np.spacing(size), np.finfo(f.dtype).tiny).astype(float)
    steps = np.ptp(f.astype(float), axis=0) / step
    # Where all objectives agree on one best point, none has a range, and nothing is lost.
    spread = (steps > 0) & (steps.max() > _RESOLVED or len(f) > 4)
    limited = (steps < 2 * room) & (spread | ((size >= _LARGE) & ((steps > 0) | (len(f) == 1))))
    return int(limited.argmax()) if limited.any() else None


def _rounding(result: Any) -> str:
    """Where float32, and not the search, is what keeps a front small."""
    f = np.asarray(result._points.objectives)
    column = _limited_objective(f[np.asarray(result.mask)], result._population_size)
    if column is None or result._host:
        return ""
    return (
        f"Rounding to float32 limits the front: objective {result.objective_names[column]} takes "
        "few values. Subtract its offset, or turn on jax_enable_x64."
    )


def _unsigned_equality(result: Any) -> str:
    """The default finds an equality's surface by a model, which must cross 0 there."""
    name = result._findings.one_sided
    modelled = result.algorithm in ("IndicatorGA", "SurrogateGA")
    if not (name and modelled and result._layout.columns("real", "log").any()):
        return ""
    return (
        f"The equality {name} never changed sign. If it is an absolute or squared error, return "
        "the signed error instead, one for each equation: the search can then follow it to 0."
    )


def always_met(equalities: HostArray, tolerance: Any) -> Any:
    """The columns that all of the first points meet. One that is always exactly 0 is meant so."""
    sizes = np.max(np.abs(equalities), axis=0, initial=0)
    return np.flatnonzero((sizes > 0) & (sizes <= tolerance) & (len(equalities) >= _TELLING))


def _loose_equality(result: Any) -> str:
    if not (name := result._findings.always_met):
        return ""
    return (
        f"The equality {name} was within equality_tolerance at every one of the first points, so "
        "it may constrain nothing. Divide it by its usual size, or lower the tolerance."
    )


def advice(result: Any) -> str:
    """How another form of the same problem would give a better front."""
    return _rounding(result) or _loose_equality(result) or _unsigned_equality(result)


def trouble(result: Any) -> str:
    best = np.min(np.asarray(result.violation))
    broken = result._findings.broken
    if best == np.inf and result.evaluations:
        reason = result._findings.reason
        how = (
            f"; the first reason was: {reason}" if reason else ", with NaN or an infinite objective"
        )
        return f"The front is empty: every evaluation failed{how}."
    if not 0 < best < np.inf:
        return advice(result)
    return (
        f"No feasible point was found; the front has the least violating ({best:.3g})"
        f"{f', which misses {broken}' if broken else ''}. Check the constraints' signs and the "
        "bounds, give a feasible point as `initial` or a `repair`, or try a larger budget. "
        f"{_unsigned_equality(result)}"
    ).rstrip()


def summary(result: Any) -> str:
    spent = f"{int(result.generations):,} generations and {int(result.evaluations):,} evaluations"
    parts = [f"Status '{result.status}' after {spent}.", trouble(result)]
    if 0 < result.failures < result.evaluations:
        parts.append(f"{int(result.failures):,} evaluations failed.")
    if result.dropped:
        parts.append(f"The full archive dropped {int(result.dropped):,} members.")
    return " ".join(filter(None, parts))
