"""Is this the same run as a stored one? Checkpoints and studies both ask here.

There are three kinds of evidence: the settings, the identity of the user's code and data, and for a
compiled function, its outputs at stored points.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jmoga._core.arrays import iota
from jmoga._core.programs import compiled
from jmoga._core.random import Stream
from jmoga._core.struct import Struct, fields_of, replace
from jmoga._core.types import HostArray, PyTree
from jmoga._engine.plan.plan import Plan
from jmoga._engine.results import messages
from jmoga._problem.compiled import CompiledProblem, compile_problem, measure, repaired
from jmoga._problem.layout import flat_bounds, flat_start
from jmoga._problem.outputs import Outputs, broken_constraints
from jmoga._problem.population import Population
from jmoga._problem.problem import Problem
from jmoga._problem.tracing import jaxprs
from jmoga._problem.tracing.descriptions import describe, function_name
from jmoga._problem.tracing.identity import Identity
from jmoga._problem.tracing.tracing import Traced
from jmoga._problem.variables import round_inward

_PROBES = 16
_CONSTRAINTS = ("inequalities", "equalities")
Rows = dict[str, Any]  # `x` and each kind of output, as tables of float64


def _settings(name: str, value: Any) -> dict[str, str]:
    if isinstance(value, Traced):
        return {name: describe([function_name(value.program.source()), value.data, value.numbers])}
    if not isinstance(value, Struct):
        return {name: describe(value)}
    found = {name: type(value).__name__}
    for field, part in fields_of(value).items():
        found |= _settings(f"{name}.{field}", part)
    return found


def bounds(problem: Problem, dtype: DTypeLike) -> tuple[Any, Any]:
    return round_inward(*flat_bounds(problem.space, np.float64), dtype)


def settings(problem: Problem, plan: Plan, dtype: DTypeLike) -> dict[str, str]:
    """Everything that must be equal for a run to go on. The budget and thresholds may change.

    Numbers are described in the precision `dtype`, which may be less than the plan's.
    """

    def rounded(tree: PyTree) -> PyTree:
        return jax.tree.map(
            lambda v: np.asarray(v, dtype) if np.result_type(v).kind == "f" else v, tree
        )

    gradients = plan.gradients
    n_objectives = np.size(problem.maximize)
    start = flat_start(problem.space, dtype)
    found = {
        "precision": np.dtype(dtype).name,
        "variables": describe([tuple(slot) for slot in plan.problem.layout.slots]),
        **({} if start is None else {"start and scale": describe(start)}),
        "bounds": describe(bounds(problem, dtype)),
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
    if problem.goals is not None:
        found["goals"] = describe(rounded(problem.goals))
    if problem.host:
        found |= {"function": function_name(problem.fn), "repair": describe(problem.repair)}
    return found


def identity(problem: Problem | None, plan: Plan) -> Identity:
    """Of all that the user has written. `problem` is None where jmoga does not call it."""
    algorithm = plan.algorithm
    dtype = plan.problem.domain.lower.dtype
    values: dict[str, Any] = {"the algorithm's code": algorithm._own_code()}
    traces = {
        "the encoding's operators": [v for v in vars(algorithm.encoding).values() if callable(v)],
        "the optimizer": plan.gradients and getattr(plan.gradients.optimizer, "identity", None),
    }
    if problem is not None and problem.host:
        values["the function"] = [problem.fn, problem.repair, problem.params]
    if problem is None or problem.host:
        values["the indicators of the history"] = dict(sorted(plan.history.items()))
    else:
        traces["the function"] = [plan.problem.function, plan.problem.repair]
        traces["the indicators of the history"] = plan.history
    # Equal code has other traces elsewhere, so there these names are not shared.
    place = f"as JAX {jax.__version__} traces it in {dtype}"
    return Identity(values | {f"{name}, {place}": value for name, value in traces.items()})


@compiled
def _evaluated(problem: CompiledProblem, x: Array, drawn: Array) -> Population:
    """The rows `x`, or if `drawn`, fixed random ones after their repair. The keys are fixed."""
    domain = problem.domain
    stream = Stream.from_key(0).fold_in(0)
    random = domain.legal(domain.from_unit(stream.uniform("probe", x.shape)))
    random, usable = repaired(problem, random)
    words = stream.key_words("probe", iota(_PROBES)) if problem.stochastic else None
    return measure(problem, jnp.where(drawn, random, x), words).only(usable | ~drawn)


def as_rows(points: Population) -> Rows:
    def table(*leaves: Any) -> Any:
        flat = [
            np.asarray(leaf).reshape(len(leaf), np.prod(leaf.shape[1:], dtype=int))
            for leaf in leaves
        ]
        flat = [np.c_[a.real, a.imag] if a.dtype.kind == "c" else a.astype(float) for a in flat]
        return np.concatenate([np.zeros((points.size, 0)), *flat], axis=1)

    constraints = () if points.equalities is None else _CONSTRAINTS
    names = ("x", "objectives", "violation", *constraints, "aux")
    return {name: table(*jax.tree.leaves(getattr(points, name))) for name in names}


class Probe:
    """Evaluates a compiled function again, a few rows at a time. These calls are not counted."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        posed = compile_problem(problem, [_PROBES]) if problem.vectorized else plan.problem
        self._problem = replace(posed, keeps_constraints=True)
        self._dtype = posed.domain.lower.dtype
        traces = [*posed.function.values(), *posed.repair.values()]
        # A GPU multiplies matrices in TF32, with 10 bits.
        coarse = any(jaxprs.uses(each.program.jaxpr, "dot_general", "conv_") for each in traces)
        self._share, self._floor = (4e-3, 1e-3) if coarse else (1e-4, 1e-6)
        self._data = [leaf for each in traces for leaf in each.data if np.size(leaf) > _PROBES]

    @property
    def data(self) -> str:
        """A digest of the function's larger arrays."""
        return describe(sorted(map(describe, self._data)))

    def drawn(self) -> Rows:
        blank = np.zeros((_PROBES, self._problem.layout.size), self._dtype)
        return as_rows(_evaluated(self._problem, blank, np.True_))

    def at(self, x: HostArray) -> Rows:
        padded = np.resize(x.astype(self._dtype), (-(-len(x) // _PROBES), _PROBES, x.shape[1]))
        parts = [as_rows(_evaluated(self._problem, block, np.False_)) for block in padded]
        return {k: np.concatenate([part[k] for part in parts])[: len(x)] for k in parts[0]}

    def evidence(self, points: Population) -> Rows:
        """What to store of these rows. Means cannot be repeated, but draws with fixed keys can."""
        rows = as_rows(
            jax.tree.map(lambda leaf: np.asarray(leaf)[np.asarray(points.valid)], points)
        )
        return self.at(rows["x"]) if self._problem.stochastic and len(rows["x"]) else rows

    def contradiction(self, stored: Mapping[str, Any], fresh: Rows | None = None) -> str | None:
        """The output that differs by more than devices and JAX versions round it, if any does."""
        if not len(stored["x"]):
            return None
        fresh = fresh or self.at(stored["x"])
        for name in stored:
            if name not in fresh or stored[name].shape != fresh[name].shape:
                return name
        if self._differing(stored, fresh, dict.fromkeys(fresh, 0)) is None:
            return None
        # What the last digit of a point changes, its rounding can too.
        x = fresh["x"].astype(self._dtype)
        moved = np.nextafter(
            x, np.mean([self._problem.domain.lower, self._problem.domain.upper], 0, self._dtype)
        )
        near = self.at(np.where(self._problem.layout.columns("real", "log"), moved, x))
        with np.errstate(invalid="ignore"):
            gaps = {k: np.nan_to_num(np.abs(near[k] - fresh[k]), posinf=0) for k in fresh}
        return self._differing(
            stored, fresh, {k: 16 * (v + np.median(v, 0)) for k, v in gaps.items()}
        )

    def _differing(self, stored: Mapping[str, Any], fresh: Rows, slack: Rows) -> str | None:
        sizes = {k: np.max(np.abs(v), 0, where=np.isfinite(v), initial=0) for k, v in fresh.items()}
        sizes["violation"] += sum(sizes[name].sum() for name in _CONSTRAINTS if name in sizes)
        for name, old in stored.items():
            allowed = self._floor * sizes[name] + slack[name]
            if not np.isclose(old, fresh[name], self._share, allowed, equal_nan=True).all():
                return name
        return None

    def always_met(self) -> str:
        """The name of an equality that all the drawn points meet, if there is one."""
        rows = self.drawn()
        equalities = rows["equalities"][rows["violation"][:, 0] < np.inf]
        columns = messages.always_met(equalities, self._problem.equality_tolerance)
        names = self._problem.constraint_names()[rows["inequalities"].shape[1] :]
        return str(names[columns[0]]) if len(columns) else ""

    def broken(self, x: HostArray) -> str:
        """The constraints that one point misses."""
        rows = self.at(x[None])
        outputs = Outputs(None, rows["inequalities"], rows["equalities"], None)
        names = self._problem.constraint_names()
        return broken_constraints(names, outputs, self._problem.equality_tolerance)
