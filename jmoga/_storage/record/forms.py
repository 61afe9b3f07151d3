"""One call's outputs, checked and copied into bytes; and many calls' bytes as arrays again.

The bytes start with the tag of their form, which holds the structure, shapes and types.
"""

import collections
import contextlib
import functools
import hashlib
import json
import math
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core import outlines
from jmoga._core.struct import replace
from jmoga._core.types import HostArray
from jmoga._problem import named
from jmoga._problem.outputs import (
    Outputs,
    as_array,
    as_batch,
    as_evaluation,
    by_name,
    listed_sizes,
    lists_columns,
    plain,
    to_outputs,
)
from jmoga._problem.problem import Evaluation

FAILED = b""  # a call that gave no outputs of any use
TAG = 8  # bytes
EXPLAINED = bytes(TAG)  # in place of a form's tag, before the reason for a failure
_SEQUENCES = (list, tuple)


class Failure(NamedTuple):
    """In place of what a call would have returned."""

    reason: str


def reason_of(call: bytes) -> str:
    return call[TAG:].decode(errors="replace") if call[:TAG] == EXPLAINED else ""


def first_reason(calls: Iterable[bytes]) -> str:
    return next(filter(None, map(reason_of, calls)), "")


class Form(NamedTuple):
    structure: Any  # of the parts of an `Evaluation`, as `as_evaluation` gives them
    leaves: tuple[tuple[Any, tuple[int, ...]], ...]  # the type and shape of each array

    @classmethod
    def from_text(cls, text: str) -> "Form":
        outline, leaves = json.loads(text)
        kinds = tuple((jnp.dtype(dtype), tuple(shape)) for dtype, shape in leaves)
        return cls(outlines.to_structure(outline), kinds)

    @property
    def text(self) -> str:
        kinds = [(dtype.name, shape) for dtype, shape in self.leaves]
        return json.dumps([outlines.of_structure(self.structure), kinds])

    @property
    def sizes(self) -> list[int]:
        return [dtype.itemsize * math.prod(shape) for dtype, shape in self.leaves]

    def unpacked(self, calls: Sequence[bytes]) -> Evaluation:
        table = np.frombuffer(b"".join(calls), np.uint8).reshape(len(calls), -1)
        arrays = []
        start = TAG
        for (dtype, shape), size in zip(self.leaves, self.sizes, strict=True):
            values = np.frombuffer(table[:, start : start + size].tobytes(), dtype)
            arrays.append(values.reshape(len(calls), *shape))
            start += size
        f, ge_zero, le_zero, eq_zero, aux = self.structure.unflatten(arrays)
        return Evaluation(f, ge_zero=ge_zero, le_zero=le_zero, eq_zero=eq_zero, aux=aux)


def _plain_numbers(output: Any) -> tuple[Any, Any]:
    """A key for the form of the usual outputs, and their numbers; others raise an error."""
    if type(output) is not Evaluation:
        return len(output), output if type(output) in _SEQUENCES else output.tolist()
    if output.aux is not None:
        raise TypeError
    f = output.objectives
    numbers = [*(f if type(f) in _SEQUENCES else f.tolist())]
    key: list[Any] = [len(numbers)]
    for part in (output.ge_zero, output.le_zero, output.eq_zero):
        if part is None:
            key.append(None)
        elif isinstance(part, float):
            numbers.append(part)
            key.append(-1)
        else:
            numbers += part if type(part) in _SEQUENCES else part.tolist()
            key.append((type(part), len(numbers)))
    return tuple(key), numbers


def _arrays(output: Any) -> tuple[Any, list[Any]]:
    """A key for the form of any output, and its arrays in that form's order."""
    parts = output if isinstance(output, Evaluation) else Evaluation(output)
    has_keys = isinstance(parts.objectives, Mapping)
    f = [as_array(v, np) for v in (parts.objectives.values() if has_keys else [parts.objectives])]
    constraints = [*map(_stacked, (parts.ge_zero, parts.le_zero, parts.eq_zero))]
    leaves, structure = jax.tree.flatten((f, constraints, plain(parts.aux)))
    kinds = [(leaf.dtype, leaf.shape) for leaf in leaves]
    return (has_keys and tuple(parts.objectives), structure, *kinds), leaves


