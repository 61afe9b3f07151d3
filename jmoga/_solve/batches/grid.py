"""Expands a grid of settings into one problem and algorithm for each combination."""

import copy
import dataclasses
import itertools
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from jmoga._algorithms.base import Algorithm
from jmoga._algorithms.settings import is_whole
from jmoga._core.struct import Struct, fields_of
from jmoga._problem.problem import Problem

_PROBLEM_FIELDS = ("params", "space", "equality_tolerance", "goals")


def _with_value(node: Any, path: list[str], value: Any, name: str) -> Any:
    """A copy with the value at `path` replaced. It goes through the constructors' checks."""
    if not path:
        return value
    children: dict[Any, Any] = {}
    if isinstance(node, Struct):
        children = fields_of(node)
    elif hasattr(node, "_asdict"):
        children = node._asdict()
    elif isinstance(node, Mapping):
        children = dict(node)
    elif isinstance(node, list | tuple):
        children = dict(enumerate(node))
    elif hasattr(node, "__dict__"):
        children = vars(node)
    keys = {str(key): key for key in children}
    if path[0] not in keys:
        known = ", ".join(keys) or "no parts"
        raise ValueError(
            f"grid has {name!r}, but {type(node).__name__} has no {path[0]!r}; it has {known}"
        )
    key = keys[path[0]]
    children = {**children, key: _with_value(children[key], path[1:], value, name)}
    if isinstance(node, Struct):
        return dataclasses.replace(node, **children)  # type: ignore[type-var]
    if hasattr(node, "_asdict"):
        return type(node)(**children)
    if isinstance(node, Mapping | list | tuple):
        return children if isinstance(node, Mapping) else type(node)(children.values())
    changed = copy.copy(node)
    vars(changed).update(children)
    return changed


def checked_grid(grid: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    if not isinstance(grid or {}, Mapping):
        raise TypeError(
            f'grid must be like {{"encoding.crossover_rate": [0.5, 0.9]}}, got {grid!r}'
        )
    for name, values in (grid or {}).items():
        listed = isinstance(values, Sized) and np.iterable(values) and not isinstance(values, str)
        if not (isinstance(name, str) and listed and len(values)):
            raise ValueError(f"grid must map names to lists of values, got {name!r}: {values!r}")
    return {name: list(values) for name, values in (grid or {}).items()}


def _is_judged_by_value(algorithm: Algorithm, name: str) -> bool:
    return name in algorithm._traced and not isinstance(getattr(algorithm, name), Struct)


def expand(
    problem: Problem, algorithm: Algorithm, grid: dict[str, list[Any]]
) -> list[tuple[Problem, Algorithm]]:
    """In row-major order: the last setting changes fastest."""
    combinations = []
    for values in itertools.product(*grid.values()):
        pair: list[Any] = [problem, algorithm]
        for name, value in zip(grid, values, strict=True):
            path = name.split(".")
            side = 0 if path[0] in _PROBLEM_FIELDS else 1
            if side == 1 and is_whole(value) and _is_judged_by_value(algorithm, path[0]):
                value = np.asarray(value)  # so that it is traced, and can differ between lanes
            pair[side] = _with_value(pair[side], path, value, name)
        combinations.append((pair[0], pair[1]))
    return combinations
