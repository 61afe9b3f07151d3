"""Calls plain Python functions, and gathers outputs from outside into arrays."""

import functools
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jmoga._core.arrays import float_dtype
from jmoga._core.struct import replace
from jmoga._problem.domain import Domain
from jmoga._problem.evaluate import as_evaluation, check_aux, check_shapes
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Evaluation, Problem, arguments


def _map(
    function: Callable[..., Any], items: list[Any], extra: Any, executor: Executor | None
) -> list[Any]:
    if executor is None:
        return [function(item, *extra) for item in items]
    futures = [executor.submit(function, item, *extra) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def _points(layout: Layout, x: Any) -> list[Any]:
    tree = layout.to_host(x, float)
    return [layout.point(tree, row) for row in range(len(x))]


@jax.jit
def _legal(space: Any, x: Any) -> Any:
    return Domain.of(space).legal(x)


def repaired(problem: Problem, x: Any) -> Any:
    if problem.repair is None:
        return x
    layout, what = Layout.of(problem.space), "repair's result"
    if problem.vectorized:
        tree = problem.repair(layout.to_host(x, float), *arguments(problem))
    else:
        tree = layout.stack(
            _map(problem.repair, _points(layout, x), arguments(problem), None), what
        )
    return np.asarray(_legal(problem.space, layout.from_host(tree, what).astype(float_dtype())))


def _plain(aux: Any) -> Any:
    """Dicts and tuples of arrays, which a checkpoint can rebuild without pickle."""
    if hasattr(aux, "_asdict"):
        aux = aux._asdict()
    if isinstance(aux, Mapping):
        return {str(name): _plain(value) for name, value in aux.items()}
    if isinstance(aux, tuple):
        return tuple(map(_plain, aux))
    return None if aux is None else np.asarray(aux)


def from_batch(output: Any, batch: bool = True) -> Evaluation:
    evaluation = as_evaluation(output, np, batch=batch)
    check_aux(aux := _plain(evaluation.aux))
    return replace(jax.tree.map(np.asarray, replace(evaluation, aux=None)), aux=aux)


def _shapes(evaluation: Evaluation) -> str:
    parts = {name: part for name, part in vars(evaluation).items() if part is not None}
    return str(jax.tree.map(np.shape, parts))


def from_rows(outputs: list[Any], n_objectives: int | None) -> Evaluation:
    """Stacks one output per candidate. A failed one may be None or NaN, with no other parts."""
    rows = [from_batch(np.nan if output is None else output, batch=False) for output in outputs]
    failed = [not np.all(np.isfinite(row.objectives.astype(float))) for row in rows]
    good = [row for row, bad in zip(rows, failed, strict=True) if not bad]
    if good:
        model = good[0]
    else:
        model = max(rows, key=lambda row: (row.objectives.size, len(jax.tree.leaves(row))))
        if model.objectives.ndim == 0 and n_objectives is None:
            raise ValueError(
                "every evaluation failed in the first generation, so the number of objectives is "
                "unknown; to go on searching, give Problem objective_names"
            )
        model = model if model.objectives.ndim else Evaluation(np.zeros(n_objectives or 0))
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


def evaluate(
    problem: Problem, x: Any, executor: Executor | None, n_objectives: int | None
) -> Evaluation:
    layout, call = Layout.of(problem.space), functools.partial(_map, problem.fn)
    if not problem.vectorized:
        return from_rows(call(_points(layout, x), arguments(problem), executor), n_objectives)
    parts = np.array_split(x, min(len(x), os.cpu_count() or 1) if executor else 1)
    outputs = call([layout.to_host(part, float) for part in parts], arguments(problem), executor)
    evaluations = [from_batch(output) for output in outputs]
    for evaluation, part in zip(evaluations, parts, strict=True):
        check_shapes(problem, evaluation, len(part))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *evaluations)
