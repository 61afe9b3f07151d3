"""Tells when float32, and not the search, is what keeps a front small."""

from typing import Any

import numpy as np

_RESOLVED = 1e5  # steps of float32 across an objective that rounding does not limit
_LARGE = 2.0**24  # from here on, a step is more than 1


def limited_objective(f: Any, room: int) -> int | None:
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
