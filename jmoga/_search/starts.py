"""Reads `initial=` into rows."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core import checks
from jmoga._core.arrays import float_dtype, is_traced
from jmoga._core.struct import Struct
from jmoga._problem.layout import Layout, flat_bounds
from jmoga._results.result import Result, rows_for
from jmoga._results.solutions import Solution, Solutions


class Starts(Struct):
    x: Any
    given: Any  # the other rows are drawn at random


def _as_batch(layout: Layout, initial: Any) -> Any:
    """Accepts one point, a list of points, or a tree with the points along each first axis."""
    if isinstance(initial, list) and not jax.tree_util.treedef_is_leaf(layout.structure):
        try:
            return layout.stack(initial, "initial")
        except ValueError:
            pass  # The list is the space's own structure.
    leaves = layout.leaves(initial, "initial")

    def is_single(slot: Any, leaf: Any) -> bool:
        if slot.kind == "choice" and not slot.shape and not is_traced(leaf):
            return slot.index_of(leaf) >= 0 or (
                not isinstance(leaf, list | tuple) and not np.ndim(leaf)
            )
        return (jnp.asarray(leaf) if is_traced(leaf) else np.asarray(leaf)).ndim <= len(slot.shape)

    return (
        layout.stack([initial], "initial") if all(map(is_single, layout.slots, leaves)) else initial
    )


def _check(space: Any, x: Any, given: Any) -> None:
    layout = Layout.of(space)
    lower, upper = flat_bounds(space, np)
    # Bounds were rounded inward, so a point on the user's own bound may lie one step outside.
    inside = (x >= np.nextafter(lower, -np.inf)) & (x <= np.nextafter(upper, np.inf))
    integer = np.repeat([s.kind == "integer" for s in layout.slots], [s.size for s in layout.slots])
    legal = inside & (~integer | (x == np.round(x)))
    for row, column in np.argwhere(given[:, None] & ~legal)[:1]:
        fault = "not a whole number"
        if not inside[row, column]:
            fault = f"outside its bounds [{lower[column]:g}, {upper[column]:g}]"
        name = layout.names()[column]
        raise ValueError(f"row {row} of initial: variable {name} is {x[row, column]:g}, {fault}")


def read_starts(space: Any, initial: Any, size: int) -> Starts | None:
    """Fewer than `size` points are padded, so that their number does not compile again."""
    layout = Layout.of(space)
    x: Any
    given: Any
    if initial is None or (isinstance(initial, list) and not initial):
        return None
    if isinstance(initial, Result):
        earlier = rows_for(layout, initial, "initial")
        x, given = earlier.x, earlier.valid
    else:
        tree = _as_batch(
            layout, initial.x if isinstance(initial, Solutions | Solution) else initial
        )
        x = (layout.from_compiled if is_traced(tree) else layout.from_host)(tree, "initial")
        given = np.ones(len(x), bool)
    if is_traced((x, given)):
        return Starts(x, given)
    x, given = np.asarray(x), np.asarray(given)
    if not is_traced(space):
        _check(space, x, given)
    x = x[given].astype(float_dtype())
    checks.whole("the number of start points", len(x), 0, checks.MAX_ROWS)
    spare = (0, max(size - len(x), 0))
    return Starts(np.pad(x, (spare, (0, 0))), np.pad(given[given], spare)) if len(x) else None
