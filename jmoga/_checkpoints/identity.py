"""What a checkpoint records about its run, so that it can refuse any other.

Only the digest of a function's data depends on the JAX version, and it is compared within one.
"""

import argparse
import array
import collections
import dataclasses
import enum
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core import fingerprint
from jmoga._core.arrays import iota, raw
from jmoga._core.outlines import text_of
from jmoga._core.programs import compiled
from jmoga._core.random import Stream
from jmoga._core.struct import Struct
from jmoga._core.tracing import Traced
from jmoga._problem.compiled import CompiledProblem, compile_problem, evaluate
from jmoga._problem.layout import flat_bounds
from jmoga._problem.problem import Problem
from jmoga._problem.variables import round_inward
from jmoga._search.plan import Plan

_PROBES = 16
_DEEPEST = 40
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace)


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


def _parts(value: Any) -> Any:
    """What an object holds, as containers and arrays; None if its text is all there is."""
    if hasattr(value, "iloc"):  # pandas
        columns = [value] if value.ndim == 1 else [value.iloc[:, i] for i in range(value.shape[1])]
        return [value.index.to_numpy(), *([str(each.name), each.to_numpy()] for each in columns)]
    if hasattr(value, "tocoo"):  # scipy.sparse
        entries = value.tocoo()
        return [entries.shape, entries.row, entries.col, entries.data]
    if hasattr(value, "__array__") and not isinstance(value, type):
        return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    if isinstance(value, Mapping | collections.deque | array.array):
        return dict(value) if isinstance(value, Mapping) else list(value)
    # Locks, loggers and open files differ between processes, and hold no data.
    standard = type(value).__module__.split(".")[0] in sys.stdlib_module_names
    if isinstance(value, type | enum.Enum) or (standard and not isinstance(value, _NAMESPACES)):
        return None
    slots = (name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ()))
    held = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return held | getattr(value, "__dict__", {}) or None


def describe(value: Any, within: tuple[int, ...] | None = None) -> str:
    """Short values as text, and long ones as a digest.

    With `within`, the objects that hold this one, any object is described by its whole content.
    """
    inner = functools.partial(describe, within=None if within is None else (*within, id(value)))
    if within is not None and (id(value) in within or len(within) > _DEEPEST):
        return "..."
    value = raw(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind != "O":
        held = np.asarray(value)
        if held.ndim == 0:
            return str(held)
        return f"{held.shape} {hashlib.sha256(held.tobytes()).hexdigest()[:16]}"
    if isinstance(value, dict):
        text = ", ".join(sorted(f"{name}: {inner(item)}" for name, item in value.items()))
    elif isinstance(value, set | frozenset):
        text = ", ".join(sorted(map(inner, value)))
    elif isinstance(value, list | tuple | np.ndarray):
        text = f"[{', '.join(map(inner, value))}]"
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        text = inner({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif within is not None and (parts := _parts(value)) is not None:
        text = inner(parts)
    elif callable(value):
        text = _function_name(value)
    else:
        text = text_of(value)
    return text if len(text) <= 80 else hashlib.sha256(text.encode()).hexdigest()[:16]


def _settings(name: str, value: Any) -> dict[str, str]:
    if isinstance(value, Traced):
        return {name: describe([_function_name(value.program.source()), value.data, value.numbers])}
    if not isinstance(value, Struct):
        return {name: describe(value)}
    found = {name: type(value).__name__}
    for field, part in vars(value).items():
        found |= _settings(f"{name}.{field}", part)
    return found


def _bounds(problem: Problem, dtype: Any) -> tuple[Any, Any]:
    return round_inward(*flat_bounds(problem.space, np.float64), dtype)


def settings(problem: Problem, plan: Plan, dtype: Any) -> dict[str, str]:
    """Everything that must be equal for a run to go on. The budget and thresholds may change.

    Numbers are described in the precision `dtype`, which may be less than the plan's.
    """

    def rounded(tree: Any) -> Any:
        return jax.tree.map(lambda v: np.asarray(v, dtype) if v.dtype.kind == "f" else v, tree)

    gradients, n_objectives = plan.gradients, np.size(problem.maximize)
    found = {
        "precision": np.dtype(dtype).name,
        "variables": describe([tuple(slot) for slot in plan.problem.layout.slots]),
        "bounds": describe(_bounds(problem, dtype)),
        "host": describe(problem.host),
        "stochastic": describe(problem.stochastic),
        "maximize": describe(
            np.flatnonzero(problem.maximize).tolist() if n_objectives > 1 else problem.maximize
        ),
        "params": describe(problem.params if problem.host else jax.tree.leaves(problem.params), ()),
        "equality_tolerance": describe(rounded(plan.problem.equality_tolerance)),
        **_settings("algorithm", rounded(plan.algorithm)),
        "key": describe([plan.stream.first, plan.stream.second]),
        "initial": describe(plan.starts and rounded(plan.starts.x)),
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


@compiled
def _probe(problem: CompiledProblem) -> Any:
    domain, stream = problem.domain, Stream.from_key(0).fold_in(0)
    x = domain.legal(domain.from_unit(stream.uniform("probe", (_PROBES, domain.size))))
    words = stream.key_words("probe", iota(_PROBES)) if problem.stochastic else None
    points = evaluate(problem, x, words)
    return jnp.concatenate([points.objectives, points.violation[:, None]], axis=1)


class Probe:
    """A compiled function's outputs at fixed points and its data, which tell it from any other."""

    def __init__(self, problem: Problem) -> None:
        self.values, self.tolerance, self.data = np.zeros((0, 0)), 1e-4, ""
        if problem.host:
            return
        posed = compile_problem(problem, [_PROBES])
        self.values = np.asarray(_probe(posed), float)
        traces = [*posed.function.values(), *posed.repair.values()]
        # A GPU multiplies matrices in TF32, with 10 bits.
        if any(fingerprint.uses(each.program.jaxpr, "dot_general", "conv_") for each in traces):
            self.tolerance = 4e-3
        arrays = [leaf for each in traces for leaf in each.data if np.size(leaf) > _PROBES]
        self.data = describe(sorted(map(describe, arrays)))

    def matches(self, stored: Any) -> bool:
        """Equal up to the rounding that differs between devices and JAX versions."""
        fresh = self.values
        if stored.shape != fresh.shape:
            return False
        typical = np.max(np.abs(fresh), axis=0, where=np.isfinite(fresh), initial=0)
        floor = typical * (1e-6 if self.tolerance == 1e-4 else self.tolerance / 4)
        return bool(np.all(np.isclose(stored, fresh, rtol=self.tolerance, atol=floor)))
