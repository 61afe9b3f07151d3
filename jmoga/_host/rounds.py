"""A run whose evaluations happen outside the compiled program, a round at a time."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoga._checkpoints import records
from jmoga._checkpoints.checkpoint import Checkpoint
from jmoga._checkpoints.journal import Journal
from jmoga._checkpoints.resuming import begun_with
from jmoga._core.arrays import is_traced, round_up, would_round
from jmoga._core.contexts import float64, resident, staging, without_mesh
from jmoga._core.struct import replace
from jmoga._host import calls, gathering, shapes, steps
from jmoga._host.choosing import for_budget
from jmoga._host.ledger import Ledger, keys_of
from jmoga._host.novelty import Novelty
from jmoga._problem.compiled import CompiledProblem, compile_repair, shapes_of
from jmoga._problem.outputs import Outputs
from jmoga._problem.problem import Problem
from jmoga._results.result import Result, Status
from jmoga._search import loop
from jmoga._search.generation import CHILDREN, FIRST, REFILL, Round
from jmoga._search.planning import outline_plan, with_history
from jmoga._search.run import Run
from jmoga._search.threads import program_for


class Asked(NamedTuple):
    turn: Round
    rows: Any  # all of the round's
    wanted: Any  # the indices of those to evaluate
    seeds: Any
    spared: int = 0  # rows for which no new point was left; they are not counted
    keys: Any = None  # the ledger's, if they are known

    @property
    def x(self) -> Any:
        return self.rows[self.wanted]


def _with_settings(method: Callable[..., Any]) -> Any:
    """jmoga's own steps run in the run's precision. The user's functions are called outside."""

    @functools.wraps(method)
    def call(self: "Rounds", *arguments: Any) -> Any:
        with without_mesh(), float64(self.wide):
            return method(self, *arguments)

    return call


