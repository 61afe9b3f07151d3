"""Every point that a host function has been called for, and what it gave.

A call has a number, which is its place in an unbroken run. It is pending from its end until the run
has taken in its round; a resumed run finds it there, and does not make it again. In an asynchronous
run, the numbers are in the order in which the calls ended.
"""

import binascii
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jmoga._core.struct import replace
from jmoga._problem.outputs import Outputs, broken_constraints, constraint_names
from jmoga._problem.population import Population
from jmoga._problem.problem import signs
from jmoga._record import forms
from jmoga._record.forms import TAG, Form, Forms
from jmoga._record.journal import Journal
from jmoga._record.signs import Signs
from jmoga._results.result import Result

MOST_BYTES = 2**28
_BYTES_PER_CALL = 170  # of Python's objects, beyond the numbers
NO_SEED = -1
Key = tuple[bytes, int]  # a point and its seed
Call = tuple[int, Key, bytes]  # with its number and its outputs


def points_of(x: Any) -> list[bytes]:
    return forms.rows_as_bytes(np.asarray(x, float) + 0.0)  # -0.0 is the same point as 0.0


def flat_rows(points: list[bytes]) -> Any:
    return np.frombuffer(b"".join(points)).reshape(len(points), -1).copy()


def front_of(rows: Population) -> Any:
    """The indices of the distinct best rows, by their first objective."""
    import moocore

    level = np.flatnonzero(rows.violation == np.min(rows.violation))
    f, first = np.unique(np.nan_to_num(rows.objectives[level]), axis=0, return_index=True)
    return level[first[moocore.is_nondominated(f)]]


def _text(content: bytes) -> bytes:
    return binascii.b2a_base64(content, newline=False)


