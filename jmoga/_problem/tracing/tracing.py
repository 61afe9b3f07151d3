"""A user's function as it is at one moment: its operations, apart from the data that they read.

The operations are static and equal by content, so an equal closure compiles nothing. The data are
ordinary inputs of the compiled program, so a changed array or number is never mistaken for the old.
"""

import contextlib
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from jmoga._core import checks
from jmoga._core.arrays import float_dtype, is_key, raw
from jmoga._core.struct import ByIdentity, Struct, replace, static
from jmoga._core.types import PyTree
from jmoga._core.warning_kinds import PrecisionWarning
from jmoga._problem.tracing import fingerprint, jaxprs

# Numbers in other places, such as exponents, stay in the program because XLA simplifies by them.
_TAKE_NUMBERS = {"add", "sub", "mul", "div", "max", "min", "lt", "le", "gt", "ge", "jit"}
_MOST_NUMBERS = 256
_one_moment: ContextVar[dict[Any, "Traced"] | None] = ContextVar("one_moment", default=None)


@contextlib.contextmanager
def at_one_moment() -> Iterator[None]:
    """Within one call nothing changes, so the many settings of a grid share their traces."""
    token = _one_moment.set({})
    try:
        yield
    finally:
        _one_moment.reset(token)


class Program:
    """`source` refers weakly to the function, and `outputs` holds the shapes that it returns."""

    def __init__(self, jaxpr: Any, outputs: Any, key_kinds: list[Any], source: Any) -> None:
        self.jaxpr = jaxpr
        self.outputs = outputs
        self.key_kinds = key_kinds
        self.structure: Any = jax.tree.structure(outputs)
        self.source = _weak(source)
        self.derivatives_known = False
        self.identify(self.structure, fingerprint.of_jaxpr(jaxpr))

    def identify(self, *parts: Any) -> None:
        self.identity = parts
        self._hash = hash(parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Program) and self.identity == other.identity)


def _weak(function: Any) -> Callable[[], Any]:
    try:
        return weakref.ref(getattr(function, "__self__", function))
    except TypeError:
        return lambda: True


class Traced(Struct):
    data: list[Any]
    numbers: Any
    program: Program = static()

    def __call__(self, *arguments: Any) -> Any:
        data = [
            leaf if kind is None else jax.random.wrap_key_data(leaf, impl=kind)
            for leaf, kind in zip(self.data, self.program.key_kinds, strict=True)
        ]
        numbers = [] if self.numbers is None else jnp.unstack(jnp.asarray(self.numbers))
        inputs = (*numbers, *data, *jax.tree.leaves(arguments))
        outputs = jax.core.eval_jaxpr(self.program.jaxpr, [], *inputs)
        return self.program.structure.unflatten(map(jnp.asarray, outputs))


def _inlined(closed: Any, inputs: list[Any], constants: dict[Any, Any], steps: list[Any]) -> Any:
    """Copies the steps, and opens each jitted function that holds data. Returns the outputs."""
    jaxpr = jaxprs.opened(closed)
    names = dict(zip(jaxpr.invars, inputs, strict=True))
    for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
        names[variable] = core.Var(variable.aval)
        constants[names[variable]] = value

    def read(atoms: Any) -> list[Any]:
        return [atom if isinstance(atom, core.Literal) else names[atom] for atom in atoms]

    for step in jaxpr.eqns:
        if step.primitive.name == "jit" and step.params["jaxpr"].consts:
            outputs = _inlined(step.params["jaxpr"], read(step.invars), constants, steps)
        else:
            outputs = [core.Var(variable.aval) for variable in step.outvars]
            steps.append(step.replace(invars=read(step.invars), outvars=outputs))
        names.update(zip(step.outvars, outputs, strict=True))
    return read(jaxpr.outvars)


def _lift_numbers(steps: list[Any]) -> dict[Any, Any]:
    """Turns the steps' real literals into variables, and returns their values."""
    numbers: dict[Any, Any] = {}

    def lifted(atom: Any) -> Any:
        real = hasattr(atom, "val") and atom.aval.dtype == float_dtype()
        if not real or atom.aval.shape or len(numbers) == _MOST_NUMBERS:
            return atom
        numbers[variable := core.Var(atom.aval)] = atom.val
        return variable

    for index, step in enumerate(steps):
        if step.primitive.name in _TAKE_NUMBERS:
            steps[index] = step.replace(invars=list(map(lifted, step.invars)))
    return numbers


def _as_input(value: Any, like: Any) -> Any:
    return raw(value) if isinstance(value, jax.Array) else np.asarray(value, like.dtype)


def _is_array(leaf: Any) -> bool:
    numeric = isinstance(leaf, np.ndarray) and jnp.issubdtype(leaf.dtype, jnp.number)
    return (
        isinstance(leaf, jax.Array)
        or numeric
        or (isinstance(leaf, np.ndarray) and leaf.dtype == bool)
    )


