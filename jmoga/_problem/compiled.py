"""A problem as compiled code sees it. Every compiled function of a user's comes in here."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jmoga._core import checks, hardware
from jmoga._core.arrays import choose, float_dtype, is_traced, join
from jmoga._core.contexts import with_usual_scans, without_mesh, without_varying_types
from jmoga._core.fusion import materialize
from jmoga._core.random import as_keys
from jmoga._core.struct import Struct, replace, static
from jmoga._core.types import PyTree
from jmoga._problem.domain import Domain
from jmoga._problem.layout import Layout
from jmoga._problem.outputs import (
    Outputs,
    as_batch,
    as_evaluation,
    by_name,
    constraint_names,
    listed_sizes,
    lists_columns,
    objective_names,
    to_outputs,
    to_population,
)
from jmoga._problem.population import Population
from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.tracing.tracing import Traced, trace, with_derivatives

ONE = 0  # in place of a batch size, for a function of one candidate
# On a CPU, JAX 0.10.2 can sum the wrong values in a larger batch (its issue 39103).
_MOST_ROWS = 2**14 if jax.__version_info__ == (0, 10, 2) else checks.MAX_COUNT
_TRACING_WORDS = ("Tracer", "JAX arrays are immutable", "concrete values of integer type")
_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def _stems_from_tracing(error: BaseException | None) -> bool:
    """NumPy and SciPy often wrap a tracer error in one of their own."""
    if error is None:
        return False
    mentions = any(word in str(error) for word in _TRACING_WORDS)
    cause = error.__cause__ or error.__context__
    return isinstance(error, _TRACING_ERRORS) or mentions or _stems_from_tracing(cause)


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _stems_from_tracing(error):
            raise
        raise TypeError(
            f"JAX cannot trace {name}: it seems to use NumPy, math, assignment or a Python `if` "
            "on its input, or to take a length or other Python value from it or from an array in "
            "params. Write it with jax.numpy and plain numbers for lengths, or pass host=True to "
            "Problem"
        ) from error


def traced(
    name: str, function: Callable[..., Any], params: PyTree, *examples: Any, **options: Any
) -> Traced:
    """`trace`, free of any mesh around the call, and with JAX's errors explained."""
    with without_mesh(), without_varying_types(), with_usual_scans(), _explained(name):
        return trace(function, params, *examples, purpose=name, **options)


class CompiledProblem(Struct):
    """`function` and `repair` hold a trace for each batch size; a host problem has neither."""

    domain: Domain
    equality_tolerance: Any
    function: dict[int, Traced]
    repair: dict[int, Traced]
    maximize: Any = static()
    objective_names: Any = static()
    host: bool = static()
    stochastic: bool = static()
    keeps_constraints: bool = static(default=False)
    rows_at_once: int = static(default=checks.MAX_COUNT)
    goals: Any = None  # as the user gave them

    @property
    def layout(self) -> Layout:
        return self.domain.layout

    @property
    def source(self) -> Callable[[], Any]:
        return next((each.program.source for each in self.function.values()), lambda: True)

    def output_shapes(self) -> Outputs:
        """Of one row."""
        size, function = next(iter(self.function.items()))
        evaluation = _as_rows(function.program.outputs, size)
        return shapes_of(to_outputs(self, evaluation, max(size, 1), np))

    def constraint_names(self) -> list[str]:
        size, function = next(iter(self.function.items()))
        return constraint_names(_as_rows(function.program.outputs, size))


def _as_rows(shapes: Any, size: int) -> Any:
    """NumPy arrays of these shapes that take no memory, with a first axis for one candidate."""
    lead = (1,) if size == ONE else ()
    return jax.tree.map(lambda s: np.broadcast_to(np.zeros((), s.dtype), lead + s.shape), shapes)


def shapes_of(outputs: Outputs) -> Outputs:
    """Of one row, in the precision of the moment."""

    def shape(leaf: Any) -> Any:
        return jax.ShapeDtypeStruct((1, *leaf.shape[1:]), jax.dtypes.canonicalize_dtype(leaf.dtype))

    return jax.tree.map(shape, outputs)


