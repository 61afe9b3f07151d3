"""The compiled half of a host run, whose shapes and types show only as the function is called."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoga._checkpoints import states
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.arrays import would_round
from jmoga._core.contexts import float64, resident, without_mesh
from jmoga._core.struct import replace
from jmoga._host import steps
from jmoga._problem.compiled import shapes_of
from jmoga._problem.outputs import Outputs
from jmoga._problem.population import Population, map_populations
from jmoga._problem.problem import Problem
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import loop
from jmoga._search.generation import CHILDREN, FIRST, REFILL, Round
from jmoga._search.planning import outline_plan, with_outputs
from jmoga._search.threads import program_for


def _with_settings(method: Callable[..., Any]) -> Any:
    """jmoga's own steps run in the run's precision. The user's functions are called outside."""

    @functools.wraps(method)
    def call(self: "HostState", *arguments: Any) -> Any:
        with without_mesh(), float64(self._wide):
            return method(self, *arguments)

    return call


def _with_aux_of(rows: Any, shapes: Outputs) -> Any:
    """Outputs or a population, with its aux in these types."""
    if rows.aux is None:
        return rows
    return replace(rows, aux=jax.tree.map(lambda a, b: a.astype(b.dtype), rows.aux, shapes.aux))


class HostState:
    """`run` and `shapes` are None until the first round has been absorbed.

    A host problem runs in float64. A compiled one, which only `AskTell` brings, runs as `minimize`
    would until it is told something that float32 cannot hold.
    """

    def __init__(
        self, problem: Problem, algorithm: Any, key: Any, file: Checkpoint | None, options: Any
    ) -> None:
        self._problem, self._file, self._options = problem, file, options
        self._settings = algorithm, key
        self._wide = problem.host or (file is not None and file.stored("precision") == "float64")
        self.run: Any = None
        self.shapes: Any = None
        self._children: Any = None  # of `run`, where they came with it
        self.status, self.vacancies, self.generation = int(Status.RUNNING), 0, 0
        self._make_plan()
        if file is not None and file.has_run:
            self._resume(file)

    @_with_settings
    def _make_plan(self) -> None:
        self.plan = self._bare_plan = outline_plan(self._problem, *self._settings, **self._options)
        if self._file is not None:
            self._file.bind([(replace(self._problem, host=True), self.plan)])

    def _take_shapes(self, new: Outputs) -> None:
        self.shapes = new
        self.plan = with_outputs(self._bare_plan, self._options["history"], new)
        self._on_device = jax.device_put(resident(self.plan))  # or each step sends it again
        self._absorbing: Any = None

    @_with_settings
    def _resume(self, file: Checkpoint) -> None:
        self._take_shapes(states.output_shapes(file.header, file.arrays))
        self.run = file.load(steps.empty_run.eval_shape(self.plan, self.shapes))
        self._note(steps.outlook(self.plan, self.run))

    def _note(self, outlook: Any) -> None:
        self.status, self.vacancies, self.generation = np.asarray(outlook).tolist()

    @property
    def has_succeeded(self) -> bool:
        return self.run is not None and int(self.run.failures) < int(self.run.evaluations)

    @property
    def turn(self) -> Round:
        return FIRST if self.run is None else REFILL if self.vacancies else CHILDREN

    @_with_settings
    def compute(self, function: Any, *arguments: Any) -> Any:
        return jax.tree.map(np.asarray, function(*arguments))

    def propose(self) -> Any:
        if self._children is not None:
            return np.asarray(self._children)
        plan = self._bare_plan if self.run is None else self._on_device
        return self.compute(steps.propose, plan, self.run, self.turn)

    def absorb(self, x: Any, outputs: Outputs, spared: int) -> None:
        """An error changes nothing."""
        if not self._wide and any(map(would_round, jax.tree.leaves(outputs))):
            self._widen()
        self._absorb(self.turn, x, outputs, spared)

    def _widen(self) -> None:
        def wide(leaf: Any) -> Any:
            return leaf.update(dtype=np.float64) if leaf.dtype == np.float32 else leaf

        self._wide = True
        self._make_plan()
        if self.run is not None:
            with float64():
                self._take_shapes(jax.tree.map(wide, self.shapes))
                template = steps.empty_run.eval_shape(self.plan, self.shapes)
            self.run = jax.tree.map(lambda a, like: np.asarray(a, like.dtype), self.run, template)

    @_with_settings
    def _absorb(self, turn: Round, x: Any, outputs: Outputs, spared: int) -> None:
        kinds = jax.tree.map(lambda leaf: (leaf.shape[1:], leaf.dtype), vars(outputs))
        if self.shapes is None or kinds != vars(self).get("_kinds"):
            self._conform(shapes_of(outputs))
            self._kinds = kinds
        x, outputs = x.astype(outputs.objectives.dtype), _with_aux_of(outputs, self.shapes)
        self._absorbing = self._absorbing or program_for(steps.absorb, self.plan, self.run)
        self.run, outlook, self._children = self._absorbing(
            self._on_device, self.run, x, outputs, np.int32(spared), turn.absorb
        )
        self._note(outlook)

    def _conform(self, new: Outputs) -> None:
        """Until a call has succeeded any shapes may change, and after that the types of aux."""

        def holding(a: Any, b: Any) -> Any:
            return a.update(dtype=jax.dtypes.canonicalize_dtype(np.result_type(a.dtype, b.dtype)))

        if self.has_succeeded:
            self.shapes = replace(new, aux=jax.tree.map(holding, self.shapes.aux, new.aux))
            self.run = map_populations(lambda rows: _with_aux_of(rows, self.shapes), self.run)
        elif self.shapes is None or vars(self.shapes) != vars(new):
            self._take_shapes(new)
            empty = steps.empty_run(self.plan, new.zeros())
            self.run = empty if self.run is None else empty.after(self.run)

    @_with_settings
    def finish(self, halt: Status, best: Population | None) -> Result:
        """`best` takes the place of the start points."""
        run = self.run if best is None else replace(self.run, starts=best)
        result = loop.finish(self.plan, run, np.int32(halt))
        return jax.device_get(result) if self._wide else result
