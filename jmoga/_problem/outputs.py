"""What any function returns, compiled or not, checked and turned into a population."""

import contextlib
import functools
import reprlib
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jmoga._core import checks
from jmoga._core.arrays import float_dtype, is_traced
from jmoga._core.struct import Struct, replace
from jmoga._core.types import Number, PyTree
from jmoga._problem import named
from jmoga._problem.goals import require_fitting
from jmoga._problem.population import Population
from jmoga._problem.problem import Evaluation, signs
from jmoga._problem.variables import element_name


class Outputs(Struct):
    """A batch of outputs as columns, with the objectives in the user's signs."""

    objectives: Any
    inequalities: Any
    equalities: Any
    aux: Any

    def zeros(self, size: int = 1) -> "Outputs":
        """Arrays in the place of shapes."""
        return jax.tree.map(lambda leaf: np.zeros((size, *leaf.shape[1:]), leaf.dtype), self)

    @property
    def constrained(self) -> bool:
        return bool(self.inequalities.shape[1] + self.equalities.shape[1])


@functools.cache
def _is_real(dtype: DTypeLike) -> bool:
    return any(jnp.issubdtype(dtype, kind) for kind in (jnp.floating, jnp.integer, bool))


def as_array(value: Any, library: ModuleType) -> Any:
    if library is jnp:
        # JAX would wrap a large Python or NumPy integer around.
        leaves = jax.tree.map(lambda v: v if isinstance(v, Array) else _as_real(v), value)
        return jnp.asarray(leaves)
    array = np.asarray(value)
    # Integers beyond 64 bits, fractions and decimals arrive as objects.
    numbers = array.dtype == object and all(hasattr(v, "__float__") for v in array.flat)
    return array.astype(float) if numbers else array


def _as_real(value: Any) -> Any:
    array = as_array(value, np)
    large = array.dtype.kind in "iuf" and array.dtype.itemsize > 4 and np.any(abs(array) >= 2**31)
    return array.astype(float) if large else value


def listed_sizes(output: Any) -> tuple[int, int] | None:
    """If a batch's objectives are a list: its length, and that of its first item."""
    objectives = output.objectives if isinstance(output, Evaluation) else output
    if isinstance(objectives, list) and objectives and hasattr(objectives[0], "__len__"):
        first = objectives[0]
        if getattr(first, "ndim", 1) and not isinstance(first, Mapping):
            return len(objectives), len(first)
    return None


def lists_columns(output: Any, size: int) -> bool | None:
    """Whether a list holds an item per objective, not per candidate; None if it could be either."""
    sizes = listed_sizes(output)
    return None if sizes == (size, size) else sizes is not None and sizes[1] == size


def _objectives(given: Any, library: ModuleType) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        if _is_real((objectives := as_array(given, library)).dtype):
            return objectives
    if isinstance(given, list | tuple) and len(given) == 2 and np.iterable(given[0]):
        raise TypeError(
            "the function returned a pair whose parts differ in shape; if they are objectives and "
            "constraints, put constraints in a jmoga.Evaluation, as in Evaluation(f, le_zero=g)"
        )
    shown = type(given).__name__ if is_traced(given) else reprlib.repr(given)
    raise TypeError(
        "the function must return one real number per objective, as an array, a list or a dict, "
        f"got {shown}; put constraints in a jmoga.Evaluation"
    )


def by_name(output: Any, names: Sequence[str] | None) -> Any:
    """With objectives that have labels as a tuple, in the order of `names` if those are theirs.

    Labels that have nothing to do with the names leave the order as it is.
    """
    objectives = output.objectives if isinstance(output, Evaluation) else output
    if (labels := named.labels_of(objectives)) is None:
        return output
    order = names or labels
    items = named.as_mapping(objectives) or {}
    if not set(order) <= set(labels):
        if any(labels.index(name) != place for place, name in enumerate(order) if name in labels):
            raise ValueError(f"the objectives must be {list(order)}, got {list(labels)}")
        order = labels
    ordered = tuple(items[name] for name in order)
    return replace(output, objectives=ordered) if isinstance(output, Evaluation) else ordered