def _stacked(part: Any) -> Any:
    """A kind of constraint with arrays for leaves. A long list is far faster as one of them."""
    if type(part) in _SEQUENCES and all(isinstance(item, float) for item in part):
        return np.array(part, float)
    return None if part is None else jax.tree.map(lambda leaf: as_array(leaf, np), part)


def _as_batch_of_one(output: Any) -> Evaluation:
    if isinstance(output, Evaluation):
        kinds = ("ge_zero", "le_zero", "eq_zero")
        output = replace(output, **{kind: _stacked(getattr(output, kind)) for kind in kinds})
    return jax.tree.map(lambda leaf: leaf[None], as_evaluation(output, np))


def succeeded(outputs: Outputs) -> Any:
    doubtful = np.isnan(outputs.inequalities).any(1) | np.isnan(outputs.equalities).any(1)
    return np.isfinite(outputs.objectives).all(1) & ~doubtful


def has_failed(output: Any) -> bool:
    """Whether an output says, in any shape, that its call failed."""
    try:
        objectives = getattr(output, "objectives", output)
        if named.labels_of(objectives) is not None:
            objectives = named.as_mapping(objectives)
        leaves = [np.asarray(leaf, float) for leaf in jax.tree.leaves(objectives)]
    except (TypeError, ValueError):
        return False
    return objectives is None or not all(np.isfinite(leaf).all() for leaf in leaves)


def shapes_in(outputs: Outputs) -> dict[str, Any]:
    """What must be equal for all calls that succeed. Types may differ."""
    return {k: jax.tree.map(lambda a: a.shape[1:], part) for k, part in vars(outputs).items()}


