"""Turns arrays, fronts and results into minimised objectives and a mask."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np

from jmoga._core.arrays import is_traced
from jmoga._core.types import AnyArray, ArrayLike, HostArray
from jmoga._engine.results.result import Result
from jmoga._engine.results.solutions import Solutions
from jmoga._kernels.inputs import as_array, points

Points: TypeAlias = ArrayLike | Result | Solutions


def _flags(maximize: Any, n_objectives: int) -> Any:
    flags = np.asarray(maximize)
    if flags.dtype != bool or flags.shape not in ((), (n_objectives,)):
        raise ValueError(f"maximize must be one bool or {n_objectives} of them, got {maximize!r}")
    return np.where(np.broadcast_to(flags, n_objectives), -1, 1).astype(np.int8)


def signed(values: AnyArray, signs: HostArray) -> AnyArray:
    """Between the user's signs and minimised values, either way."""
    if np.all(signs > 0):
        return values
    values = values.astype(float) if values.dtype.kind in "iu" else values
    return values * signs.astype(values.dtype).reshape((1,) * (values.ndim - 1) + (-1,))


def unpacked(f: Any, mask: AnyArray | None, maximize: Any) -> tuple[Any, Any, Any]:
    """Objectives with any leading axes, their mask or None, and the user's signs."""
    if not hasattr(f, "_for_indicators"):
        f = as_array(f)
        signs = _flags(False if maximize is None else maximize, f.shape[-1] if f.ndim else 1)
        return signed(f, signs), mask, signs
    f, own, signs = f._for_indicators()
    if maximize is not None and np.any(_flags(maximize, len(signs)) != signs):
        raise ValueError("maximize differs from the problem's; a front or a result needs none")
    return f, own if mask is None else own & as_array(mask), signs


def one_set(f: Any, mask: Any, maximize: Any) -> tuple[tuple[Any, Any], Any]:
    f, mask, signs = unpacked(f, mask, maximize)
    return points(f, mask), signs


def two_sets(f: Any, front: Any, mask: Any, maximize: Any) -> tuple[Any, Any]:
    """A front or a result on either side gives the signs of both."""
    if maximize is None and hasattr(front, "_for_indicators"):
        maximize = front._for_indicators()[2] < 0
    own, signs = one_set(f, mask, maximize)
    if not hasattr(front, "_for_indicators"):
        front = points(front, None, "front")[0]
        if front.shape[1] != len(signs):
            raise ValueError(f"f has {len(signs)} objectives, but front has {front.shape[1]}")
    return own, one_set(front, None, signs < 0)[0]


def _knows_signs(f: Any) -> bool:
    return hasattr(f, "_for_indicators")


def many_sets(f: Any, mask: Any, maximize: Any) -> tuple[tuple[Any, Any], Any]:
    """From `(sets, n, m)`, a batch, or a list of arrays, fronts or results of any sizes."""
    if isinstance(f, list | tuple) and f and (mask is None or hasattr(f[0], "_for_indicators")):
        signs = unpacked(next(filter(_knows_signs, f), f[0]), None, maximize)[2]
        sets = [one_set(each, None, maximize if _knows_signs(each) else signs < 0) for each in f]
        if any(not np.array_equal(own, signs) for _, own in sets):
            raise ValueError("the sets differ in their objectives' number or signs")
        most = max(len(own) for (own, _), _ in sets)
        library = jnp if is_traced(sets) else np
        f = library.stack(
            [library.pad(own, ((0, most - len(own)), (0, 0))) for (own, _), _ in sets]
        )
        mask = library.stack([library.pad(own, (0, most - len(own))) for (_, own), _ in sets])
    else:
        batch = hasattr(f, "_for_indicators")
        f, mask, signs = unpacked(f, mask, maximize)
        f = f.reshape(-1, *f.shape[-2:]) if batch else f
    if f.ndim != 3:
        raise ValueError(f"f must have shape (sets, points, objectives), got {f.shape}")
    flat, mask = points(f.reshape(-1, f.shape[2]), None if mask is None else as_array(mask).ravel())
    return (flat.reshape(f.shape), mask.reshape(f.shape[:2])), signs
