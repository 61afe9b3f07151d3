"""A run whose evaluations happen outside the compiled program, a round at a time."""

import functools
from typing import Any

import jax
import numpy as np

from jmoga._core.arrays import is_traced
from jmoga._core.struct import replace
from jmoga._problem.evaluate import check_shapes, is_constrained, to_population
from jmoga._problem.population import Population
from jmoga._problem.problem import Evaluation
from jmoga._results.result import Status
from jmoga._search import generation as runs
from jmoga._search.generation import Run
from jmoga._search.plan import Plan

_empty_run = jax.jit(runs.empty_run, static_argnums=2)
_to_population = jax.jit(to_population)
_propose_first, _propose = jax.jit(runs.propose_first), jax.jit(runs.propose)
_propose_refill = jax.jit(runs.propose_refill)


@functools.partial(jax.jit, static_argnums=0)
def _absorb(absorb: Any, plan: Plan, run: Run, evaluated: Population) -> Run:
    return absorb(plan, run, evaluated)


@jax.jit
def _outlook(plan: Plan, run: Run) -> tuple[Any, Any]:
    return runs.status(plan, run), runs.vacancies(plan, run)


def _conform(plan: Plan, run: Run, evaluated: Population) -> tuple[Run, Population]:
    """Gives the run and the new rows the same aux; only failed rows may lack it."""
    held = run.state.population
    if evaluated.objectives.shape[1] != held.objectives.shape[1]:
        raise ValueError(
            f"got {evaluated.objectives.shape[1]} objectives after {held.objectives.shape[1]}; "
            "return the same number every time"
        )
    old, new = (jax.tree.map(lambda leaf: leaf.shape[1:], rows.aux) for rows in (held, evaluated))
    if old != new and not np.any(evaluated.valid):
        return run, replace(evaluated, aux=held.blank(evaluated.size).aux)
    if old != new and run.failures < run.evaluations:
        raise ValueError(f"aux changed its shapes from {old} to {new}; return the same every time")

    def widened(leaf: Any, other: Any) -> Any:
        # A function may return the int 0 at first, and floats later.
        dtype = np.result_type(leaf.dtype, other.dtype)
        return leaf.astype(jax.dtypes.canonicalize_dtype(dtype))

    def update(rows: Any) -> Any:
        if not isinstance(rows, Population):
            return rows
        aux = evaluated.blank(rows.size).aux if old != new else rows.aux
        return replace(rows, aux=jax.tree.map(widened, aux, evaluated.aux))

    if held.aux is None and evaluated.aux is None:
        return run, evaluated
    run = jax.tree.map(update, run, is_leaf=lambda node: isinstance(node, Population))
    return run, replace(
        evaluated, aux=jax.tree.map(widened, evaluated.aux, run.state.population.aux)
    )


class Rounds:
    """`run` is None until the first evaluations have shown their shapes."""

    def __init__(self, plan: Plan, run: Run | None = None) -> None:
        self.plan, self.run = plan, run
        if is_traced(plan) or is_traced(_propose_first(plan)):
            raise ValueError(
                "a host=True function cannot run inside jit, vmap or scan; call minimize outside "
                "them, or use minimize_batch"
            )

    def outlook(self) -> tuple[int, int]:
        """The status, and how many random points the algorithm wants before it breeds again."""
        if self.run is None:
            return Status.RUNNING, 0
        status, vacancies = jax.device_get(_outlook(self.plan, self.run))
        return int(status), int(vacancies)

    @property
    def n_objectives(self) -> int | None:
        if self.run is not None:
            return int(self.run.state.population.objectives.shape[1])
        problem = self.plan.problem
        hints = (problem.objective_names, problem.maximize)
        return next((len(hint) for hint in hints if isinstance(hint, tuple)), None)

    def ask(self) -> Any:
        if self.run is None:
            return np.asarray(_propose_first(self.plan))
        if vacancies := self.outlook()[1]:
            return np.asarray(_propose_refill(self.plan, self.run))[:vacancies]
        return np.asarray(_propose(self.plan, self.run))

    def tell(self, x: Any, evaluation: Evaluation) -> None:
        plan, run = self.plan, self.run
        check_shapes(plan.problem, evaluation, len(x))
        # Refills vary in size, and padding them avoids a compile for each size.
        index = np.minimum(np.arange(max(len(x), plan.algorithm.population_size)), len(x) - 1)
        padded = jax.tree.map(lambda leaf: np.asarray(leaf)[index], (x, evaluation))
        evaluated = _to_population(plan.problem, *padded)
        if run is None:
            constrained = is_constrained(evaluation) or not np.any(evaluated.valid)
            run = _empty_run(plan, evaluated, bool(constrained))
            first = runs.absorb if plan.starts is None else runs.absorb_first
            self.run = _absorb(first, plan, run, evaluated)
        else:
            absorb = runs.absorb_refill if self.outlook()[1] else runs.absorb
            self.run = _absorb(absorb, plan, *_conform(plan, run, evaluated))