def _call(problem: Problem, function: Any, params: PyTree, *arguments: Any, **key: Any) -> Any:
    return function(*arguments, *(() if problem.params is None else (params,)), **key)


def _inputs(problem: Problem, layout: Layout, size: int) -> list[Any]:
    point = layout.compiled_shapes(*(() if size == ONE else (size,)))
    key_words = jax.ShapeDtypeStruct((2,), np.uint32)
    return [point, key_words] if problem.stochastic else [point]


def _trace_function(problem: Problem, layout: Layout, size: int) -> Traced:
    def raw_output(params: PyTree, x: Any, *words: Array) -> Any:
        key = {"key": as_keys(*words)} if words else {}
        return by_name(_call(problem, problem.fn, params, x, **key), problem.objective_names)

    def call(params: PyTree, *inputs: Any) -> Evaluation:
        output = raw_output(params, *inputs)
        if size == ONE:
            return as_evaluation(output, jnp)
        columns = lists_columns(output, size)
        if columns is None:  # another size tells rows from columns
            other = _inputs(problem, layout, size + 1)
            shapes = jax.eval_shape(lambda *inputs: raw_output(params, *inputs), *other)
            columns = (listed_sizes(shapes) or (0,))[0] == size
        return as_batch(output, jnp, columns)

    inputs = _inputs(problem, layout, size)
    found = traced("the problem's function", call, problem.params, *inputs, source=problem.fn)
    to_outputs(problem, _as_rows(found.program.outputs, size), max(size, 1), np)
    return found


def is_built_in(problem: Problem) -> bool:
    """A built-in function reads nothing that can change."""
    return getattr(type(problem.fn), "_never_changes", False) and problem.params is None


@functools.lru_cache(maxsize=256)
def _trace_fixed(function: Any, layout: Layout, dtype: DTypeLike) -> Traced:
    def call(_: None, x: Array) -> Evaluation:
        return as_evaluation(function(x), jnp)

    with jax.core.eval_context():
        return traced(
            "the function", call, None, layout.compiled_shapes(), source=function, lift=False
        )


def as_point(layout: Layout, output: Any, what: str) -> Any:
    return layout.structure.unflatten(list(map(jnp.asarray, layout.leaves(output, what))))


def _trace_repair(problem: Problem, layout: Layout, size: int) -> Traced:
    def call(params: PyTree, x: Any) -> Any:
        return as_point(layout, _call(problem, problem.repair, params, x), "repair's result")

    point = _inputs(problem, layout, size)[0]
    return traced("the problem's repair", call, problem.params, point, source=problem.repair)


def _rows_at_once(problem: Problem) -> int:
    most = _MOST_ROWS if hardware.is_cpu(hardware.default_device()) else checks.MAX_COUNT
    return min(problem.batch_size or most, most)


def outline(problem: Problem) -> CompiledProblem:
    """The problem without its functions and data, in the precision of the moment."""
    tolerance: Any = problem.equality_tolerance
    return CompiledProblem(
        Domain.of(problem.space),
        tolerance.astype(float_dtype())
        if is_traced(tolerance)
        else np.asarray(tolerance, float_dtype()),
        {},
        {},
        problem.maximize,
        problem.objective_names,
        problem.host,
        problem.stochastic,
        rows_at_once=_rows_at_once(problem),
        goals=problem.goals,
    )


def _sizes(problem: Problem, sizes: Iterable[int]) -> list[int]:
    """Those of the calls that evaluate so many rows: whole blocks, and what is left over."""
    if not problem.vectorized:
        return [ONE]
    most = _rows_at_once(problem)
    return sorted({part for size in sizes for part in (min(size, most), size % most) if part})


def compile_repair(problem: Problem, sizes: Iterable[int]) -> CompiledProblem:
    bare = outline(problem)
    sizes = _sizes(problem, sizes) if problem.repair else []
    return replace(bare, repair={size: _trace_repair(problem, bare.layout, size) for size in sizes})