class Rounds:
    """`run` and `shapes` are None until the first evaluations have shown the shapes.

    A host problem runs in float64. A compiled one, which only `AskTell` brings, runs as `minimize`
    would until it is told something that float32 cannot hold.
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: Any,
        key: Any,
        file: Checkpoint | None,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        if staging() or is_traced((problem.space, algorithm, key)):
            raise ValueError(
                "a host=True function cannot run inside jit, vmap or scan; call minimize outside "
                "them, or use minimize_batch or Search"
            )
        self.problem, self.file, self._options = problem, file, options
        algorithm = begun_with(file, algorithm) or for_budget(problem, options, workers)
        self._settings, self.ledger = (algorithm, key), Ledger()
        self.wide = problem.host or (file is not None and file.stored("precision") == "float64")
        self.run: Any = None
        self.shapes: Any = None
        self._children: Any = None  # of `run`, where they came with it
        self.status, self.vacancies, self.generation = int(Status.RUNNING), 0, 0
        self.orientation = calls.Orientation()
        self._repair: CompiledProblem | None = None
        self._make_plan()
        if problem.repair is not None and not problem.host:
            self._repair = compile_repair(problem, {self.plan.size, self.plan.first_size})
        self._novelty = Novelty(self.plan.problem.domain, self.ledger)
        self.journal = None if file is None else Journal(file.path, file.anchor)
        if file is not None and file.has_run:
            self._resume(file)

    @_with_settings
    def _make_plan(self) -> None:
        self.plan = self._bare_plan = outline_plan(self.problem, *self._settings, **self._options)
        if self.file is not None:
            self.file.bind(replace(self.problem, host=True), self.plan)

    def _take_shapes(self, new: Outputs) -> None:
        self.shapes = new
        self.plan = with_history(self._bare_plan, self._options["history"], new)
        self._on_device = jax.device_put(resident(self.plan))  # or each step sends it again
        self._absorbing: Any = None

    @_with_settings
    def _resume(self, file: Checkpoint) -> None:
        self._take_shapes(file.output_shapes())
        self.run = file.load(steps.empty_run.eval_shape(self.plan, self.shapes))
        for part in records.read(file.arrays, jax.tree.structure(self.shapes.aux)):
            self.ledger.add(*part)
        if file.header["began_with"] == 1:  # it has no record, but its members are known
            members = self.run.state.population
            self.ledger.seen.update(keys_of(members.x[members.valid]))
        self.orientation.columns = file.header["host"]["listed_columns"]
        self._note(steps.outlook(self.plan, self.run))

    def _note(self, outlook: Any) -> None:
        self.status, self.vacancies, self.generation = np.asarray(outlook).tolist()

    @property
    def n_objectives(self) -> int | None:
        if self.shapes is not None:
            return int(self.shapes.objectives.shape[1])
        hints = (self.problem.objective_names, self.problem.maximize)
        return next((len(hint) for hint in hints if isinstance(hint, tuple)), None)

    @_with_settings
    def _compute(self, function: Any, *arguments: Any) -> Any:
        return jax.tree.map(np.asarray, function(*arguments))

    def _repaired(self, x: Any) -> tuple[Any, Any]:
        """The rows repaired, and where that succeeded."""
        if self._repair is not None:
            changed, usable = map(np.asarray, steps.repair(self._repair, x))
            return changed.astype(x.dtype), usable
        if self.problem.repair is None:
            return x, np.ones(len(x), bool)
        changed = calls.repaired(self.problem, self.plan.problem.layout, x)
        usable = np.all(np.isfinite(changed), axis=1)
        # One size of batch compiles once.
        padded = np.resize(
            np.where(usable[:, None], changed, x), (round_up(len(x), self.plan.size), x.shape[1])
        )
        legal = [
            self._compute(steps.legal, self.plan.problem, part)
            for part in np.split(padded, len(padded) // self.plan.size)
        ]
        return np.concatenate(legal)[: len(x)], usable

    def _renewed(self, x: Any, usable: Any) -> tuple[Any, Any, set[bytes]]:
        words: Any = (
            self.plan.stream.first,
            self.plan.stream.second,
            self.generation,
            self.vacancies,
        )
        seed = sum(int(word) << 32 * place for place, word in enumerate(words))
        return self._novelty.renewed(x, usable, self._repaired, seed)

    def ask(self, repeats: bool = False) -> Asked:
        """Where no new point is left, it asks for known ones with `repeats`, and else for none."""
        plan, run = self.plan, self.run
        turn = FIRST if run is None else REFILL if self.vacancies else CHILDREN
        if self._children is not None:
            x = np.asarray(self._children)
        else:
            given = self._bare_plan if run is None else self._on_device
            x = self._compute(steps.propose, given, run, turn)
        if not self.problem.host:  # the function takes them in its own precision
            x = x.astype(jax.dtypes.canonicalize_dtype(x.dtype)).astype(x.dtype)
        size = self.vacancies if self.vacancies and self._repair is None else len(x)
        x, usable = np.array(x), np.zeros(len(x), bool)
        x[:size], usable[:size] = self._repaired(x[:size])
        usable[self.vacancies or len(x) :] = False
        if self.problem.host and not self.problem.stochastic:
            x, spared, keys = self._renewed(x, usable)
            if keys or not repeats:
                wanted = (usable & ~spared).nonzero()[0]
                return Asked(turn, x, wanted, None, int(np.count_nonzero(spared)), keys)
        if plan.retests and turn is not REFILL:
            x, usable = self._compute(steps.with_retests, plan, run, x, usable)
        seeds = None
        if self.problem.stochastic:
            spent = np.int32(0) if run is None else run.evaluations
            seeds = self._compute(steps.seeds, plan, spent, len(x))[usable]
        return Asked(turn, x, np.flatnonzero(usable), seeds)

    def tell(self, asked: Asked, outputs: Outputs | None) -> None:
        """`outputs` are those of `asked.x`, or None if all failed. An error changes nothing."""
        if not self.wide and any(map(would_round, jax.tree.leaves(outputs))):
            self._widen()
        self._absorb(asked, outputs)

    def _widen(self) -> None:
        self.wide = True
        self._make_plan()
        if self.run is not None:
            with float64():
                self._take_shapes(shapes.in_float64(self.shapes))
                template = steps.empty_run.eval_shape(self.plan, self.shapes)
            self.run = jax.tree.map(
                lambda leaf, like: np.asarray(leaf, like.dtype), self.run, template
            )

    @_with_settings
    def _absorb(self, asked: Asked, outputs: Outputs | None) -> None:
        if outputs is None or (self.shapes is not None and shapes.all_failed(outputs)):
            outputs = shapes.failures(self.shapes, self.n_objectives, len(asked.wanted))
        if self.shapes is None or not shapes.are_those_of(self.shapes, outputs):
            self._conform(shapes_of(outputs))
        told = outputs = shapes.with_aux_of(outputs, self.shapes)
        if len(asked.wanted) < len(asked.rows):
            outputs = gathering.spread_out(outputs, asked.wanted, len(asked.rows))
        x = asked.rows.astype(outputs.objectives.dtype, copy=False)
        self._absorbing = self._absorbing or program_for(steps.absorb, self.plan, self.run)
        self.run, outlook, self._children = self._absorbing(
            self._on_device, self.run, x, outputs, np.int32(asked.spared), asked.turn.absorb
        )
        if len(asked.wanted):
            self.ledger.add(asked.x, told, asked.keys)
        if self.journal is not None:
            self.journal.forget(asked.x, asked.seeds)
        self._note(outlook)

    def _conform(self, new: Outputs) -> None:
        """Makes the run fit outputs of these shapes. Only while all have failed may they change."""
        old = self.shapes
        if old is None:
            return self._begin(new)
        if vars(new) == vars(old):
            return
        shapes.require_same(old, new, "objectives")
        if self.run.failures == self.run.evaluations:
            return self._begin(new)
        kept = ("inequalities", "equalities") if self.plan.problem.keeps_constraints else ()
        shapes.require_same(old, new, "aux", *kept)
        self.shapes = shapes.common(old, new)
        self.run = shapes.run_with_aux_of(self.run, self.shapes)

    def _begin(self, new: Outputs) -> None:
        self._take_shapes(new)
        kept = ("generation", "evaluations", "failures", "stalled", "history") if self.run else ()
        run = steps.empty_run(self.plan, new.zeros())
        self.run = replace(run, **{name: getattr(self.run, name) for name in kept})

    def _with_best_known(self, run: Run) -> Run:
        """No point is evaluated twice, so one that the algorithm has lost returns as starts do."""
        if not self.ledger.parts:
            return run
        known = self.ledger.whole()
        rows = records.as_rows(
            [known], self.problem.maximize, float(self.problem.equality_tolerance)
        )
        best = records.front_of(rows)
        best = best[np.linspace(0, len(best) - 1, run.state.population.size).astype(int)]
        starts = steps.as_members(self.plan, run, *gathering.rows_of(known, best))
        return replace(run, starts=starts)

    @_with_settings
    def result(self, halt: Status = Status.RUNNING) -> Result:
        run, domain = self.run, self.plan.problem.domain
        if self.problem.host and not (self.problem.stochastic or domain.has("real", "log")):
            run = self._with_best_known(run)
        result = loop.finish(self.plan, run, np.int32(halt))
        tolerance = float(self.problem.equality_tolerance)
        record = functools.partial(
            records.as_rows, tuple(self.ledger.parts), self.problem.maximize, tolerance
        )
        result = jax.device_get(result) if self.wide else result
        return result._with_record(record if self.ledger.parts else None)

    def save(self) -> None:
        if self.file is None or self.journal is None or self.run is None:
            return
        details = {
            "listed_columns": self.orientation.columns,
            "equality_tolerance": float(self.problem.equality_tolerance),
        }
        calls = records.named(*self.ledger.whole()) if self.ledger.parts else {}
        if self.file.save(self.run, self.status, self.shapes, details, **calls):
            self.journal.clear()
