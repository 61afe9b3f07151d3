"""A host run's evaluated points, as arrays of a file and as rows of a table."""

from typing import Any

import jax
import numpy as np

from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population
from jmoga._problem.problem import signs

_COLUMNS = ("objectives", "inequalities", "equalities")


def named(x: Any, outputs: Outputs) -> dict[str, Any]:
    arrays = {"x": x} | {name: getattr(outputs, name) for name in _COLUMNS}
    arrays |= {f"aux.{index}": leaf for index, leaf in enumerate(jax.tree.leaves(outputs.aux))}
    return {f"calls.{name}": array for name, array in arrays.items()}


def read(arrays: dict[str, Any], aux: Any) -> list[tuple[Any, Outputs]]:
    """The one part that a checkpoint holds, or none. `aux` is the structure of that part."""
    if "calls.x" not in arrays:
        return []
    leaves = [arrays[f"calls.aux.{index}"] for index in range(aux.num_leaves)]
    columns = [arrays[f"calls.{name}"] for name in _COLUMNS]
    return [(arrays["calls.x"], Outputs(*columns, aux=aux.unflatten(leaves)))]  # type: ignore[misc]


def joined(parts: Any) -> tuple[Any, Outputs]:
    """One part from many. Rounds that all failed may lack constraints and aux, and get zeros."""

    def shapes(outputs: Outputs) -> Any:
        return jax.tree.map(lambda leaf: leaf.shape[1:], vars(outputs))

    def fitted(name: str, own: Outputs) -> Any:
        part, wanted = getattr(own, name), getattr(like, name)
        if shapes(own)[name] == shapes(like)[name]:
            return part
        return jax.tree.map(
            lambda leaf: np.zeros((len(own.objectives), *leaf.shape[1:]), leaf.dtype), wanted
        )

    like = parts[-1][1]
    plain = shapes(like)
    alike = [
        (x, own if shapes(own) == plain else Outputs(*(fitted(name, own) for name in plain)))
        for x, own in parts
    ]
    return tuple(jax.tree.map(lambda *leaves: np.concatenate(leaves), *alike))


def as_rows(parts: Any, maximize: Any, tolerance: float) -> Population:
    x, outputs = joined(parts)
    f = outputs.objectives * signs(maximize, outputs.objectives.shape[1], float)
    beyond = np.concatenate([outputs.inequalities, np.abs(outputs.equalities) - tolerance], axis=1)
    violation = np.minimum(np.maximum(beyond, 0).sum(axis=1), np.finfo(float).max)
    failed = ~np.all(np.isfinite(f), axis=1) | np.isnan(violation)
    f, violation = np.where(failed[:, None], np.nan, f), np.where(failed, np.inf, violation)
    return Population(x, f, violation, np.zeros(len(x)), outputs.aux)  # type: ignore[arg-type]


def front_of(rows: Population) -> Any:
    """The indices of the best rows, by their first objective; of any one row if all failed."""
    import moocore

    f, violation = np.nan_to_num(rows.objectives), np.asarray(rows.violation)
    level = np.flatnonzero(violation == violation.min())
    best = level[moocore.is_nondominated(f[level])]
    return best[np.argsort(f[best, 0])]