class Forms:
    """The forms of a run's calls. `expected` are the shapes of those that succeed, once known.

    `columns` says whether the function's lists hold an item per objective, once one has shown it.
    """

    goals: Any = None  # the first call shows whether they name its objectives
    names_from_known = False  # then the first call must confirm their order, which signs follow

    def __init__(self, maximize: Any, objective_names: Any) -> None:
        self.maximize = maximize
        self.objective_names = objective_names
        self.by_tag: dict[bytes, Form] = {}
        self.expected: dict[str, Any] | None = None
        self.columns: bool | None = None
        self._sound_tags: set[bytes] = set()  # of forms that are known to have the expected shapes
        self._labels: tuple[str, ...] | None = None  # of the first objectives that had any
        self._packers: dict[Any, Callable[..., bytes]] = {}  # of outputs that need no more checks

    def add(self, form: Form) -> bytes:
        tag = hashlib.blake2s(form.text.encode(), digest_size=TAG).digest()
        self.by_tag.setdefault(tag, form)
        return tag

    def _in_order(self, output: Any) -> Any:
        objectives = output.objectives if type(output) is Evaluation else output
        if type(objectives) in _SEQUENCES or type(output) is Failure:
            return output
        if (labels := named.labels_of(objectives)) is None:
            return output
        if self._labels is None and not has_failed(output):
            self._labels = labels
        return by_name(output, self.objective_names or self._labels)

    def is_ambiguous(self, output: Any, size: int) -> bool:
        """Whether it is a square list, and no list so far has shown which way round they are."""
        columns = lists_columns(output, size)
        if columns is not None and listed_sizes(output) is not None:
            self.columns = columns
        return columns is None and self.columns is None

    def pack_rows(self, output: Any, size: int) -> list[bytes]:
        """What a vectorised function returned."""
        if self.is_ambiguous(output, size):
            raise ValueError(
                f"a list of {size} items of {size} numbers is ambiguous: it could hold an item per "
                "candidate or per objective; give an array with a row per candidate, or a tuple "
                "with an item per objective"
            )
        return self.pack_batch(as_batch(self._in_order(output), np, bool(self.columns)), size)

    def pack(self, output: Any) -> bytes:
        """What a function of one candidate returned. Only a new form needs all the checks."""
        if type(output) not in _SEQUENCES:
            output = self._in_order(output)
        try:
            key, numbers = _plain_numbers(output)
            return self._packers[key](*numbers)
        except (AttributeError, KeyError, TypeError, struct.error):
            if type(output) is Failure:
                return EXPLAINED + output.reason[:300].encode(errors="replace")
        try:
            return FAILED if output is None else self._pack_arrays(output)
        except (TypeError, ValueError):
            if has_failed(output):
                return FAILED
            as_evaluation(output, np)  # it may have a clearer word
            raise

    def _pack_arrays(self, output: Any) -> bytes:
        key, leaves = _arrays(output)
        if key in self._packers:
            return self._packers[key](leaves)
        (call,) = self.pack_batch(_as_batch_of_one(output), 1)
        if self.shapes_of(call) is None or not all(leaf.dtype.isnative for leaf in leaves):
            return call
        tag = call[:TAG]
        self._packers[key] = lambda leaves: b"".join([tag, *[leaf.tobytes() for leaf in leaves]])
        with contextlib.suppress(AttributeError, TypeError, struct.error):
            key, numbers = _plain_numbers(output)
            packer = functools.partial(struct.Struct(f"={TAG}s{len(numbers)}d").pack, tag)
            if all(leaf.dtype == float for leaf in leaves) and packer(*numbers) == call:
                self._packers[key] = packer
        return call

    def pack_batch(self, batch: Evaluation, size: int, check: bool = True) -> list[bytes]:
        """`batch` is from `as_evaluation`. An error changes nothing."""
        outputs = to_outputs(self, batch, size, np)
        if check and succeeded(outputs).any():
            self.expect(shapes_in(outputs), batch)
        leaves, structure = jax.tree.flatten(tuple(vars(batch).values()))
        leaves = [np.ascontiguousarray(leaf, leaf.dtype.newbyteorder("=")) for leaf in leaves]
        tag = self.add(Form(structure, tuple((leaf.dtype, leaf.shape[1:]) for leaf in leaves)))
        columns = [np.broadcast_to(np.frombuffer(tag, np.uint8), (size, TAG))]
        columns += [leaf.reshape(size, leaf.size // size).view(np.uint8) for leaf in leaves]
        return rows_as_bytes(np.concatenate(columns, axis=1))

    def expect(self, shapes: dict[str, Any], example: Evaluation | None = None) -> None:
        for name, was in (self.expected or {}).items():
            if was != shapes[name]:
                raise ValueError(
                    "the function must return the same shapes for every candidate, but its "
                    f"{name} changed its shapes from {was} to {shapes[name]}"
                )
        if example and isinstance(example.objectives, Mapping):
            names = tuple(example.objectives)
            if self.names_from_known and self.expected is None and names != self.objective_names:
                raise ValueError(
                    f"known has the objectives in the order {list(self.objective_names)}, and the "
                    f"function {list(names)}; give the Problem objective_names, in maximize's order"
                )
            self.objective_names = self.objective_names or names
        self.expected = shapes

    @contextlib.contextmanager
    def undone_by_errors(self) -> Iterator[None]:
        """For outputs that are taken all together or not at all."""
        before = self.expected, self.objective_names, dict(self._packers), dict(self.by_tag)
        try:
            yield
        except BaseException:
            self.expected, self.objective_names, self._packers, self.by_tag = before
            raise

    def settle(self, outputs: Outputs, calls: Sequence[bytes]) -> None:
        """For a round whose calls all come from the journal."""
        if self.expected is None:
            self.expect(shapes_in(outputs), self.evaluation(calls[succeeded(outputs).argmax()]))

    def __getstate__(self) -> dict[str, Any]:
        """A result holds its forms, and can be pickled."""
        return vars(self) | {"_packers": {}}

    def evaluation(self, call: bytes) -> Evaluation:
        return self.by_tag[call[:TAG]].unpacked([call])

    def shapes_of(self, call: bytes) -> dict[str, Any] | None:
        """None if the call failed."""
        outputs = call[:TAG] in self.by_tag and to_outputs(self, self.evaluation(call), 1, np)
        return shapes_in(outputs) if outputs and succeeded(outputs)[0] else None

    @property
    def n_objectives(self) -> int | None:
        """As far as anything shows it, failed calls too."""
        if self.expected is not None:
            return int(self.expected["objectives"][0])
        hints = [len(hint) for hint in (self.objective_names, self.maximize) if type(hint) is tuple]
        for tag, form in self.by_tag.items():
            f = form.unpacked([tag + bytes(sum(form.sizes))]).objectives
            hints.append(len(f) if isinstance(f, Mapping) else f.shape[1])
        return hints[0] if hints else None

    def unpack(self, calls: Sequence[bytes]) -> tuple[Outputs | None, Any]:
        """The calls' outputs, or None if all failed; and a mask of the misfits.

        Those succeeded in other shapes than are expected, or else than most calls have.
        """
        tags = [call[:TAG] for call in calls]
        if tags and tags.count(tags[0]) == len(tags) and tags[0] in self._sound_tags:
            outputs = to_outputs(self, self.by_tag[tags[0]].unpacked(calls), len(calls), np)
            return outputs if succeeded(outputs).any() else None, np.zeros(len(calls), bool)
        groups: dict[bytes, list[int]] = collections.defaultdict(list)
        for row, tag in enumerate(tags):
            groups[tag].append(row)
        groups.pop(FAILED, None), groups.pop(EXPLAINED, None)
        parts = []
        misfits = np.zeros(len(calls), bool)
        for tag, rows in groups.items():
            batch = self.by_tag[tag].unpacked([calls[row] for row in rows])
            outputs = to_outputs(self, batch, len(rows), np)
            parts.append((rows, outputs, succeeded(outputs), shapes_in(outputs)))
        good = [shapes for _, _, sound, shapes in parts if sound.any()]
        if not good:
            return None, misfits
        self._sound_tags |= {tags[p[0][0]] for p in parts if p[3] == self.expected}
        wanted = self.expected or max(parts, key=lambda part: part[2].sum())[3]
        for rows, _, sound, shapes in parts:
            misfits[rows] = sound & (shapes != wanted)
        fitting = [(rows, outputs) for rows, outputs, _, shapes in parts if shapes == wanted]
        return (spread_out(len(calls), *fitting) if wanted in good else None), misfits


def rows_as_bytes(table: HostArray) -> list[bytes]:
    rows = np.ascontiguousarray(table)
    return list(rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist())


def spread_out(size: int, *parts: tuple[Any, Outputs]) -> Outputs:
    """`size` rows, all failed but those at each part's places."""
    if len(parts[0][0]) == size:
        return parts[0][1]

    def placed(*leaves: Any, blank: Any = 0) -> Any:
        table = np.full((size, *leaves[0].shape[1:]), blank, np.result_type(*leaves))
        for (places, _), leaf in zip(parts, leaves, strict=True):
            table[places] = leaf
        return table

    outputs = [part for _, part in parts]
    objectives = placed(*(part.objectives for part in outputs), blank=np.nan)
    return replace(jax.tree.map(placed, *outputs), objectives=objectives)


def failures(size: int, like: Outputs | int) -> Outputs:
    """Failed rows in the shapes of `like`, or with that many objectives."""
    if isinstance(like, int):
        like = Outputs(np.zeros((1, like)), np.zeros((1, 0)), np.zeros((1, 0)), None)
    return spread_out(size, ([], like.zeros(0)))
