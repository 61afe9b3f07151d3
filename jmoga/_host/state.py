"""The compiled half of a host run, whose shapes and types show only as the function is called."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoga._algorithms.surrogate.surrogate_ga import SurrogateGA
from jmoga._core.arrays import n_blocks, would_round
from jmoga._core.contexts import beside_the_function
from jmoga._core.struct import replace
from jmoga._core.types import HostArray
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import loop, phases
from jmoga._engine.search.generation import CHILDREN, FIRST, REFILL, Round
from jmoga._engine.search.planning import outline_plan, with_outputs
from jmoga._engine.search.stepper import Stepper
from jmoga._host import between, estimates
from jmoga._host.known import Known
from jmoga._problem.compiled import shapes_of
from jmoga._problem.outputs import Outputs, minimised
from jmoga._problem.population import Population, map_populations
from jmoga._problem.problem import Problem
from jmoga._storage.checkpoints import states
from jmoga._storage.checkpoints.checkpoint import Checkpoint
from jmoga._storage.record import forms
from jmoga._storage.record.trials import points_of


def _with_settings(method: Callable[..., Any]) -> Callable[..., Any]:
    """jmoga's own steps run in the run's precision. The user's functions are called outside."""

    @functools.wraps(method)
    def call(self: "HostState", *arguments: Any) -> Any:
        return beside_the_function(method, self._wide, self._problem.host)(self, *arguments)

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

    Its public methods leave it as it is, and return a changed copy.
    """

    def __init__(
        self, problem: Problem, algorithm: Any, key: Any, file: Checkpoint | None,
        options: RunOptions, known: Known | None,
    ) -> None:  # fmt: skip
        self._problem = problem
        self._options = options
        self._known = known
        if problem.goals is not None and known is not None and not problem.objective_names:
            self._problem = replace(problem, objective_names=known.names)
        self._settings = algorithm, key
        self._wide = problem.host or (file is not None and file.setting("precision") == "float64")
        self._begin()
        if file is not None:
            self._bind(file)
        if file is not None and file.has_run:
            self._resume(file)
        elif known is not None:
            self._expect(known.first_shapes())

    def _begin(self) -> None:
        self.run: Any = None
        self.shapes: Any = None
        self.status = int(Status.RUNNING)
        self.vacancies = 0
        self.generation = 0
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
    def save(self, file: Checkpoint, n_taken: int) -> None:
        file.follow(self.plan)
        file.save(self.run, self.status, self.shapes, n_taken)

    def with_status(self, status: Status) -> "HostState":
        new = copy.copy(self)
        new.status = int(status)
        return new

    def named(self, names: tuple[str, ...] | None) -> "HostState":
        """Goals may use the keys of the function's dict of objectives, which only a call shows."""
        if self._problem.goals is None or names in (None, self._problem.objective_names):
            return self
        new = copy.copy(self)
        new._problem = replace(self._problem, objective_names=names)
        posed = replace(self._bare_plan.problem, objective_names=names)
        new.plan = new._bare_plan = replace(self._bare_plan, problem=posed)
        if self.shapes is not None:
            new._take_shapes(self.shapes)
        return new

    def unstarted(self) -> "HostState":
        """It proposes the first generation."""
        new = copy.copy(self)
        new.run = None
        return new

    def handed_to(self, algorithm: Any, x: HostArray, outputs: Outputs) -> "HostState":
        """As if the other algorithm had asked for these points, which are all that the run has.

        Under noise it is told each design's estimates, and takes over their draws. Told as draws
        again, the audits would come to steer, and the means would be lucky ones.
        """
        new = copy.copy(self)
        old = self.run
        new._settings = algorithm, self._settings[1]
        new._options = dataclasses.replace(self._options, informed=True)
        new._begin()
        if self._problem.stochastic:
            outputs = estimates.in_place_of_draws(self._problem, old.state.population, x, outputs)
        new._expect(outputs)
        new._take_in(x, outputs)
        run = new.run
        if self._problem.stochastic:
            run = map_populations(
                functools.partial(estimates.taken_over, old.state.population), run
            )
        generation = np.int32(n_blocks(int(old.evaluations), new.round_size))
        counts = {"evaluations": old.evaluations, "failures": old.failures}
        new._settle(replace(run, generation=generation, stalled=np.int32(0), **counts))
        return new

    def foreseen(self, x: HostArray, outputs: Outputs, under_way: set[bytes]) -> "HostState":
        """To propose from: with more points, of which those `under_way` have failed `outputs`."""
        new = copy.copy(self)
        new._expect(outputs)
        new._take_in(x, outputs)
        own = new.run.state
        if isinstance(algorithm := new.plan.algorithm, SurrogateGA):
            rows = np.array([point in under_way for point in points_of(own.population.x)])
            own = algorithm._awaiting(
                own, rows & own.tried & ~np.isfinite(own.population.violation)
            )
        new.generation = max(self.generation, 1)
        new.run = replace(new.run, state=own, generation=np.int32(new.generation))
        return new

    @_with_settings
    def _settle(self, run: Any) -> None:
        self.run = run
        self._note(self._stepper.outlook(run))

    @_with_settings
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
        return jax.tree.map(np.asarray, function(phases.shared(self.plan), *arguments))

    @_with_settings
    def propose(self, draw: int = 0) -> HostArray:
        """Each `draw` gives other candidates."""
        if self.turn is FIRST:
            return self.compute(between.first, np.int32(draw))
        return np.asarray(self._stepper.candidates(self.run, self.turn, draw))

    def expecting(self, outputs: Outputs) -> "HostState":
        """Made to fit outputs of this kind."""
        new = copy.copy(self)
        new._expect(outputs)
        return new

    def _expect(self, outputs: Outputs) -> None:
        if not self._wide and any(map(would_round, jax.tree.leaves(outputs))):
            self._widen()
        kinds = jax.tree.map(lambda leaf: (leaf.shape[1:], leaf.dtype), vars(outputs))
        if self.shapes is None or kinds != vars(self).get("_kinds"):
            self._conform(outputs)
            self._kinds = kinds

    def absorbed(self, x: HostArray, outputs: Outputs, spared: int) -> "HostState":
        """After a round."""
        new = self.expecting(outputs)
        new._absorb(self.turn, x, outputs, spared)
        return new

    def _take_in(self, x: HostArray, outputs: Outputs) -> None:
        """Any number of evaluated points, as the children of as many generations as they fill."""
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
        if self.run is not None:
            self._take_shapes(jax.tree.map(wide, self.shapes))
            self.run = jax.tree.map(
                lambda a, like: np.asarray(a, like.dtype), self.run, self._stepper.template
            )

    @_with_settings
    def _absorb(self, turn: Round, x: HostArray, outputs: Outputs, spared: int) -> None:
        x = x.astype(outputs.objectives.dtype)
        outputs = _with_aux_of(outputs, self.shapes)
        outputs = minimised(self._problem, outputs)
        self.run, outlook = self._stepper.absorb(self.run, x, outputs, spared, turn)
        self._note(outlook)

    @_with_settings
    def _conform(self, outputs: Outputs) -> None:
        """Until a call has succeeded any shapes may change, and after that the types of aux."""

        def holding(a: Any, b: Any) -> Any:
            return a.update(dtype=jax.dtypes.canonicalize_dtype(np.result_type(a.dtype, b.dtype)))

        new = shapes_of(outputs)
        past = self.run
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
            self._settle(self.run.after(empty, past))

    @_with_settings
    def finish(self, halt: Status, best: Population | None) -> Result:
        """`best` takes the place of the start points."""
        if best is None:
            result = self._stepper.finish(self.run, halt)
        else:
            result = loop.finish(self.plan, replace(self.run, starts=best), np.int32(halt))
        return jax.device_get(result) if self._wide else result