def as_evaluation(output: Any, library: ModuleType, *, columns: bool = False) -> Evaluation:
    """The output as checked arrays, with each kind of constraint as a dict from paths to them.

    The objectives are one array, or a dict if they were; with `columns`, from an item for each.
    """
    evaluation = output if isinstance(output, Evaluation) else Evaluation(output)
    objectives = evaluation.objectives
    if isinstance(objectives, Mapping):
        objectives = OrderedDict((str(k), _objectives(v, library)) for k, v in objectives.items())
    else:
        objectives = _objectives(objectives, library)
        if columns and objectives.ndim:
            objectives = library.moveaxis(objectives, 0, -1)
    aux = plain(evaluation.aux) if library is np else evaluation.aux
    for leaf in jax.tree.leaves(aux):
        dtype = leaf.dtype if isinstance(leaf, Array) else np.asarray(leaf).dtype
        if not (_is_real(dtype) or jnp.issubdtype(dtype, jnp.complexfloating)):
            raise TypeError(f"aux must hold numbers or arrays of numbers, got {leaf!r}")
    ge_zero, le_zero, eq_zero = (
        OrderedDict(
            (jax.tree_util.keystr(path), _constraint(leaf, library))
            for path, leaf in jax.tree.leaves_with_path(part)
        )
        or None
        for part in (evaluation.ge_zero, evaluation.le_zero, evaluation.eq_zero)
    )
    return Evaluation(objectives, ge_zero=ge_zero, le_zero=le_zero, eq_zero=eq_zero, aux=aux)


def objective_names(problem: Any, evaluation: Evaluation) -> Any:
    """The problem's, or else the keys of a dict of objectives."""
    has_keys = isinstance(evaluation.objectives, Mapping)
    return problem.objective_names or (tuple(evaluation.objectives) if has_keys else None)


def constraint_names(evaluation: Evaluation) -> list[str]:
    """Of a batch's columns of inequalities and then equalities."""
    return [
        element_name(kind + path, index)
        for kind in ("ge_zero", "le_zero", "eq_zero")
        for path, leaf in (getattr(evaluation, kind) or {}).items()
        for index in np.ndindex(leaf.shape[1:])
    ]


def broken_constraints(names: list[str], outputs: Outputs, tolerance: Any) -> str:
    """Those that the first row misses, the worst first."""
    beyond = np.r_[outputs.inequalities[0], np.abs(outputs.equalities[0]) - tolerance]
    worst = [column for column in np.argsort(-beyond, kind="stable") if beyond[column] > 0]
    shown = ", ".join(f"{names[column]} by {beyond[column]:.3g}" for column in worst[:5])
    return shown + (f" and {len(worst) - 5} more" if len(worst) > 5 else "")


def _in_columns(problem: Any, evaluation: Evaluation, library: ModuleType) -> Evaluation:
    given = evaluation.objectives
    names = objective_names(problem, evaluation)
    if not isinstance(given, Mapping):
        return evaluation
    if set(given) != set(names):
        raise ValueError(f"the objectives must be {list(names)}, got a dict of {list(given)}")
    if not given or any(leaf.ndim != 1 for leaf in given.values()):
        raise ValueError(
            f"a dict must hold one real number per objective, but its items {list(given)} do not; "
            "put constraints in a jmoga.Evaluation"
        )
    return replace(evaluation, objectives=library.stack([given[n].astype(float) for n in names], 1))


def as_batch(output: Any, library: ModuleType, listed_columns: bool) -> Evaluation:
    """A vectorised function's output. A tuple always holds an item per objective."""
    objectives = output.objectives if isinstance(output, Evaluation) else output
    columns = isinstance(objectives, tuple) or (listed_columns and isinstance(objectives, list))
    return as_evaluation(output, library, columns=columns)


