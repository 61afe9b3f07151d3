"""The shapes and types of a host function's outputs, which show only as it is called."""

from typing import Any

import jax
import numpy as np

from jmoga._core.struct import replace
from jmoga._host import gathering
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._search.run import Run


def failures(shapes: Outputs | None, n_objectives: int | None, size: int) -> Outputs:
    if n_objectives is None:
        raise ValueError(
            "every evaluation failed in the first generation, so the number of objectives is "
            "unknown; to go on searching, give Problem objective_names"
        )
    none = np.zeros((1, 0))
    like = (
        Outputs(np.zeros((1, n_objectives)), none, none, None) if shapes is None else shapes.zeros()
    )
    return gathering.spread_out(gathering.rows_of(like, slice(0)), [], size)


def all_failed(outputs: Outputs) -> bool:
    return not np.isfinite(outputs.objectives).all(axis=1).any()


def are_those_of(shapes: Outputs, outputs: Outputs) -> bool:
    """A quick answer for the usual outputs, which have no aux."""
    names = ("objectives", "inequalities", "equalities")
    same = (getattr(shapes, n).shape[1] == getattr(outputs, n).shape[1] for n in names)
    return shapes.aux is None and outputs.aux is None and all(same)


def require_same(old: Outputs, new: Outputs, *names: str) -> None:
    def shapes(outputs: Outputs, name: str) -> Any:
        return jax.tree.map(lambda leaf: leaf.shape[1:], getattr(outputs, name))

    for name in names:
        if (was := shapes(old, name)) != (now := shapes(new, name)):
            raise ValueError(
                f"{name} changed its shapes from {was} to {now}; return the same every time"
            )


def common(old: Outputs, new: Outputs) -> Outputs:
    """With types of aux that hold both: a function may return the int 0 first, and floats later."""

    def holding(a: Any, b: Any) -> Any:
        dtype = jax.dtypes.canonicalize_dtype(np.result_type(a.dtype, b.dtype))
        return jax.ShapeDtypeStruct(a.shape, dtype)

    return replace(old, aux=jax.tree.map(holding, old.aux, new.aux))


def in_float64(shapes: Outputs) -> Outputs:
    def wide(leaf: Any) -> Any:
        return leaf.update(dtype=np.float64) if leaf.dtype == np.float32 else leaf

    return jax.tree.map(wide, shapes)


def with_aux_of(rows: Any, shapes: Outputs) -> Any:
    """Outputs or a population, with its aux in these types."""
    if rows.aux is None:
        return rows
    return replace(
        rows, aux=jax.tree.map(lambda leaf, like: leaf.astype(like.dtype), rows.aux, shapes.aux)
    )


def run_with_aux_of(run: Run, shapes: Outputs) -> Run:
    def is_rows(node: Any) -> bool:
        return isinstance(node, Population)

    return jax.tree.map(
        lambda node: with_aux_of(node, shapes) if is_rows(node) else node, run, is_leaf=is_rows
    )
