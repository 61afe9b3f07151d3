"""The compiled half of a host run, whose shapes and types show only as the function is called."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoga._checkpoints import states
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._core.arrays import n_blocks, would_round
from jmoga._core.contexts import float64, without_mesh
from jmoga._core.struct import replace
from jmoga._host import between
from jmoga._host.known import Known
from jmoga._plan.options import RunOptions
from jmoga._problem.compiled import shapes_of
from jmoga._problem.outputs import Outputs, minimised
from jmoga._problem.population import Population, map_populations
from jmoga._problem.problem import Problem
from jmoga._record import forms
from jmoga._results.result import Result
from jmoga._results.status import Status
from jmoga._search import loop, steps
from jmoga._search.generation import CHILDREN, FIRST, REFILL, Round
from jmoga._search.planning import outline_plan, with_outputs
from jmoga._search.stepper import Stepper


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
        self, problem: Problem, algorithm: Any, key: Any, file: Checkpoint | None,
        options: RunOptions, known: Known | None,
    ) -> None:  # fmt: skip
        self._problem, self._file, self._options, self._known = problem, file, options, known
        self._settings = algorithm, key
        self._wide = problem.host or (file is not None and file.stored("precision") == "float64")
        self._begin()
        if file is not None:
            self._bind(file)
        if file is not None and file.has_run:
            self._resume(file)
        elif known is not None:
            self.expect(known.first_shapes())

    def _begin(self) -> None:
        self.run: Any = None
        self.shapes: Any = None
        self.status, self.vacancies, self.generation = int(Status.RUNNING), 0, 0
        self._make_plan()

    @_with_settings
    def _make_plan(self) -> None:
        self.plan = self._bare_plan = outline_plan(self._problem, *self._settings, self._options)

    @_with_settings
    def _bind(self, file: Checkpoint) -> None:
        others = {} if self._known is None else {"known": self._known.digest}
        plan = replace(self.plan, history=dict(self._options.history or {}))  # not yet traced
        file.bind([(replace(self._problem, host=True), plan)], None, None, **others)

    @_with_settings
    def keep_in(self, file: Checkpoint | None) -> None:
        self._file = file
        if file is not None:
            file.follow(self.plan)

    def trial(self) -> "HostState":
        """A copy that can go on without changing this one or its file."""
        new = copy.copy(self)
        new._file = None
        return new

    def handed_to(self, algorithm: Any, x: Any, outputs: Outputs) -> "HostState":
        """As if the other algorithm had asked for these points, which are all that the run has."""
        new, old = self.trial(), self.run
        new._settings = algorithm, self._settings[1]
        new._options = dataclasses.replace(self._options, informed=True)
        new._begin()
        new.take_in(x, outputs)
        generation = np.int32(n_blocks(int(old.evaluations), new.round_size))
        counts = {"evaluations": old.evaluations, "failures": old.failures}
        new._settle(replace(new.run, generation=generation, stalled=np.int32(0), **counts))
        return new

    def set_generation(self, generation: int) -> None:
        self.run, self.generation = replace(self.run, generation=np.int32(generation)), generation

    @_with_settings
    def _settle(self, run: Any) -> None:
        self.run = run
        self._note(self._stepper.outlook(run))

    def _take_shapes(self, new: Outputs) -> None:
        self.shapes = new
        self.plan = with_outputs(self._bare_plan, self._options.history, new)
        self._stepper = Stepper(self.plan, new)

    @_with_settings
    def _resume(self, file: Checkpoint) -> None:
        self._take_shapes(states.output_shapes(file.header, file.arrays))
        self._settle(file.load(self._stepper.template))

    def _note(self, outlook: Any) -> None:
        self.status, self.vacancies, self.generation = map(int, outlook[:3])

    @property
    def has_succeeded(self) -> bool:
        return self.run is not None and int(self.run.failures) < int(self.run.evaluations)

    @property
    def evaluations(self) -> int:
        return 0 if self.run is None else int(self.run.evaluations)

    @property
    def round_size(self) -> int:
        return self.plan.size + self.plan.retests

    @property
    def turn(self) -> Round:
        if self.run is None or (self.plan.starts is not None and not self.generation):
            return FIRST
        return REFILL if self.vacancies else CHILDREN

    @_with_settings
    def compute(self, function: Any, *arguments: Any) -> Any:
        return jax.tree.map(np.asarray, function(steps.shared(self.plan), *arguments))

    @_with_settings
    def propose(self, draw: int = 0) -> Any:
        """Each `draw` gives other candidates."""
        if self.turn is FIRST:
            return self.compute(between.first, np.int32(draw))
        return np.asarray(self._stepper.candidates(self.run, self.turn, draw))

    def expect(self, outputs: Outputs) -> None:
        """Makes the run fit outputs of this kind."""
        if not self._wide and any(map(would_round, jax.tree.leaves(outputs))):
            self._widen()
        kinds = jax.tree.map(lambda leaf: (leaf.shape[1:], leaf.dtype), vars(outputs))
        if self.shapes is None or kinds != vars(self).get("_kinds"):
            self._conform(outputs)
            self._kinds = kinds

    def absorb(self, x: Any, outputs: Outputs, spared: int) -> None:
        """A round. An error changes nothing."""
        turn = self.turn
        self.expect(outputs)
        self._absorb(turn, x, outputs, spared)

    def take_in(self, x: Any, outputs: Outputs) -> None:
        """Any number of evaluated points, as the children of as many generations as they fill."""
        self.expect(outputs)
        self._take_in(x, outputs)

    def _take_in(self, x: Any, outputs: Outputs) -> None:
        for first in range(0, len(x), self.plan.size):
            own = np.arange(first, min(first + self.plan.size, len(x)))
            part = own - first, jax.tree.map(lambda leaf, own=own: leaf[own], outputs)
            padded = x[np.resize(own, self.round_size)], forms.spread_out(self.round_size, part)
            self._absorb(CHILDREN, *padded, self.round_size - len(own))

    def _widen(self) -> None:
        def wide(leaf: Any) -> Any:
            return leaf.update(dtype=np.float64) if leaf.dtype == np.float32 else leaf

        self._wide = True
        self._make_plan()
        self.keep_in(self._file)
        if self.run is not None:
            with float64():
                self._take_shapes(jax.tree.map(wide, self.shapes))
            self.run = jax.tree.map(
                lambda a, like: np.asarray(a, like.dtype), self.run, self._stepper.template
            )

    @_with_settings
    def _absorb(self, turn: Round, x: Any, outputs: Outputs, spared: int) -> None:
        x, outputs = x.astype(outputs.objectives.dtype), _with_aux_of(outputs, self.shapes)
        outputs = minimised(self._problem, outputs)
        self.run, outlook = self._stepper.absorb(self.run, x, outputs, spared, turn)
        self._note(outlook)

    @_with_settings
    def _conform(self, outputs: Outputs) -> None:
        """Until a call has succeeded any shapes may change, and after that the types of aux."""

        def holding(a: Any, b: Any) -> Any:
            return a.update(dtype=jax.dtypes.canonicalize_dtype(np.result_type(a.dtype, b.dtype)))

        new, past = shapes_of(outputs), self.run
        if self.has_succeeded:
            self._take_shapes(replace(new, aux=jax.tree.map(holding, self.shapes.aux, new.aux)))
            self.run = map_populations(lambda rows: _with_aux_of(rows, self.shapes), self.run)
        elif self.shapes is None or vars(self.shapes) != vars(new):
            models = self.plan.algorithm._traits.models
            known = self._known and self._known.in_shapes(new, outside=models)
            self._take_shapes(new)
            self.run = empty = self._stepper.empty_run()[0]
            if known:
                self._take_in(*known)
            self._settle(self.run.after(empty if past is None else past))

    @_with_settings
    def finish(self, halt: Status, best: Population | None) -> Result:
        """`best` takes the place of the start points."""
        if best is None:
            result = self._stepper.finish(self.run, halt)
        else:
            result = loop.finish(self.plan, replace(self.run, starts=best), np.int32(halt))
        return jax.device_get(result) if self._wide else result