def _constraint(leaf: Any, library: ModuleType) -> Any:
    values = as_array(leaf, library)
    if values.dtype == bool:
        raise TypeError(
            "constraints must be numbers, not booleans: for `a <= b`, write le_zero=a - b"
        )
    if not _is_real(values.dtype):
        raise TypeError(f"constraints must be real numbers, got {leaf!r}")
    return values


def plain(aux: PyTree) -> PyTree:
    """Dicts and tuples of arrays, which a checkpoint can rebuild without pickle."""
    if aux is None:
        return None
    if not hasattr(aux, "to_numpy") and named.labels_of(aux) is not None:
        aux = named.as_mapping(aux)
    if isinstance(aux, Mapping):
        return {str(name): plain(value) for name, value in aux.items()}
    if isinstance(aux, tuple):
        return tuple(map(plain, aux))
    return np.asarray(aux)


def _check_shapes(problem: Any, evaluation: Evaluation, size: int) -> None:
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
            "the function returned a single objective, and jmoga needs at least two: return one "
            "real number per objective, as in jnp.array([cost, weight])"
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


def to_outputs(problem: Any, evaluation: Evaluation, size: int, library: ModuleType) -> Outputs:
    """From the result of `as_evaluation` for `size` candidates. NumPy gives float64."""
    names = objective_names(problem, evaluation)
    evaluation = _in_columns(problem, evaluation, library)
    _check_shapes(problem, evaluation, size)
    require_fitting(problem.goals, names, evaluation.objectives.shape[1])
    dtype = float if library is np else float_dtype()

    def columns(*signed: tuple[int, Any]) -> Any:
        flat = [
            leaf.astype(dtype).reshape(size, leaf.size // size) * sign
            for sign, leaves in signed
            for leaf in (leaves or {}).values()
        ]
        return library.concatenate(flat, axis=1) if flat else library.zeros((size, 0), dtype)

    return Outputs(
        evaluation.objectives.astype(dtype),
        columns((-1, evaluation.ge_zero), (1, evaluation.le_zero)),
        columns((1, evaluation.eq_zero)),
        evaluation.aux,
    )


def excesses(inequalities: Array, equalities: Array, tolerance: Number) -> Array:
    """By how much each constraint is missed: 0 where it is met, and NaN where it is NaN."""
    beyond = jnp.concatenate([inequalities, jnp.abs(equalities) - tolerance], axis=1)
    return jnp.where(beyond <= 0, 0, beyond)


def minimised(problem: Any, outputs: Outputs) -> Outputs:
    if not np.any(problem.maximize):
        return outputs
    f = outputs.objectives
    return replace(outputs, objectives=f * signs(problem.maximize, f.shape[1], f.dtype)[None])


def to_population(problem: Any, x: Array, outputs: Outputs) -> Population:
    """Rows that keep their constraints' values if the problem says `keeps_constraints`."""
    f, inequalities, equalities, _ = vars(minimised(problem, outputs)).values()
    succeeded = jnp.all(jnp.isfinite(f), axis=1)
    largest = jnp.finfo(f.dtype).max
    violation = squared = jnp.zeros(len(x), f.dtype)
    if outputs.constrained:
        excess = excesses(inequalities, equalities, problem.equality_tolerance)
        violation = jnp.minimum(jnp.sum(excess, axis=1), largest)
        succeeded &= ~jnp.isnan(violation)
        squared = jnp.sum(excess[:, : inequalities.shape[1]] ** 2, 1) + jnp.sum(equalities**2, 1)
        squared = jnp.where(succeeded, jnp.minimum(squared, largest), 0)
    aux = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), outputs.aux)
    population = Population(x, f, violation, squared, aux).only(succeeded)
    if not (problem.keeps_constraints and outputs.constrained):
        return population
    inequalities, equalities = (
        jnp.where(succeeded[:, None], jnp.clip(part, -largest, largest), 0)
        for part in (inequalities, equalities)
    )
    return replace(population, inequalities=inequalities, equalities=equalities)
