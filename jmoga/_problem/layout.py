"""Converts between a user's pytree of variables and the flat rows that algorithms work on.

A row holds reals and integers as their values, and choices as indices, all in one float dtype.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jmoga._core.arrays import argmin, float_dtype, is_traced, rows
from jmoga._core.types import AnyArray, HostArray, PyTree
from jmoga._problem.variables import (
    Choice,
    Integer,
    MixedNumbers,
    Options,
    Permutation,
    Real,
    Shape,
    Unbounded,
    Variable,
    element_name,
)


def path_name(path: Any, default: str) -> str:
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    if path and isinstance(path[0], jax.tree_util.SequenceKey):
        return f"{default}.{name}"
    return name or default


def variables_of(space: PyTree) -> tuple[list[tuple[str, Any]], Any]:
    pairs, structure = jax.tree.flatten_with_path(space, lambda node: isinstance(node, Variable))
    return [(path_name(path, "x"), variable) for path, variable in pairs], structure


def checked_space(space: PyTree, dtype: DTypeLike) -> PyTree:
    variables, structure = variables_of(space)
    for name, variable in variables:
        if not isinstance(variable, Variable):
            raise TypeError(
                f"the space must be a Real, Integer, Choice or Permutation, or a pytree of them, "
                f"but {name} is {variable!r}; write bounds as jmoga.Real(lower, upper), and a "
                "model as jmoga.around(weights, scale)"
            )
    checked = structure.unflatten([variable._checked(name, dtype) for name, variable in variables])
    if Layout.of(checked).size == 0:
        raise ValueError("the space has no variables")
    return checked


class Slot(NamedTuple):
    name: str
    kind: str  # real, log, integer, choice or permutation
    shape: Shape
    options: Options

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def real(self) -> bool:
        return self.kind in ("real", "log")

    def compiled_options(self) -> HostArray:
        """Integers too large for JAX's integer type become floats rather than wrap around."""
        numbers = np.array(self.options)
        limit = np.iinfo(jax.dtypes.canonicalize_dtype(int)).max
        large = numbers.dtype.kind not in "bf" and np.abs(numbers).max() > limit
        return numbers.astype(float) if large else numbers

    def index_of(self, label: Any) -> int:
        label = label.item() if isinstance(label, np.generic) else label
        # Of equal options, such as 1 and 1.0, the one of the label's own type comes first.
        for index, option in sorted(
            enumerate(self.options), key=lambda o: type(o[1]) is not type(label)
        ):
            if option is label or np.array_equal(np.array(option, object), np.array(label, object)):
                return index
        if self.options.numeric and isinstance(label, float):
            matches = np.flatnonzero(np.array(self.options, np.float32) == np.float32(label))
            if len(matches):
                return int(matches[0])
        return -1


def _slot(name: str, variable: Any) -> Slot:
    """Of a checked variable, whose shape is a tuple."""
    shape = variable.shape
    if isinstance(variable, Choice):
        return Slot(name, "choice", shape, Options(variable.options))
    if isinstance(variable, Permutation):
        return Slot(name, "permutation", shape, Options())
    if isinstance(variable, Integer):
        return Slot(name, "integer", shape, Options())
    is_log = isinstance(variable, Real) and variable.log
    return Slot(name, "log" if is_log else "real", shape, Options())