def compile_problem(problem: Problem, sizes: Collection[int]) -> CompiledProblem:
    """The problem as it is now. A vectorised function is traced for each of the batch `sizes`."""
    posed = compile_repair(problem, sizes)
    if is_built_in(problem) and not (problem.vectorized or problem.stochastic):
        return replace(posed, function={ONE: _trace_fixed(problem.fn, posed.layout, float_dtype())})
    traces = {size: _trace_function(problem, posed.layout, size) for size in _sizes(problem, sizes)}
    names = objective_names(problem, next(iter(traces.values())).program.outputs)
    return replace(posed, function=traces, objective_names=names)


def differentiated(problem: CompiledProblem) -> CompiledProblem:
    """The problem for a program that takes its derivatives."""
    for size, each in [*problem.function.items(), *problem.repair.items()]:
        with without_mesh(), without_varying_types():
            with_derivatives(
                each, problem.layout.compiled_shapes(*(() if size == ONE else (size,)))
            )
    return problem


def _over_rows(problem: CompiledProblem, traces: dict[int, Traced], x: Array, *words: Array) -> Any:
    def at_once(x: Array, *words: Array) -> Any:
        points = problem.layout.to_compiled(x)
        if ONE in traces:
            return jax.vmap(traces[ONE])(points, *words)
        return traces[len(x)](points, *(each[0] for each in words))

    size = problem.rows_at_once
    if len(x) <= size:
        return at_once(x, *words)
    n_whole = len(x) - len(x) % size
    blocks = [each[:n_whole].reshape(-1, size, each.shape[1]) for each in (x, *words)]
    # A derivative computes each block again, rather than keep the values of all.
    in_turn = jax.checkpoint(lambda block: at_once(*block), prevent_cse=False)
    found = jax.tree.map(
        lambda leaf: leaf.reshape(n_whole, *leaf.shape[2:]), jax.lax.map(in_turn, blocks)
    )
    if n_whole == len(x):
        return found
    return join(found, at_once(*(each[n_whole:] for each in (x, *words))))


def outputs(problem: CompiledProblem, x: Array, words: Array | None = None) -> Outputs:
    """`words` are those of each row's key, for a stochastic function."""
    evaluation = _over_rows(problem, problem.function, x, *([] if words is None else [words]))
    return to_outputs(problem, evaluation, len(x), jnp)


def repaired(problem: CompiledProblem, x: Array) -> tuple[Array, Array]:
    """The rows to evaluate, and where their repair succeeded."""
    if not problem.repair:
        return x, jnp.ones(len(x), bool)
    changed = problem.layout.from_compiled(
        _over_rows(problem, problem.repair, x), "repair's result"
    )
    succeeded = jnp.all(jnp.isfinite(changed), axis=1)
    return choose(succeeded, problem.domain.legal(changed), x), succeeded


def exact_outputs(problem: CompiledProblem, x: Array, words: Array | None = None) -> Outputs:
    """XLA cannot compute them again inside other kernels, and round them differently there."""
    return materialize(outputs(problem, x, words), everywhere=True)


def measure(problem: CompiledProblem, x: Array, words: Array | None = None) -> Population:
    """Evaluates the rows as they are."""
    x = materialize(x, everywhere=True)
    return to_population(problem, x, exact_outputs(problem, x, words))


def evaluate(problem: CompiledProblem, x: Array, words: Array | None = None) -> Population:
    """Repairs the rows, and evaluates them."""
    x, succeeded = repaired(problem, x)
    rows = measure(problem, x, words)
    return rows.only(succeeded) if problem.repair else rows


def blank_rows(problem: CompiledProblem, shapes: Outputs, size: int) -> Population:
    """Empty rows for outputs of these shapes."""
    x = jax.ShapeDtypeStruct((1, problem.layout.size), float_dtype())
    return jax.eval_shape(functools.partial(to_population, problem), x, shapes_of(shapes)).blank(
        size
    )