def _is_number(leaf: Any) -> bool:
    return type(leaf) in (bool, int, float, complex) or isinstance(leaf, np.number | np.bool_)


def _unwrapped(leaf: Any) -> Any:
    """JAX would wrap integers that are too large for it around, without a word."""
    integers = type(leaf) is int or (
        isinstance(leaf, np.ndarray | np.integer) and leaf.dtype.kind in "iu"
    )
    if not integers or not np.size(leaf):
        return leaf
    limits = np.iinfo(jax.dtypes.canonicalize_dtype(getattr(leaf, "dtype", np.int64)))
    if limits.min <= np.min(leaf) and np.max(leaf) <= limits.max:
        return leaf
    checks.warn(
        f"params holds integers beyond {limits.dtype}, which are passed as floats; turn on "
        "jax_enable_x64 or pass host=True to keep them exact",
        PrecisionWarning,
    )
    return np.asarray(leaf, float)


def shape_of(leaf: Any) -> Any:
    aval = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


def trace(
    function: Callable[..., Any],
    params: PyTree,
    *examples: Any,
    source: Any,
    purpose: str,
    lift: bool = True,
) -> Traced:
    """Traces `function(params, *examples)`. The result is called with the examples' values alone.

    `params` is any object. Its arrays are traced, and its numbers too unless the function needs
    their values, as it does for a length. With `lift`, literal numbers become data as well.
    """
    leaves, structure = jax.tree.flatten(params)
    leaves = list(map(_unwrapped, leaves))
    arrays = [index for index, leaf in enumerate(leaves) if _is_array(leaf)]
    numbers = [index for index, leaf in enumerate(leaves) if _is_number(leaf)]

    def attempt(places: list[int]) -> Traced:
        def call(values: list[Any], *arguments: Any) -> Any:
            given = dict(enumerate(leaves)) | dict(zip(places, values, strict=True))
            return function(jax.tree.unflatten(structure, given.values()), *arguments)

        values = [leaves[index] for index in places]
        rest = [ByIdentity(leaf) for index, leaf in enumerate(leaves) if index not in places]
        inputs, layout = jax.tree.flatten((list(map(shape_of, values)), examples))
        call_key = (purpose, ByIdentity(source), structure, layout, *inputs, *rest)
        known = _one_moment.get()
        if known is not None and call_key in known:
            return _with_values(known[call_key], values)
        closed, outputs = jax.make_jaxpr(call, return_shape=True)(
            list(map(shape_of, values)), *examples
        )
        found = _separated(closed, outputs, values, source, lift)
        return found if known is None else known.setdefault(call_key, found)

    try:
        return attempt(sorted(arrays + numbers))
    except Exception:
        if not numbers:
            raise
    return attempt(arrays)


def _with_values(traced: Traced, values: list[Any]) -> Traced:
    """The same trace with other values of `params`, which are the last of its data."""
    split = len(traced.data) - len(values)
    return replace(
        traced, data=[*traced.data[:split], *map(_as_input, values, traced.data[split:])]
    )


def _separated(closed: Any, outputs: Any, values: list[Any], source: Any, lift: bool) -> Traced:
    constants: dict[Any, Any] = {}
    steps: list[Any] = []
    inputs = list(closed.invars)
    results = _inlined(closed, inputs, constants, steps)
    numbers = _lift_numbers(steps) if lift else {}
    variables = [*constants, *inputs]
    values = [*constants.values(), *values]
    details = closed.debug_info._replace(arg_names=None)
    jaxpr = core.Jaxpr([], [*numbers, *variables], results, steps, closed.effects, details)
    key_kinds = [jax.random.key_impl(value) if is_key(value) else None for value in values]
    return Traced(
        [
            _as_input(value, variable.aval)
            for value, variable in zip(values, variables, strict=False)
        ],
        np.array(list(numbers.values()), float_dtype()) if numbers else None,
        Program(jaxpr, outputs, key_kinds, source),
    )


def with_derivatives(traced: Traced, example: Any) -> Traced:
    """Makes custom rules for derivatives, and the data that they read, part of the identity."""
    program = traced.program
    if not program.derivatives_known and jaxprs.uses(program.jaxpr, "custom_jvp", "custom_vjp"):
        program.derivatives_known = True

        def total(traced: Traced, x: Array) -> Any:
            return sum(jnp.sum(leaf.astype(float)) for leaf in jax.tree.leaves(traced(x)))

        slopes = jax.grad(total, argnums=1, allow_int=True)
        closed = jax.make_jaxpr(slopes)(jax.tree.map(shape_of, traced), example)
        program.identify(program.identity, fingerprint.of_jaxpr(closed))
    return traced
