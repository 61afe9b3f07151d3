"""Reads goals: the values of some objectives that are good enough."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core import checks
from jmoga._core.arrays import is_traced
from jmoga._core.types import AnyArray, HostArray, Number
from jmoga._problem import named

Goals: TypeAlias = Mapping[str, Number | None] | Sequence[Number | None] | AnyArray
_EXAMPLE = 'such as {"cost": 10}, or a list with a value or None for each objective'


def checked_goals(goals: Any) -> dict[str, Any] | tuple[Any, ...] | None:
    """By name or by place, with None for an objective that has no goal. None if none has."""

    def checked(name: str | int, value: Any) -> Any:
        return None if value is None else checks.number(f"goal {name!r}", value, -math.inf)

    if goals is None:
        return None
    by_name = goals if isinstance(goals, Mapping) else named.as_mapping(goals)
    found: dict[str, Any] | tuple[Any, ...]
    if by_name is not None and all(isinstance(name, str) for name in by_name):
        found = {name: checked(name, value) for name, value in by_name.items()}
    elif by_name is None and np.iterable(goals) and not isinstance(goals, str | set):
        found = tuple(checked(place, value) for place, value in enumerate(goals))
    else:
        raise TypeError(f"goals must be a dict by objective's name, {_EXAMPLE}; got {goals!r}")
    return found if jax.tree.leaves(found) else None


def _names(names: Sequence[str] | None, n_objectives: int) -> list[str]:
    return list(names or (f"f{place}" for place in range(n_objectives)))


def require_fitting(goals: Any, names: Sequence[str] | None, n_objectives: int) -> None:
    """`goals` are checked ones. Objectives without `names` are f0, f1 and so on."""
    if isinstance(goals, tuple) and len(goals) != n_objectives:
        raise ValueError(
            f"goals has {len(goals)} entries, but there are {n_objectives} objectives; write None "
            "for an objective that has no goal"
        )
    known = _names(names, n_objectives)
    unknown = [name for name in goals if name not in known] if isinstance(goals, dict) else []
    if unknown:
        remedy = "" if names else "; name them with objective_names, or return a dict"
        raise ValueError(f"goals has {unknown[0]!r}, but the objectives are {known}{remedy}")


def as_limits(goals: Any, names: Sequence[str] | None, signs: HostArray) -> Any:
    """For each minimised objective, its goal or else infinity, in the type of `signs`."""
    if isinstance(goals, dict):
        goals = [goals.get(name) for name in _names(names, len(signs))]
    values = [*goals, *[None] * len(signs)][: len(signs)]
    library: Any = jnp if is_traced(values) else np
    return library.stack(
        [
            library.asarray(np.inf if value is None else value * float(sign), signs.dtype)
            for value, sign in zip(values, signs, strict=True)
        ]
    )