class Layout(NamedTuple):
    structure: Any
    slots: tuple[Slot, ...]

    @classmethod
    def of(cls, space: PyTree) -> "Layout":
        variables, structure = variables_of(space)
        return cls(structure, tuple(_slot(name, variable) for name, variable in variables))

    @property
    def size(self) -> int:
        return sum(slot.size for slot in self.slots)

    def columns(self, *kinds: str) -> Any:
        """A mask of the columns that hold these kinds."""
        return np.repeat([s.kind in kinds for s in self.slots], [s.size for s in self.slots])

    def orders(self) -> list[slice]:
        """The columns of each permutation."""
        ends = itertools.accumulate(slot.size for slot in self.slots)
        pairs = zip(self.slots, ends, strict=True)
        return [slice(end - slot.size, end) for slot, end in pairs if slot.kind == "permutation"]

    def names(self) -> list[str]:
        return [element_name(s.name, index) for s in self.slots for index in np.ndindex(s.shape)]

    def difference(self, other: "Layout") -> str:
        """The first variable that `other` has in another way."""

        def text(slot: Slot | None) -> str:
            if slot is None:
                return "missing"
            options = f" of {list(slot.options)}" if slot.options else ""
            shape = f" in the shape {slot.shape}" if slot.shape else ""
            return f"{slot.name}, {slot.kind}{options}{shape}"

        pairs = [(text(a), text(b)) for a, b in itertools.zip_longest(other.slots, self.slots)]
        return "there it is {}, and here {}".format(
            *next((p for p in pairs if p[0] != p[1]), pairs[0])
        )

    def split(self, x: AnyArray) -> Iterator[tuple[Slot, Any]]:
        start = 0
        for slot in self.slots:
            yield slot, x[..., start : start + slot.size].reshape(x.shape[:-1] + slot.shape)
            start += slot.size

    def to_compiled(self, x: Any, library: Any = jnp) -> PyTree:
        """Rows as a compiled function receives them."""

        def convert(slot: Slot, values: Any) -> Any:
            if slot.kind == "choice" and slot.options.numeric:
                options = library.asarray(slot.compiled_options())
                index = values.astype(np.int32)
                return options[index] if library is np else rows(options, index)
            return values if slot.real else values.astype(int)

        parts = self.split(library.asarray(x))
        return self.structure.unflatten([convert(*part) for part in parts])

    def compiled_shapes(self, *batch: int) -> PyTree:
        def shape(slot: Slot) -> Any:
            numbers = slot.kind == "choice" and slot.options.numeric
            dtype = slot.compiled_options().dtype if numbers else float if slot.real else int
            return jax.ShapeDtypeStruct(batch + slot.shape, jax.dtypes.canonicalize_dtype(dtype))

        return self.structure.unflatten(list(map(shape, self.slots)))

    def _host_leaves(self, x: Any, dtype: DTypeLike | None, mixed: bool = True) -> list[Any]:
        def convert(slot: Slot, values: Any) -> Any:
            if slot.kind != "choice":
                return np.array(values, dtype if slot.real else np.int64)
            labels = slot.options.labels()
            if isinstance(labels, MixedNumbers) and not mixed:
                labels = np.array(slot.options)
            return labels[values.astype(int).ravel()].reshape(values.shape)

        return [convert(*part) for part in self.split(np.asarray(x))]

    def to_host(self, x: Any, dtype: DTypeLike | None = None, *, mixed: bool = True) -> PyTree:
        """Rows as NumPy arrays, with labels for choices; without `mixed`, numbers share a type."""
        return self.structure.unflatten(self._host_leaves(x, dtype, mixed))

    def points(self, x: HostArray, dtype: DTypeLike | None = None) -> list[Any]:
        """Each row by itself, with Python scalars for single variables."""
        leaves = self._host_leaves(x, dtype)
        columns = [list(leaf) if leaf.ndim > 1 else leaf.tolist() for leaf in leaves]
        if jax.tree_util.treedef_is_leaf(self.structure):
            return columns[0]
        return list(map(self.structure.unflatten, zip(*columns, strict=True)))

    def leaves(self, tree: PyTree, what: str) -> list[Any]:
        try:
            return list(self.structure.flatten_up_to(tree))
        except (TypeError, ValueError):
            names = ", ".join(slot.name for slot in self.slots)
            raise ValueError(f"{what} must have the structure of the space ({names})") from None

    def _joined(self, parts: list[Any], what: str, library: ModuleType) -> AnyArray:
        size = len(parts[0]) if parts[0].ndim else -1
        for slot, part in zip(self.slots, parts, strict=True):
            if part.shape != (size, *slot.shape):
                raise ValueError(
                    f"{what} must give variable {slot.name} the shape {slot.shape} for each of "
                    f"{size} points, got {part.shape} in all"
                )
        flat = [part.reshape(size, slot.size) for slot, part in zip(self.slots, parts, strict=True)]
        return library.concatenate(flat, axis=1)

    def from_compiled(self, tree: PyTree, what: str) -> Any:
        def convert(slot: Slot, leaf: Any) -> Array:
            values = jnp.asarray(leaf).astype(float_dtype())
            if slot.kind != "choice" or not slot.options.numeric:
                return values
            options = jnp.asarray(np.array(slot.options, float))
            gaps = jnp.abs(values.reshape(-1, 1) - options[None])
            nearest = argmin(gaps, 1).reshape(values.shape).astype(values.dtype)
            return jnp.where(jnp.isfinite(values), nearest, values)

        return self._joined(list(map(convert, self.slots, self.leaves(tree, what))), what, jnp)

    def from_host(self, tree: PyTree, what: str) -> Any:
        """Rows in float64. A label that is no option is refused, except NaN, which stays."""

        def convert(slot: Slot, leaf: Any) -> Any:
            if slot.kind != "choice":
                return np.asarray(leaf, float)
            labels = np.asarray(leaf, object) if slot.shape else np.fromiter(leaf, object)
            indices = np.vectorize(slot.index_of, otypes=[float])(labels)
            missing = np.vectorize(lambda v: isinstance(v, float) and v != v, otypes=[bool])(labels)
            indices[missing & (indices < 0)] = np.nan
            if np.any(indices < 0):
                row, *index = np.argwhere(indices < 0)[0]
                raise ValueError(
                    f"row {row} of {what}: variable {element_name(slot.name, index)} is "
                    f"{labels[(row, *index)]!r}, which is not one of {list(slot.options)}"
                )
            return indices

        return self._joined(list(map(convert, self.slots, self.leaves(tree, what))), what, np)

    def stack(self, points: list[Any], what: str) -> Any:
        """Single points in the user's structure, as one tree with a list at each variable."""
        columns = zip(*(self.leaves(point, what) for point in points), strict=True)
        return self.structure.unflatten([list(column) for column in columns])


def _as_columns(space: PyTree, dtype: DTypeLike, pair_of: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Two flat arrays, from a pair of arrays for each variable."""
    library = jnp if is_traced(space) else np
    pairs = [pair_of(variable) for _, variable in variables_of(space)[0]]
    first, second = (
        library.concatenate([library.asarray(part, dtype).ravel() for part in side])
        for side in zip(*pairs, strict=True)
    )
    return first, second


def flat_bounds(space: PyTree, dtype: DTypeLike) -> tuple[Any, Any]:
    def ends(variable: Any) -> tuple[Any, Any]:
        if isinstance(variable, Real | Unbounded | Integer):
            return variable.lower, variable.upper
        count = variable.n if isinstance(variable, Permutation) else len(variable.options)
        return np.zeros(variable.shape), np.full(variable.shape, count - 1)

    return _as_columns(space, dtype, ends)


def flat_start(space: PyTree, dtype: DTypeLike) -> tuple[Any, Any] | None:
    """The start and the scale of unbounded variables, and 0 for others. None if there are none."""

    def start_and_scale(variable: Variable) -> tuple[Any, Any]:
        if isinstance(variable, Unbounded):
            return variable.start, variable.scale
        return np.zeros(variable.shape), np.zeros(variable.shape)

    if not any(isinstance(variable, Unbounded) for _, variable in variables_of(space)[0]):
        return None
    return _as_columns(space, dtype, start_and_scale)
