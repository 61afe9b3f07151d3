"""Reads `initial=` into rows."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core import checks
from jmoga._core.arrays import float_dtype, is_traced
from jmoga._core.types import AnyArray, HostArray
from jmoga._engine.plan.plan import StartPoints
from jmoga._engine.results.result import Result
from jmoga._engine.results.reuse import rows_for, same_variables
from jmoga._engine.results.solutions import Solution, Solutions
from jmoga._problem import tables
from jmoga._problem.domain import Domain
from jmoga._problem.layout import Layout


def _as_batch(layout: Layout, initial: Any, name: str) -> Any:
    """Accepts one point, a list of points, or a tree with the points along each first axis."""
    if isinstance(initial, list) and not jax.tree_util.treedef_is_leaf(layout.structure):
        try:
            return layout.stack(initial, name)
        except ValueError:
            pass  # The list is the space's own structure.
    leaves = layout.leaves(initial, name)

    def is_single(slot: Any, leaf: Any) -> bool:
        if slot.kind == "choice" and not slot.shape and not is_traced(leaf):
            return slot.index_of(leaf) >= 0 or (
                not isinstance(leaf, list | tuple) and not np.ndim(leaf)
            )
        return (jnp.asarray(leaf) if is_traced(leaf) else np.asarray(leaf)).ndim <= len(slot.shape)

    return layout.stack([initial], name) if all(map(is_single, layout.slots, leaves)) else initial


def _check(domain: Domain, x: HostArray, given: Any, name: str) -> None:
    if first := next(domain.faults(x, given), None):
        row, column, fault = first
        value = f"{domain.layout.names()[column]} is {x[row, column]:.12g}"
        raise ValueError(f"row {row} of {name}: variable {value}, {fault}")


def _rows(domain: Domain, initial: Any, name: str) -> tuple[Any, Any]:
    layout = domain.layout
    if isinstance(initial, Result):
        earlier = rows_for(layout, initial, name)
        return earlier.x, earlier.valid
    if isinstance(initial, Solutions) and same_variables(layout, initial._layout):
        x = initial._points.x
    elif tables.is_table(layout, initial):
        x = tables.read(domain, initial, name)
    else:
        initial = initial if is_traced(initial) else _with_labels(layout, initial)
        tree = _as_batch(
            layout, initial.x if isinstance(initial, Solutions | Solution) else initial, name
        )
        x = (layout.from_compiled if is_traced(tree) else layout.from_host)(tree, name)
    return x, np.ones(len(x), bool)


def _with_labels(layout: Layout, points: Any) -> Any:
    """A compiled function has a choice that is no number as its index, in a JAX array."""
    try:
        leaves = layout.leaves(points, "x")
    except ValueError:
        return points

    def labelled(slot: Any, leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            return leaf
        if slot.kind != "choice" or slot.options.numeric or leaf.dtype.kind not in "iu":
            return np.asarray(leaf)
        index = np.asarray(leaf)
        if np.any((index < 0) | (index >= len(slot.options))):
            raise ValueError(f"variable {slot.name} has {len(slot.options)} options, got {index}")
        return slot.options.labels()[index.ravel()].reshape(index.shape)[()]

    return layout.structure.unflatten(list(map(labelled, layout.slots, leaves)))


def read_points(domain: Domain, points: Any, name: str) -> Any:
    """Legal rows on the host, from any form that `initial` takes."""
    x, given = map(np.asarray, _rows(domain, points, name))
    _check(domain, x, given, name)
    return domain.snapped(x[given].astype(float))


def read_starts(domain: Domain, initial: Any, size: int) -> StartPoints | None:
    """Fewer than `size` points are padded, so that their number does not compile again."""
    if initial is None or (isinstance(initial, list) and not initial):
        return None
    x, given = _rows(domain, initial, "initial")
    if is_traced((x, given)):
        return _padded(x, given, size, jnp)
    x = np.asarray(x)
    given = np.asarray(given)
    if not is_traced(domain):
        _check(domain, x, given, "initial")
    x = x[given].astype(float_dtype())
    checks.whole("the number of start points", len(x), 0, checks.MAX_ROWS)
    return _padded(x, given[given], size, np) if len(x) else None


def _padded(x: AnyArray, given: Any, size: int, library: ModuleType) -> StartPoints:
    spare = (0, max(size - len(x), 0))
    return StartPoints(library.pad(x, (spare, (0, 0))), library.pad(given, spare))
