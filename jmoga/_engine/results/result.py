"""What a run returns."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks, grids
from jmoga._core.arrays import is_traced
from jmoga._core.files import PathLike
from jmoga._core.struct import Struct, replace, static
from jmoga._core.types import AnyArray, HostArray
from jmoga._core.warning_kinds import ResultWarning
from jmoga._engine.results import messages, storage
from jmoga._engine.results.findings import Findings, signature_of
from jmoga._engine.results.solutions import Solutions
from jmoga._engine.results.status import Status
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population
from jmoga._problem.problem import signs


def _signed(f: AnyArray, violation: AnyArray, factors: Any, library: ModuleType) -> Any:
    f = library.where(violation[..., None] < np.inf, f, np.inf)
    return f * library.broadcast_to(factors, f.shape)


_signed_at_once = jax.jit(_signed, static_argnums=3)
_NO_FINDINGS = Findings()


class Result(Struct):
    """The outcome of one run, or of a batch of runs along leading axes.

    Outside `jit`, `front()` gives the answer. A result is also a pytree of fixed shapes, so it can
    be made and used inside `jit` and `vmap`. There, use `x`, `objectives`, `violation` and `aux`,
    which hold every member, together with `mask`.

    Attributes:
        mask: Marks the rows that are on the front.
        generations: How many were completed, the first population included.
        evaluations: How many candidates were evaluated.
        gradient_evaluations: How many gradients were taken; they are outside the budget.
        failures: How many evaluations gave a NaN or an infinite objective.
        dropped: How many members the full archive of `Osyczka` or `RandomSearch` has lost.
        objective_names: The names of the objectives.
        algorithm: The name of the algorithm that ran.
    """

    _points: Population
    mask: Array
    generations: Array
    evaluations: Array
    gradient_evaluations: Array
    failures: Array
    dropped: Array
    _history: dict[str, Array]
    _status: Array
    _layout: Layout = static()
    _maximize: Any = static()
    _host: bool = static()
    _population_size: int = static()
    objective_names: tuple[str, ...] = static()
    algorithm: str = static()
    _attached: Findings = static(default=_NO_FINDINGS, kw_only=True)

    @property
    def _library(self) -> ModuleType:
        """NumPy for float64 that JAX, as it is set now, would round."""
        return (
            jnp
            if self._points.x.dtype == jax.dtypes.canonicalize_dtype(self._points.x.dtype)
            else np
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch axes; empty for one run."""
        return tuple(np.shape(self.generations))

    @property
    def x(self) -> Any:
        """Every row, in the form that a compiled function receives."""
        return self._layout.to_compiled(self._points.x, self._library)

    @property
    def objectives(self) -> Array:
        """Every row, in the user's signs; an empty row is infinitely bad."""
        f = self._points.objectives
        violation = self._points.violation
        factors = signs(self._maximize, f.shape[-1], f.dtype)
        return (_signed_at_once if self._library is jnp else _signed)(
            f, violation, factors, self._library
        )

    @property
    def violation(self) -> Array:
        """Each row's total constraint violation: 0 if feasible, and infinite if it is empty."""
        return self._points.violation

    @property
    def aux(self) -> Any:
        """Each row's extra outputs, or None."""
        return self._points.aux

    @property
    def standard_errors(self) -> Any:
        """Of each row's objectives, which are means, for a stochastic problem; otherwise None."""
        return None if self._points.samples is None else self._points.samples["errors"]

    @property
    def history(self) -> dict[str, Any]:
        """Each recorded indicator by generation; NaN after an early stop."""

        def padded(values: Any) -> HostArray:
            library: Any = jnp if is_traced((values, self.generations)) else np
            axis = len(self.shape)
            turn = library.arange(values.shape[axis], dtype=np.int32).reshape((1,) * axis + (-1,))
            done = turn < library.asarray(self.generations)[..., None]
            done = done.reshape(done.shape + (1,) * (values.ndim - done.ndim))
            return values if library is np and done.all() else library.where(done, values, np.nan)

        return {name: padded(values) for name, values in self._history.items()}

    @property
    def status(self) -> Any:
        """Why the run stopped, as a word; an array of words for a batch.

        One of running, generations, evaluations, stall, converged, time_limit, callback,
        interrupted, exhausted and no_new_point. The last two mean that a host function has met
        every point, or every one that could be found in a space too large to list.
        """
        self._require_concrete("status")
        words = np.array([status.name.lower() for status in Status])[np.asarray(self._status)]
        return words if self.shape else str(words)

    @property
    def message(self) -> str:
        """How the run went, in a sentence or two."""
        self._require_one("message")
        return messages.summary(self)

    def front(self) -> Solutions:
        """The Pareto front that was found.

        Returns:
            The distinct, non-dominated, feasible solutions, sorted by the first objective. If none
            is feasible it holds the least violating, and if all evaluations failed it is empty.

        Raises:
            TypeError: Inside `jit` or `vmap`.
            ValueError: For a batch; index it first.

        Warns:
            ResultWarning: If no solution is feasible.
        """
        self._require_one("front()")
        if trouble := messages.trouble(self):
            checks.warn(trouble, ResultWarning)
        return self._solutions(np.asarray(self.mask))

    def population(self) -> Solutions:
        """The algorithm's own last members, dominated and infeasible ones too.

        Returns:
            The solutions. For `Osyczka` and `RandomSearch` they are the method's archive.
        """
        self._require_one("population()")
        violation = np.asarray(self.violation)
        return self._solutions(
            (violation < np.inf) & (np.arange(len(violation)) < self._population_size)
        )

    def evaluated(self) -> Solutions:
        """Every point that a host function or `AskTell` evaluated, in order, failed ones too.

        The record takes a few hundred MB at most, and then forgets its older half.

        Returns:
            The solutions. A failed one has NaN objectives, an infinite violation, and its reason in
            `failure`.

        Raises:
            ValueError: For a compiled function or a batch, which keep no such record.
        """
        record = self._findings.record
        if record is None:
            raise ValueError("only a single run with host=True, or AskTell, keeps every point")
        factors = signs(self._maximize, len(self.objective_names), float)
        return Solutions(record(), self._layout, factors, self.objective_names, self._host)

    def _with(self, **findings: Any) -> "Result":
        findings["signature"] = signature_of(self._points.x, self.evaluations)
        return replace(self, _attached=Findings(**findings))

    @property
    def _findings(self) -> Findings:
        if not self._attached.signature or is_traced(self):
            return _NO_FINDINGS
        fits = self._attached.signature == signature_of(self._points.x, self.evaluations)
        return self._attached if fits else _NO_FINDINGS

    def save(self, path: PathLike) -> None:
        """Writes this result or batch as one file, which `jmoga.load` opens without the problem.

        Args:
            path: The file, such as "result.npz". One that exists is replaced.
        """
        self._require_concrete("save()")
        storage.write(path, self)

    def _for_indicators(self) -> tuple[Any, Any, Any]:
        """The minimised objectives, the mask of the feasible front, and the user's signs."""
        f = self._points.objectives
        return f, self.mask & (self.violation == 0), signs(self._maximize, f.shape[-1], np.int8)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("this is one run, not a batch; its solutions are in result.front()")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["Result"]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> "Result":
        """Runs of a batch."""
        len(self)
        index = index if isinstance(index, tuple) else (index,)
        if not is_traced(index):
            np.broadcast_to(0, self.shape)[index]  # JAX would clamp an index that is out of range
        fields = {name: getattr(self, name) for name in Result._traced + Result._static}

        def pick(leaf: Any) -> Any:
            inner = (slice(None),) * (leaf.ndim - len(self.shape))
            return (jnp.asarray(leaf) if is_traced(index) else leaf)[index + inner]

        return jax.tree.map(pick, Result(**fields))

    def __repr__(self) -> str:
        name = type(self).__name__
        if is_traced(self) or not isinstance(self.mask, np.ndarray | Array):
            return f"<{name} of abstract values>"
        if self.shape:
            return f"<{name}: {' x '.join(map(str, self.shape))} runs; index it for one>"
        return f"<{name}: {np.count_nonzero(self.mask)} solutions on the front. {self.message}>"

    def _repr_html_(self) -> str | None:
        if is_traced(self) or not isinstance(self.mask, np.ndarray | Array):
            return None
        if not self.shape:
            front = self._solutions(np.asarray(self.mask))
            return grids.as_html(
                front._grid(), f"{len(front)} solutions on the front. {self.message}"
            )
        feasible = np.count_nonzero(
            np.asarray(self.mask) & (np.asarray(self.violation) == 0), axis=-1
        )
        counts = {
            "status": self.status,
            "evaluations": self.evaluations,
            "feasible solutions": feasible,
        }
        columns = self._settings() | {name: np.ravel(values) for name, values in counts.items()}
        grid = grids.shortened(columns, feasible.size)
        return grids.as_html(grid, f"{' x '.join(map(str, self.shape))} runs of {self.algorithm}")

    def _settings(self) -> dict[str, Any]:
        """A column for each setting that differs between the runs."""
        return {}

    def _require_concrete(self, what: str) -> None:
        if is_traced(self):
            raise TypeError(
                f"{what} is not available inside jit or vmap; return the result and use it "
                "outside, or use result.x and result.objectives with result.mask"
            )

    def _require_one(self, what: str) -> None:
        self._require_concrete(what)
        if self.shape:
            raise ValueError(f"{what} needs one run, but this is a batch of {self.shape}; index it")

    def _solutions(self, mask: HostArray) -> Solutions:
        points = jax.device_get(self._points)
        factors = signs(self._maximize, len(self.objective_names), points.objectives.dtype)
        index = np.flatnonzero(mask)
        index = index[np.lexsort((points.objectives[index] * factors).T[::-1])]
        points = jax.tree.map(lambda leaf: leaf[index], points)
        return Solutions(points, self._layout, factors, self.objective_names, self._host)
