"""Calls a compiled function on rows, and turns any function's outputs into a population."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.struct import replace
from jmoga._problem.domain import Domain
from jmoga._problem.layout import Layout
from jmoga._problem.population import Population
from jmoga._problem.problem import Evaluation, Problem, arguments, signs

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
    mentions = any(word in str(error) for word in ("Tracer", "JAX arrays are immutable"))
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
            f"JAX cannot trace the problem's {name}: it seems to use NumPy, math, assignment or a "
            "Python `if` on its input. Write it with jax.numpy, or pass host=True to Problem"
        ) from error


def as_evaluation(output: Any, library: Any, *, batch: bool = False) -> Evaluation:
    """The function's output with its objectives as one array; a tuple holds one item for each."""
    evaluation = output if isinstance(output, Evaluation) else Evaluation(output)
    objectives = evaluation.objectives
    try:
        if batch and isinstance(objectives, tuple):
            objectives = library.stack(objectives, axis=-1)
        objectives = library.asarray(objectives)
        numeric = any(
            jnp.issubdtype(objectives.dtype, k) for k in (jnp.floating, jnp.integer, bool)
        )
    except (TypeError, ValueError):
        numeric = False
    if not numeric:
        raise TypeError(
            "the function must return one real number per objective, as an array or a list, got "
            f"{jax.tree.map(np.shape, evaluation.objectives)!r} of type "
            f"{type(evaluation.objectives).__name__}; put constraints in a jmoga.Evaluation"
        )
    return replace(evaluation, objectives=objectives)


def check_shapes(problem: Problem, evaluation: Evaluation, size: int) -> None:
    shape = evaluation.objectives.shape
    for name, part in vars(evaluation).items():
        for leaf in jax.tree.leaves(part):
            if np.shape(leaf)[:1] != (size,):
                raise ValueError(
                    f"{name} for {size} candidates must have {size} rows, got the shape "
                    f"{np.shape(leaf)}; put the candidates along the first axis"
                )
    if shape[1:] in ((), (1,)):
        raise ValueError(
            "the function returned a single objective, and jmoga needs at least two: return an "
            "array such as jnp.array([cost, weight])"
        )
    if len(shape) != 2 or shape[1] == 0:
        raise ValueError(
            f"the objectives of one candidate must be a vector, got the shape {shape[1:]}; "
            "return one number per objective"
        )
    checks.whole("the number of objectives", shape[1], 2, checks.MAX_OBJECTIVES)
    for name, value in (
        ("maximize", problem.maximize),
        ("objective_names", problem.objective_names),
    ):
        if isinstance(value, tuple) and len(value) != shape[1]:
            raise ValueError(
                f"{name} has {len(value)} entries, but the function returns {shape[1]} objectives"
            )


def _columns(constraints: Any, size: int) -> Array:
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(constraints)]
    if any(leaf.dtype == bool for leaf in leaves):
        raise TypeError(
            "constraints must be numbers, not booleans: for `a <= b`, write le_zero=a - b"
        )
    flat = [leaf.astype(float_dtype()).reshape(size, leaf.size // size) for leaf in leaves]
    return jnp.concatenate([jnp.zeros((size, 0), float_dtype()), *flat], axis=1)


def is_constrained(evaluation: Evaluation) -> bool:
    return bool(jax.tree.leaves((evaluation.ge_zero, evaluation.le_zero, evaluation.eq_zero)))


def to_population(problem: Problem, x: Array, evaluation: Evaluation) -> Population:
    size, dtype = len(x), float_dtype()
    check_shapes(problem, evaluation, size)
    objectives = evaluation.objectives.astype(dtype)
    objectives = objectives * signs(problem.maximize, objectives.shape[1], dtype)[None]
    excess = jnp.concatenate(
        [-_columns(evaluation.ge_zero, size), _columns(evaluation.le_zero, size)], axis=1
    )
    excess, residual = jnp.where(excess <= 0, 0, excess), _columns(evaluation.eq_zero, size)
    beyond = jnp.abs(residual) - jnp.asarray(problem.equality_tolerance, dtype)
    violation = jnp.sum(excess, axis=1) + jnp.sum(jnp.where(beyond <= 0, 0, beyond), axis=1)
    squared = jnp.sum(excess**2, axis=1) + jnp.sum(residual**2, axis=1)
    succeeded = jnp.all(jnp.isfinite(objectives), axis=1) & ~jnp.isnan(violation)
    largest = jnp.finfo(dtype).max
    squared = jnp.where(succeeded, jnp.minimum(squared, largest), 0)
    aux = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), evaluation.aux)
    population = Population(x, objectives, jnp.minimum(violation, largest), squared, aux)
    return population.only(succeeded)


def _over_rows(problem: Problem, function: Callable[[Any], Any], x: Array) -> Any:
    points = Layout.of(problem.space).to_compiled(x)
    return function(points) if problem.vectorized else jax.vmap(function)(points)


def outputs(problem: Problem, x: Array) -> Evaluation:
    def call(point: Any) -> Evaluation:
        with _explained("function"):
            output = problem.fn(point, *arguments(problem))
        evaluation = as_evaluation(output, jnp, batch=problem.vectorized)
        check_aux(evaluation.aux)
        return evaluation

    return _over_rows(problem, call, x)


def check_aux(aux: Any) -> None:
    for leaf in jax.tree.leaves(aux):
        if not isinstance(leaf, Array) and np.asarray(leaf).dtype.kind not in "biufc":
            raise TypeError(f"aux must hold numbers or arrays of numbers, got {leaf!r}")


def repaired(problem: Problem, x: Array) -> Array:
    if problem.repair is None:
        return x
    domain, repair = Domain.of(problem.space), problem.repair

    def call(point: Any) -> Any:
        with _explained("repair"):
            leaves = domain.layout.leaves(repair(point, *arguments(problem)), "repair's result")
        return domain.layout.structure.unflatten(list(map(jnp.asarray, leaves)))

    points = _over_rows(problem, call, x)
    return domain.legal(domain.layout.from_compiled(points, "repair's result"))


def evaluate(problem: Problem, x: Array) -> Population:
    # Without the barriers XLA may recompute x or the function inside other kernels and round them
    # differently, so that a stored point would not be the one that was evaluated.
    x = jax.lax.optimization_barrier(repaired(problem, x))
    return to_population(problem, x, jax.lax.optimization_barrier(outputs(problem, x)))


def output_shapes(problem: Problem, size: int) -> Evaluation:
    x = jax.ShapeDtypeStruct((size, Layout.of(problem.space).size), float_dtype())
    return jax.eval_shape(functools.partial(outputs, problem), x)
