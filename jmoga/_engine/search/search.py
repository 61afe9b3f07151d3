"""`Search`: a run as pure functions, for a loop that the user writes in JAX."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._algorithms.base import Algorithm
from jmoga._core.arrays import choose, float_dtype, held_fixed, is_traced, join
from jmoga._core.contexts import on_any_mesh, resident
from jmoga._core.fusion import cond_or_select, materialize
from jmoga._core.programs import compiled
from jmoga._core.random import Stream, as_keys
from jmoga._core.struct import Struct, replace
from jmoga._core.types import Count, Indicators, KeyLike, Number, PyTree
from jmoga._engine.gradients.envelope import with_slopes_of
from jmoga._engine.gradients.settings import GradientSteps
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._engine.results.result import Result
from jmoga._engine.results.status import Status
from jmoga._engine.search import generation, jumps, loop, phases, rescoring
from jmoga._engine.search.generation import CHILDREN, REFILL
from jmoga._engine.search.planning import make_plan, outline_plan, with_outputs
from jmoga._problem.compiled import shapes_of
from jmoga._problem.foreign import converted
from jmoga._problem.outputs import (
    Outputs,
    as_batch,
    as_evaluation,
    by_name,
    lists_columns,
    objective_names,
    to_outputs,
    to_population,
)
from jmoga._problem.population import Population, map_populations, populations_in
from jmoga._problem.problem import Problem

_NARROW_TYPES = tuple(map(jnp.dtype, (jnp.bfloat16, jnp.float16, jnp.float32)))


class SearchState(Struct):
    stream: Stream
    run: Run
    changes: jumps.Changes


def _width(plan: Plan) -> int:
    """A fixed shape must also hold the refill that the next generation may want."""
    return plan.size + plan.retests + (plan.size if plan.algorithm._traits.refills else 0)


def _running(plan: Plan, run: Run) -> Array:
    return generation.status(plan, run) == int(Status.RUNNING)


@compiled
def _ask(plan: Plan, run: Run, changes: jumps.Changes) -> Any:
    bred = CHILDREN.breed(plan, run)
    scatter = functools.partial(jumps.scattered, plan.step(run.generation), bred)
    children = cond_or_select(changes.jumped == run.generation, scatter, bred)
    batch = phases.completed(plan, run, CHILDREN, children)[:2]
    if plan.algorithm._traits.refills:
        following = replace(run, generation=run.generation + 1)
        batch = join(
            batch, phases.completed(plan, following, REFILL, REFILL.breed(plan, following))[:2]
        )
    x, usable = batch
    domain = plan.problem.domain
    if plan.problem.repair:  # an illegal row is a failure, whatever is told about it
        x = jnp.where(usable[:, None], x, domain.discrete(domain.lower - 1, jnp.nan))
    return domain.layout.to_compiled(x)


@compiled
def _tell(plan: Plan, run: Run, points: Any, outputs: Outputs) -> tuple[Run, Population]:
    domain = plan.problem.domain
    x = domain.layout.from_compiled(points, "x")
    legal = domain.legal(x)
    same = jax.tree.map(_agree, points, domain.layout.to_compiled(legal))
    usable = jnp.all(jnp.concatenate([m.reshape(len(x), -1) for m in jax.tree.leaves(same)], 1), 1)
    evaluated = to_population(plan.problem, legal, outputs).only(usable)
    children = plan.size + plan.retests
    after = CHILDREN.absorb(plan, run, evaluated[:children])
    if plan.algorithm._traits.refills:
        after = choose(
            _running(plan, after), REFILL.absorb(plan, after, evaluated[children:]), after
        )
    return choose(_running(plan, run), after, run), evaluated.only(usable & _running(plan, run))


def _agree(given: Any, legal: Array) -> Array:
    """Whether each value is legal, or has only been rounded past a bound."""
    is_real = jnp.issubdtype(legal.dtype, jnp.floating)
    slack = jnp.finfo(legal.dtype).eps if is_real else 0
    narrow = {*_NARROW_TYPES, jnp.result_type(given)} if is_real else set()
    given, legal = (jnp.asarray(leaf).astype(float_dtype()) for leaf in (given, legal))
    # Bounds are rounded inward, so a point on the user's own bound may lie one step outside.
    agree = jnp.abs(given - legal) <= slack * jnp.abs(legal)
    for dtype in sorted(narrow, key=str):
        if jnp.issubdtype(dtype, jnp.floating):
            # Without the barrier, XLA may skip the rounding.
            rounded = materialize(legal.astype(dtype), everywhere=True).astype(legal.dtype)
            agree |= (given == rounded) & jnp.isfinite(given)
    return agree


@compiled
def _members(plan: Plan, run: Run) -> Any:
    return plan.problem.layout.to_compiled(rescoring.held_points(plan, run))


_rescore = compiled(rescoring.rescored)
# As a call of its own inside `shard_map`, it crashes the compiler of JAX 0.11.2.
_empty_run = compiled(generation.empty_run, inline=True)
_done = compiled(lambda plan, run: ~_running(plan, run))


def _no_function(x: Any) -> Any:
    raise RuntimeError("this problem has no function: its evaluations come through tell")


class Search:
    """A run as pure functions of a state, for a loop of your own in `scan`, `jit` or `vmap`.

    The state is a pytree of fixed shapes. One `ask` and one `tell` make a generation, and with the
    same key and settings the result is `minimize`'s. The state keeps the scores that it was told,
    so if the function or its data changes, call `rescore`.

    Args:
        problem: A `Problem`, whose function only gives the shapes of the outputs; or just a space.
        algorithm: By default `IndicatorGA()`.
        outputs: What one evaluation returns, as an example. A space or a host problem needs it.
        generations: As for `minimize`.
        evaluations: As for `minimize`.
        stall: As for `minimize`.
        tolerance: As for `minimize`.
        initial: As for `minimize`, but at most `population_size` points.
        archive: As for `minimize`.
        history: As for `minimize`.
        gradients: As for `minimize`.

    Raises:
        ValueError: If `outputs` is needed and missing, and as for `minimize`.

    Example:
        >>> import jax
        >>> import jmoga
        >>> problem = jmoga.problems.zdt1(5)
        >>> search = jmoga.Search(problem, jmoga.NSGA2(20), generations=10)
        >>> def generation(state, _):
        ...     x = search.ask(state)
        ...     return search.tell(state, x, jax.vmap(problem.fn)(x)), None
        >>> state, _ = jax.lax.scan(generation, search.init(0), length=10)
        >>> int(search.result(state).evaluations)
        200
    """

    def __init__(
        self,
        problem: Problem | PyTree,
        algorithm: Algorithm | None = None,
        *,
        outputs: PyTree = None,
        generations: Count | None = None,
        evaluations: Count | None = None,
        stall: Count | None = None,
        tolerance: Number | None = None,
        initial: PyTree = None,
        archive: int | None = None,
        history: Indicators | None = None,
        gradients: GradientSteps | None = None,
    ) -> None:
        options = RunOptions.among(locals())
        problem = converted(problem)
        if not isinstance(problem, Problem):
            problem = Problem(_no_function, problem)
        if problem.host or problem.fn is _no_function:
            plan, shapes = _plan_without_function(problem, algorithm, outputs, options)
        else:
            plan = make_plan(problem, algorithm, 0, options)
            shapes = plan.problem.output_shapes()
            if outputs is not None:
                shapes = _example_shapes(plan.problem, outputs)
                plan = with_outputs(plan, history, shapes)
        if plan.first_size > plan.size:
            raise ValueError(
                f"Search asks for a fixed number of candidates, so it takes at most {plan.size} "
                f"start points, not {plan.first_size}; raise population_size, or pass fewer"
            )
        self._plan = resident(plan)
        self._shapes = shapes

    @staticmethod
    def _checked(state: SearchState) -> SearchState:
        if not isinstance(state, SearchState):
            raise TypeError(f"state must come from Search.init or Search.tell, got {type(state)}")
        return state

    def _call(self, function: Any, state: SearchState, *arguments: Any) -> Any:
        plan = replace(self._plan, stream=self._checked(state).stream)
        return on_any_mesh(function, *held_fixed((plan, state.run, *arguments)))

    def init(self, key: KeyLike) -> SearchState:
        """Begins a run.

        Args:
            key: An int or a JAX key, which decides the whole run.

        Returns:
            The state before the first generation.
        """

        def start(plan: Plan) -> SearchState:
            zeros = self._shapes.zeros()
            stream = jax.tree.map(jnp.asarray, plan.stream)
            return SearchState(stream, _empty_run(plan, zeros), jumps.Changes.none())

        return on_any_mesh(start, replace(self._plan, stream=Stream.from_key(key)))

    def ask(self, state: SearchState) -> PyTree:
        """The next candidates to evaluate. The same state gives the same ones.

        Args:
            state: From `init`, `tell` or `rescore`.

        Returns:
            The candidates along the first axis of each variable, as a compiled function takes them.
            There are `population_size`. There are as many again for a stochastic problem, which
            evaluates known points again, and for `FMOGA`, which counts only the random points that
            it turns out to need.
        """
        return self._call(_ask, state, self._checked(state).changes)

    def keys(self, state: SearchState) -> Array:
        """The keys that `minimize` would give a stochastic function for the next candidates.

        Args:
            state: From `init`, `tell` or `rescore`.

        Returns:
            One JAX key for each candidate of `ask`. Around a model, children share them in pairs.
        """
        plan = replace(self._plan, stream=self._checked(state).stream)
        return as_keys(generation.key_words(plan, state.run.evaluations, _width(plan)))

    def tell(self, state: SearchState, x: PyTree, outputs: PyTree) -> SearchState:
        """Takes in the outputs of a generation.

        Args:
            state: From `init`, `tell` or `rescore`.
            x: What was evaluated: the candidates of `ask`, or as many others. One that is not legal
                counts as failed, unless it has only been rounded past a bound.
            outputs: What `jax.vmap(fn)(x)` gives. So a list or a tuple holds one array for each
                objective.

        Returns:
            The next state, or the same one once the search is done.

        Raises:
            ValueError: If `x` or `outputs` has other shapes than the search expects.
        """
        size = _width(self._plan)
        layout = self._plan.problem.layout
        told = self._checked_outputs(outputs, size)
        points = layout.structure.unflatten(layout.leaves(x, "x"))
        if any(np.shape(leaf)[:1] != (size,) for leaf in jax.tree.leaves(points)):
            raise ValueError(f"x must hold {size} candidates along the first axis of each variable")
        run, evaluated = self._call(_tell, state, points, told)
        if is_traced((told, state.run)):
            run = self._with_slopes(run, populations_in(state.run), evaluated, told)
        return replace(state, run=run)

    def members(self, state: SearchState) -> PyTree:
        """Every point that the state holds, to evaluate again for `rescore`.

        Args:
            state: From `init`, `tell` or `rescore`.

        Returns:
            The points in the form that `ask` gives. Their number is fixed for a search. It is
            `population_size`, and more where the state also holds an archive, start points or the
            second population of `Relaxed`. A place that is empty repeats another point.
        """
        return self._call(_members, state)

    def rescore(self, state: SearchState, outputs: PyTree) -> SearchState:
        """The state with new outputs for its `members`, after the function or its data has changed.

        Without it, members keep the scores that they were told, however wrong those have become.
        Nothing of the old scores stays: the archive, the means under noise, the scales and the
        rules `stall` and `tolerance` all begin again. The default algorithm keeps the size of its
        steps and its mix of operators, so it is fine to rescore in every generation. Any other
        algorithm starts again from `init`, and is told the members. The counts of generations and
        evaluations stay as they are, and so does the recorded history.

        A change that is far larger than the recent ones counts as a jump of the optimum. The next
        candidates are then scattered, since a converged population could follow only slowly.

        Args:
            state: From `init`, `tell` or `rescore`.
            outputs: What `jax.vmap(fn)(search.members(state))` gives. A member that now fails is
                dropped.

        Returns:
            The new state. Its members may be in another order.

        Raises:
            ValueError: If `outputs` does not have one row for each member, in the usual shapes.
        """
        size = sum(each.size for each in populations_in(self._checked(state).run))
        told = self._checked_outputs(outputs, size)
        run, changes, evaluated = self._call(_rescore, state, state.changes, told)
        if is_traced(told):
            run = self._with_slopes(run, [], evaluated, told)
        return replace(state, run=run, changes=changes)

    def _checked_outputs(self, outputs: Any, size: int) -> Outputs:
        problem = self._plan.problem
        outputs = by_name(outputs, problem.objective_names)
        evaluation = as_batch(outputs, jnp, lists_columns(outputs, size) is not False)
        told = to_outputs(problem, evaluation, size, jnp)
        expected, found = (
            jax.tree.map(lambda v: v.shape[1:], vars(o)) for o in (self._shapes, told)
        )
        if expected != found:
            raise ValueError(
                f"each candidate's outputs must have the shapes {expected}, got {found}"
            )
        return replace(told, aux=jax.tree.map(_without_loss, told.aux, self._shapes.aux))

    def _with_slopes(
        self, run: Run, earlier: list[Population], evaluated: Population, told: Outputs
    ) -> Run:
        """With the derivatives of the outputs that were told, now or in `earlier` rows."""
        fresh = to_population(self._plan.problem, evaluated.x, told).only(evaluated.valid)
        return map_populations(functools.partial(with_slopes_of, [*earlier, fresh]), run)

    def done(self, state: SearchState) -> Array:
        """Whether a stopping rule has been met.

        Args:
            state: From `init`, `tell` or `rescore`.

        Returns:
            A boolean scalar, which suits the condition of a `while_loop`.
        """
        return self._call(_done, state)

    def result(self, state: SearchState) -> Result:
        """What has been found so far.

        Args:
            state: From `init`, `tell` or `rescore`.

        Returns:
            A `Result`. Its outputs have the derivatives of those that were told.
        """
        result = self._call(loop.finish, state, np.int32(Status.RUNNING))
        if not is_traced(state.run):
            return result
        return replace(result, _points=with_slopes_of(populations_in(state.run), result._points))


def _without_loss(leaf: Any, expected: Any) -> Array:
    leaf = jnp.asarray(leaf)
    if jnp.issubdtype(leaf.dtype, jnp.inexact) and not jnp.issubdtype(expected.dtype, jnp.inexact):
        raise TypeError(f"aux holds {leaf.dtype} where the example of outputs has {expected.dtype}")
    return leaf.astype(expected.dtype)


def _example_shapes(problem: Any, example: Any) -> Outputs:
    def one_row(example: Any) -> Outputs:
        rows = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], as_evaluation(example, jnp))
        return to_outputs(problem, rows, 1, jnp)

    return shapes_of(jax.eval_shape(one_row, example))


def _plan_without_function(
    problem: Problem, algorithm: Algorithm | None, outputs: Any, options: RunOptions
) -> tuple[Plan, Outputs]:
    if outputs is None:
        raise ValueError(
            "Search cannot see the shapes of the outputs; pass an example of one evaluation's, "
            "such as outputs=jnp.zeros(2)"
        )
    if problem.repair is not None or options.gradients is not None:
        raise ValueError("in Search, repair and gradients need a Problem written in JAX")
    names = objective_names(problem, as_evaluation(outputs, jnp))
    problem = dataclasses.replace(problem, host=False, objective_names=names)
    shapes = _example_shapes(problem, outputs)
    return with_outputs(
        outline_plan(problem, algorithm, 0, options), options.history, shapes
    ), shapes
