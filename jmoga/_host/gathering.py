"""Gathers outputs from outside into arrays, in float64."""

from typing import Any

import jax
import numpy as np

from jmoga._core.struct import replace
from jmoga._problem.outputs import Outputs, as_evaluation, to_outputs
from jmoga._problem.problem import Evaluation, Problem


def snapshot(output: Any) -> Any:
    """A copy that the next call cannot change, as it would if the function reuses a buffer."""
    kind = type(output)
    if kind is np.ndarray:
        return output.copy()
    if kind is list or kind is tuple:
        for item in output:
            if not isinstance(item, float):
                return kind(map(snapshot, output))
        return output[:]
    if kind is dict:
        return {name: snapshot(item) for name, item in output.items()}
    if kind is Evaluation:
        return replace(output, **{k: snapshot(v) for k, v in vars(output).items() if v is not None})
    return output


def _stacked(values: list[Any], nested: bool = True) -> Any:
    """One tree of arrays from a tree for each row. It raises if they differ in any way."""
    first = values[0]
    if nested and (first is None or type(first) in (dict, tuple)):
        if any(
            type(value) is not type(first) or len(value or ()) != len(first or ())
            for value in values
        ):
            raise ValueError
        if isinstance(first, dict):
            return {name: _stacked([value[name] for value in values]) for name in first}
        return first and tuple(_stacked(list(column)) for column in zip(*values, strict=True))
    array = np.array(values)
    if array.dtype.kind not in "biufc" or (nested and hasattr(first, "_fields")):
        raise ValueError
    return array


def _all_at_once(outputs: list[Any]) -> Evaluation | None:
    """The usual case, in a few calls of NumPy; None where the rows need a closer look."""
    try:
        if type(outputs[0]) is not Evaluation:
            found = Evaluation(_stacked(outputs, nested=False))
        else:
            parts = {name: [getattr(row, name) for row in outputs] for name in vars(outputs[0])}
            found = Evaluation(**{k: _stacked(v, k != "objectives") for k, v in parts.items()})
        as_evaluation(outputs[0], np)  # a list of constraints could hide a boolean among numbers
        return as_evaluation(found, np) if found.objectives.ndim == 2 else None
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def _shapes(evaluation: Evaluation) -> Any:
    parts = {name: part for name, part in vars(evaluation).items() if part is not None}
    return jax.tree.map(np.shape, parts)


def _one_by_one(outputs: list[Any]) -> Evaluation | None:
    rows = [as_evaluation(np.nan if output is None else output, np) for output in outputs]
    failed = [not np.all(np.isfinite(row.objectives.astype(float))) for row in rows]
    good = [row for row, bad in zip(rows, failed, strict=True) if not bad]
    model = (
        good[0] if good else max(rows, key=lambda r: (r.objectives.size, len(jax.tree.leaves(r))))
    )
    if not good and model.objectives.ndim == 0:
        return None
    for row in good:
        if _shapes(row) != _shapes(model):
            raise ValueError(
                "the function must return the same shapes for every candidate, but gave "
                f"{_shapes(model)} and {_shapes(row)}"
            )
    filler = jax.tree.map(np.zeros_like, model)
    filler = replace(filler, objectives=np.full(model.objectives.shape, np.nan))
    rows = [filler if bad else row for row, bad in zip(rows, failed, strict=True)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


def from_rows(outputs: list[Any]) -> Evaluation | None:
    """Stacks one output per candidate. A failed one may be None or NaN, with no other parts.

    If all are, there is nothing to stack.
    """
    present = [row for row, output in enumerate(outputs) if output is not None]
    found = _all_at_once([outputs[row] for row in present]) if present else None
    if found is None:
        return _one_by_one(outputs) if present else None
    return found if len(present) == len(outputs) else spread_out(found, present, len(outputs))


def spread_out(rows: Any, places: Any, size: int) -> Any:
    """An `Evaluation` or `Outputs` of `size` rows, all failed but those at `places`."""

    def placed(leaf: Any, value: Any = 0) -> Any:
        table = np.full((size, *leaf.shape[1:]), value, leaf.dtype)
        table[places] = leaf
        return table

    return replace(
        jax.tree.map(placed, rows), objectives=placed(rows.objectives.astype(float), np.nan)
    )


def outputs_of(problem: Problem, rows: list[Any]) -> Outputs | None:
    found = from_rows(rows)
    return None if found is None else to_outputs(problem, found, len(rows), np)


def rows_of(outputs: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], outputs)


def rejoined(problem: Problem, rows: list[Outputs | None]) -> Outputs | None:
    """One batch from outputs of one row each."""

    def as_returned(row: Outputs) -> Evaluation:
        f, inequalities, equalities, aux = vars(rows_of(row, 0)).values()
        return Evaluation(f, le_zero=inequalities, eq_zero=equalities, aux=aux)

    return outputs_of(problem, [row and as_returned(row) for row in rows])
