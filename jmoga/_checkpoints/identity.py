"""What a checkpoint records about its run, so that it can refuse any other.

Nothing here depends on the JAX or Python version.
"""

import dataclasses
import functools
import hashlib
import inspect
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core.arrays import float_dtype
from jmoga._core.random import Stream
from jmoga._core.struct import Struct
from jmoga._problem.domain import Domain
from jmoga._problem.evaluate import evaluate
from jmoga._problem.layout import Layout, flat_bounds
from jmoga._problem.problem import Problem
from jmoga._search.plan import Plan

_PROBES = 16


def _function_name(function: Any) -> str:
    if isinstance(function, functools.partial):
        return f"{_function_name(function.func)}({describe([function.args, function.keywords])})"
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if name.endswith("<lambda>"):
        code = function.__code__
        constants = [value for value in code.co_consts if isinstance(value, int | float | str)]
        try:
            return f"{name} {describe(inspect.getsource(function).strip())}"
        except OSError:
            return f"{name} {describe([code.co_names, constants])}"
    return str(name)


def describe(value: Any) -> str:
    """Short values as text, and long ones as a digest."""
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind != "O":
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        if array.ndim == 0:
            return str(array)
        return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    if isinstance(value, dict):
        text = ", ".join(sorted(f"{name}: {describe(item)}" for name, item in value.items()))
    elif isinstance(value, set | frozenset):
        text = ", ".join(sorted(map(describe, value)))
    elif isinstance(value, list | tuple | np.ndarray):
        text = f"[{', '.join(map(describe, value))}]"
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        text = describe({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif callable(value):
        text = _function_name(value)
    else:
        text = re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))
    return text if len(text) <= 80 else hashlib.sha256(text.encode()).hexdigest()[:16]


def _settings(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Struct):
        return {name: describe(value)}
    found = {name: type(value).__name__}
    for field, part in vars(value).items():
        found |= _settings(f"{name}.{field}", part)
    return found


def settings(problem: Problem, plan: Plan) -> dict[str, str]:
    """Everything that must be equal for a run to go on. The budget and thresholds may change."""
    gradients, n_objectives = plan.gradients, np.size(problem.maximize)
    found = {
        "precision": float_dtype().name,
        "variables": describe([tuple(slot) for slot in Layout.of(problem.space).slots]),
        "bounds": describe(flat_bounds(problem.space, np)),
        "host": describe(problem.host),
        "maximize": describe(
            np.flatnonzero(problem.maximize).tolist() if n_objectives > 1 else problem.maximize
        ),
        "params": describe(problem.params if problem.host else jax.tree.leaves(problem.params)),
        "equality_tolerance": describe(plan.problem.equality_tolerance),
        **_settings("algorithm", plan.algorithm),
        "key": describe([plan.stream.first, plan.stream.second]),
        "initial": describe(plan.starts and plan.starts.x),
        "archive": describe(plan.archive),
        "history": describe(sorted(plan.history)),
        "use of stall": describe(plan.rules.stall is not None),
        "use of tolerance": describe(plan.rules.tolerance is not None),
        "gradients": describe(
            gradients and [gradients.steps, gradients.every, bool(gradients.optimizer)]
        ),
    }
    if problem.host:
        # Host functions may be slow or noisy, so they are known by name and not probed.
        found |= {"function": _function_name(problem.fn), "repair": describe(problem.repair)}
    return found


@jax.jit
def _probe(problem: Problem) -> Any:
    domain, stream = Domain.of(problem.space), Stream.from_key(0).fold_in(0)
    points = evaluate(problem, domain.from_unit(stream.uniform("probe", (_PROBES, domain.size))))
    return jnp.concatenate([points.objectives, points.violation[:, None]], axis=1)


def probe(plan: Plan) -> Any:
    """A compiled function's outputs at fixed points, which tell it from any other."""
    return np.zeros((0, 0)) if plan.problem.host else np.asarray(_probe(plan.problem), float)


def same_probe(stored: Any, fresh: Any) -> bool:
    """Equal up to the rounding that differs between devices and JAX versions."""
    if stored.shape != fresh.shape:
        return False
    typical = np.max(np.abs(fresh), axis=0, where=np.isfinite(fresh), initial=0)
    return bool(np.all(np.isclose(stored, fresh, rtol=1e-4, atol=1e-6 * typical)))