class Record:
    """In memory it takes at most about `MOST_BYTES`, and then forgets its older half.

    `columns` says whether the function's lists hold an item per objective, once one has shown it.
    """

    def __init__(self, maximize: Any, objective_names: Any, equality_tolerance: Any) -> None:
        self.forms, self.tolerance = Forms(maximize, objective_names), float(equality_tolerance)
        self.journal: Journal | None = None
        self.columns: bool | None = None
        self.count = 0  # of the calls that the run has taken in
        self.seen: set[bytes] = set()
        self.pending: dict[Key, tuple[int, bytes]] = {}
        self._points: list[bytes] = []
        self._calls: list[bytes] = []
        self.asked: list[bytes] = []  # points that an asynchronous `AskTell` waits for
        self._written: set[Any] = {forms.FAILED, forms.EXPLAINED, None}  # tags, and `columns`
        self._best: tuple[list[int], int] = [], 0  # the front's rows, and how many it is of
        self._signs = Signs()

    def add(self, calls: Sequence[Call]) -> None:
        for number, key, outputs in calls:
            self.pending[key] = number, outputs
        if self.journal is not None:
            self.journal.append(self.lines(calls))

    def note(self, asked: list[bytes], told: list[bytes]) -> None:
        self.asked += asked
        for point in told:
            self.asked.remove(point)
        if self.journal is not None:
            lines = [b"asked " + _text(point) for point in asked]
            self.journal.append(lines + [b"told " + _text(point) for point in told])

    def finished(self, keys: list[Key]) -> list[bytes | None]:
        """The outputs of those that are pending, and None for the others."""
        if not self.pending:
            return [None] * len(keys)
        return [self.pending.get(key, (0, None))[1] for key in keys]

    def lines(self, calls: Iterable[Call]) -> Iterator[bytes]:
        """For the journal, each after whatever is needed to read it."""
        if self.columns not in self._written:
            self._written.add(self.columns)
            yield b"columns %d" % bool(self.columns)
        for number, (point, seed), outputs in calls:
            if (tag := outputs[:TAG]) not in self._written:
                self._written.add(tag)
                yield b"form " + self.forms.by_tag[tag].text.encode()
            yield b"call %d %d %s %s" % (number, seed, _text(point), _text(outputs))

    def read(self, lines: Iterable[bytes], count: int) -> int:
        """Takes in a journal's first `count` calls; the rest are pending. Returns how many lack."""
        taken: dict[tuple[int, bytes], bytes] = {}
        self.count, first = count, 0
        for line in lines:
            kind, _, rest = line.partition(b" ")
            if kind == b"columns":
                self.columns = rest == b"1"
            elif kind == b"form":
                self._written.add(self.forms.add(Form.from_text(rest.decode())))
            elif kind == b"asked":
                self.asked.append(binascii.a2b_base64(rest))
            elif kind == b"told" and (point := binascii.a2b_base64(rest)) in self.asked:
                self.asked.remove(point)
            elif kind == b"call":
                fields = rest.split(b" ")
                number, seed = map(int, fields[:2])
                point, outputs = map(binascii.a2b_base64, fields[2:])
                if outputs[:TAG] not in self._written:
                    continue
                if number >= count:
                    self.pending[point, seed] = number, outputs
                elif number >= (first := self._first_kept(len(point))):
                    taken[number, point] = outputs
        for (number, point), outputs in sorted(taken.items(), key=lambda item: item[0][0]):
            if number >= first:
                self._points.append(point)
                self._calls.append(outputs)
        self.seen.update(self._points)
        for call in self._calls:
            if shapes := self.forms.shapes_of(call):
                self.forms.expect(shapes, self.forms.evaluation(call))
                break
        return max(count - first - len(self._calls), 0)

    def _first_kept(self, point_bytes: int) -> int:
        half = _half(MOST_BYTES, point_bytes, *self.forms.by_tag.values())
        return max(self.count // half - 1, 0) * half

    def take_in(self, keys: list[Key], calls: list[bytes]) -> None:
        if self.pending:
            order = np.argsort([self.pending.pop(key, (0,))[0] for key in keys], kind="stable")
            keys, calls = [keys[row] for row in order], [calls[row] for row in order]
        points = [point for point, _ in keys]
        self._points += points
        self._calls += calls
        self.seen.update(points)
        self.count += len(calls)
        if calls and len(self._calls) > (kept := self.count - self._first_kept(len(points[0]))):
            self._points, self._calls = self._points[-kept:], self._calls[-kept:]
            self.seen, self._best = set(self._points), ([], 0)

    def __bool__(self) -> bool:
        return bool(self._calls or self.pending)

    def taken(self) -> tuple[list[bytes], list[bytes]]:
        """The points and the outputs of the calls taken in."""
        return self._points, self._calls

    def late(self) -> Population | None:
        """The rows of the pending calls."""
        points, calls = [key[0] for key in self.pending], [c for _, c in self.pending.values()]
        return _as_rows(self.forms, self.tolerance, points, calls, True) if calls else None

    def best(self) -> Population | None:
        """The front of the calls taken in. Only new ones are looked at."""
        index = [*self._best[0], *range(self._best[1], len(self._calls))]
        if not index or self.forms.expected is None:
            return None
        rows = self._rows(index)
        front = front_of(rows)
        self._best = [index[row] for row in sorted(front)], len(self._calls)
        return rows[front] if rows.valid.any() else None

    def _rows(self, index: Sequence[int]) -> Population:
        points, calls = ([each[row] for row in index] for each in (self._points, self._calls))
        return _as_rows(self.forms, self.tolerance, points, calls)

    def table(self) -> "functools.partial[Population]":
        """What builds the rows of every call so far, whatever comes later."""
        late = sorted((number, key[0], call) for key, (number, call) in self.pending.items())
        parts = self._points, self._calls, len(self._calls), late
        return functools.partial(_table, self.forms, self.tolerance, *parts)

    def explaining(self, result: Result) -> Result:
        """The result with every call, and with what its least violating point breaks."""
        violation, broken = np.asarray(result.violation), ""
        if 0 < violation.min() < np.inf:
            (point,) = points_of(np.asarray(result._points.x)[[violation.argmin()]])
            late = {key[0]: call for key, (_, call) in self.pending.items()}
            call = (dict(zip(self._points, self._calls, strict=True)) | late).get(point, b"")
            if (outputs := self.forms.unpack([call])[0]) is not None:
                names = constraint_names(self.forms.evaluation(call))
                broken = broken_constraints(names, outputs, self.tolerance)
        record = self.table() if self else None
        return result._with(record=record, broken=broken, one_sided=self._one_sided_equality())

    def _one_sided_equality(self) -> str:
        """The name of one that has never changed sign, if any. Only new calls are looked at."""
        expected, signs = self.forms.expected, self._signs
        if expected is None or expected["equalities"] == (0,) or signs.all_crossed:
            return ""
        if new := self._calls[max(len(self._calls) - (self.count - signs.n_seen), 0) :]:
            if (outputs := self.forms.unpack(new)[0]) is not None:
                signs.add(outputs.equalities[forms.succeeded(outputs)])
            signs.n_seen = self.count
        for column in signs.one_sided(self.tolerance):
            call = next(call for call in self._calls if self.forms.shapes_of(call) == expected)
            names = constraint_names(self.forms.evaluation(call))
            return str(names[expected["inequalities"][0] + column])
        return ""


@functools.lru_cache(maxsize=16)
def _half(most_bytes: int, point_bytes: int, *known: Form) -> int:
    size = point_bytes + max((sum(form.sizes) for form in known), default=0) + _BYTES_PER_CALL
    return max(most_bytes // (2 * size), 1)


def _table(
    known: Forms, tolerance: float, points: Any, calls: Any, size: int, late: list[Any]
) -> Population:
    points, calls = points[:size] + [each[1] for each in late], calls[:size] + [e[2] for e in late]
    return _as_rows(known, tolerance, points, calls, fitting=True)


def _as_rows(
    known: Forms, tolerance: float, points: list[bytes], calls: list[bytes], fitting: bool = False
) -> Population:
    """With `fitting`, calls that will be made again are left out."""
    found, misfits = known.unpack(calls)
    outputs: Outputs = found or forms.failures(len(calls), known.n_objectives or 2)
    x, reasons = flat_rows(points), np.array(list(map(forms.reason_of, calls)), object)
    f = outputs.objectives * signs(known.maximize, outputs.objectives.shape[1], float)
    beyond = np.concatenate([outputs.inequalities, np.abs(outputs.equalities) - tolerance], axis=1)
    with np.errstate(over="ignore"):
        sums = np.maximum(beyond, 0).sum(axis=1), np.sum(outputs.equalities**2, axis=1)
        sums = sums[0], sums[1] + np.sum(np.maximum(outputs.inequalities, 0) ** 2, axis=1)
    violation, squared = np.minimum(sums, np.finfo(float).max)
    sound = forms.succeeded(outputs)
    f, violation = np.where(sound[:, None], f, np.nan), np.where(sound, violation, np.inf)
    rows = Population(x, f, violation, np.where(sound, squared, 0), outputs.aux)  # type: ignore[arg-type]
    rows = replace(rows, inequalities=outputs.inequalities, equalities=outputs.equalities)
    rows = replace(rows, failure=reasons if any(reasons) else None)
    return jax.tree.map(lambda leaf: leaf[~misfits], rows) if fitting else rows
