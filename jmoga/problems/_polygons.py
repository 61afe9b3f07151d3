"""MaF8 and MaF9: distances in the plane to a regular polygon's corners, or to its sides' lines."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._problem.problem import Evaluation
from jmoga.problems import _fronts


def _on_circle(turns: Any) -> Any:
    """Clockwise from the top."""
    return np.stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)], axis=-1)


def _corners(m: int) -> Any:
    return _on_circle(np.arange(1, m + 1) / m)


def _along(x: Any, directions: Any, library: ModuleType) -> Any:
    """Without a matrix product, which a GPU would round."""
    first, second = (library.asarray(part, x.dtype) for part in np.moveaxis(directions, -1, 0))
    return x[..., :1] * first + x[..., 1:] * second


def _beyond_sides(x: Any, m: int, library: ModuleType) -> Any:
    """The signed distance to each side's line; side i leads from corner i to the next."""
    normals = _on_circle((np.arange(1, m + 1) + 0.5) / m)
    normals = normals.reshape((1,) * (x.ndim - 1) + normals.shape)
    return _along(x, normals, library) - float(np.cos(np.pi / m))


def to_corners(x: Any, m: int, library: ModuleType = jnp) -> Any:
    corners = library.asarray(_corners(m), x.dtype).reshape((1,) * (x.ndim - 1) + (m, 2))
    return library.sqrt(library.sum((x[..., None, :] - corners) ** 2, axis=-1))


def _depth_in_forbidden_regions(x: Array, m: int) -> Array:
    """Above 0 in one of them. They hold the points outside the polygon that it does not dominate.

    The lines of two sides that are not neighbours cross outside. The crossing is the centre of a
    parallelogram whose one side joins the corners between them. Its region is that parallelogram,
    without the polygon and the polygon's mirror image through the crossing.
    """
    first, n_between = 1 + np.indices((m, (m - 3) // 2)).reshape(2, -1)
    ends = _on_circle(np.stack([first, first + n_between]) / m)
    distance = np.cos(np.pi / m) / np.cos(np.pi * (n_between + 1) / m)
    crossings = distance[:, None] * _on_circle((first + n_between / 2) / m)
    # In the basis of its half diagonals, the parallelogram is |a| + |b| < 1.
    to_basis = np.linalg.inv(np.moveaxis(ends - crossings, 0, -1))
    centres = jnp.asarray(crossings, x.dtype)
    inside = 1 - jnp.sum(jnp.abs(_along(x[None] - centres, to_basis, jnp)), axis=1)
    off_mirror = jnp.max(_beyond_sides(2 * centres - x[None], m, jnp), axis=1)
    off_polygon = jnp.max(_beyond_sides(x, m, jnp))
    return jnp.minimum(jnp.max(jnp.minimum(inside, off_mirror)), off_polygon)


def to_lines(x: Array, m: int) -> Evaluation:
    distances = jnp.abs(_beyond_sides(x, m, jnp))
    if m < 5:
        return Evaluation(distances)
    return Evaluation(distances, le_zero=_depth_in_forbidden_regions(x, m))


def _inside(size: int, m: int) -> Any:
    """Even points of the polygon, its corners first."""
    random = np.random.RandomState(0)
    count = _fronts.n_candidates(size)
    corners = _corners(m)
    side = random.randint(m, size=count)
    along = random.rand(count, 1)
    rim = along * corners[side] + (1 - along) * corners[(side + 1) % m]
    sample = rim * np.minimum(1.02 * np.sqrt(random.rand(count, 1)), 1)
    return _fronts.evenly(np.vstack([corners, sample]), size, m)


def corners_front(size: int, m: int) -> Any:
    return to_corners(_inside(size, m), m, np)


def lines_front(size: int, m: int) -> Any:
    return np.abs(_beyond_sides(_inside(size, m), m, np))
