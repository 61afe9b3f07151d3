"""Breeds another candidate for each that would repeat a call."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jmoga._core.types import HostArray
from jmoga._problem.domain import Domain
from jmoga._storage.record.trials import points_of

_ATTEMPTS = 16  # to replace a repeated point
_NEARBY = 6  # of those attempts stay near it
_LISTED_UP_TO = 20_000  # points of a finite space, or four times as many as are known
Repair = Callable[[Any], tuple[Any, Any]]


class Novelty:
    def __init__(self, domain: Domain) -> None:
        layout = domain.layout
        self.listed = False  # whether every point has been looked at, so that none can be new
        self.lower, self.upper = (np.asarray(end[0], float) for end in (domain.lower, domain.upper))
        self.span = np.ptp(domain.usual_range(), axis=0)
        self.is_unbounded = self.span < self.upper - self.lower
        self.kinds = np.array([slot.kind for slot in layout.slots for _ in range(slot.size)])
        self.free = np.flatnonzero(self.upper > self.lower)
        self.orders = layout.orders()
        self.is_real = layout.columns("real", "log")
        self.is_log = layout.columns("log")
        self.order_of = np.zeros((2, layout.size), int)  # the start and the size of each column's
        for part in self.orders:
            self.order_of[:, part] = [[part.start], [part.stop - part.start]]

    def _change(self, draws: np.random.Generator, x: HostArray, far: bool) -> None:
        """Changes one variable of each row: a little, or to any value."""
        which, anywhere = draws.random((2, len(x)))
        row = np.arange(len(x))
        column = self.free[(which * len(self.free)).astype(int)]
        value = x[row, column].astype(float)
        step = draws.laplace(size=len(x))
        ends = np.array([self.lower[column], self.upper[column], value])
        if self.is_unbounded.any():
            near = np.clip(value + np.outer([-0.5, 0.5], self.span[column]), *ends[:2])
            ends[:2] = np.where(self.is_unbounded[column], near, ends[:2])
        low, high, _ = ends.copy()
        real = self.is_real[column]
        log = self.is_log[column]
        start, end, here = np.log(ends, out=ends, where=log)
        moved = start + anywhere * (end - start) if far else here + 0.05 * step * (end - start)
        moved = np.where((start <= moved) & (moved <= end), moved, 2 * here - moved)
        moved = np.minimum(np.maximum(np.exp(moved, out=moved, where=log), low), high)
        if not real.all():
            whole = value + np.copysign(np.ceil(abs(step)), step)
            drawn = far | (self.kinds[column] == "choice") | (whole < low) | (whole > high)
            whole = np.where(drawn, low + np.floor(anywhere * (high - low + 1)), whole)
            first, size = self.order_of[:, column]
            other = np.where(size > 0, first + (anywhere * size).astype(int), column)
            moved = np.where(real, moved, np.where(size > 0, x[row, other], whole))
            x[row, other] = value
        x[row, column] = moved

    def _every_point(self, n_seen: int) -> HostArray | None:
        """Of a space that is small enough to list; otherwise None."""
        plain = [column for column in self.free if not self.order_of[1, column]]
        sizes = [self.upper[column] - self.lower[column] + 1 for column in plain]
        sizes += [math.factorial(min(part.stop - part.start, 20)) for part in self.orders]
        most = max(_LISTED_UP_TO, 4 * n_seen)
        if any(self.kinds[c] in ("real", "log") for c in plain) or sum(
            map(math.log, sizes)
        ) > math.log(most):
            return None
        values: list[Any] = [np.arange(self.lower[c], self.upper[c] + 1)[:, None] for c in plain]
        values += [
            np.array(list(itertools.permutations(range(p.stop - p.start)))) for p in self.orders
        ]
        groups: list[Any] = [*([column] for column in plain), *self.orders]
        picks = np.indices(list(map(len, values))).reshape(len(values), int(math.prod(sizes)))
        points = np.tile(self.lower, (picks.shape[1], 1))
        for columns, options, pick in zip(groups, values, picks, strict=True):
            points[:, columns] = options[pick]
        return points

    def _new(
        self, x: HostArray, sound: HostArray, seen: set[bytes], taken: set[bytes], most: int
    ) -> list[int]:
        """Up to `most` sound rows that are neither `seen` nor `taken`, which they then are."""
        new: list[int] = []
        for row, key in itertools.compress(enumerate(points_of(x)), sound.tolist()):
            if key not in seen and key not in taken and len(new) < most:
                taken.add(key)
                new.append(row)
        return new

    def renewed(
        self, x: Any, usable: HostArray, repair: Repair, seed: int, seen: set[bytes]
    ) -> tuple[Any, Any]:
        """The rows with repeats replaced, and a mask of those that stay so."""
        taken: set[bytes] = set()
        repeated = usable.copy()
        repeated[self._new(x, usable, seen, taken, len(x))] = False
        places = repeated.nonzero()[0]
        if not len(places):
            return x, repeated
        x = np.array(x)
        draws = np.random.default_rng(seed)
        for attempt in range(_ATTEMPTS if len(self.free) else 0):
            trials = x[places]
            far = attempt >= _NEARBY
            for _ in range(min(2 * len(self.free), 40) if far else 1 + attempt // 2):
                self._change(draws, trials, far)
            trials, sound = repair(trials)
            new = self._new(trials, sound, seen, taken, len(places))
            x[places[new]] = trials[new]
            repeated[places[new]] = False
            places = places[repeated[places]]
            if not len(places):
                return x, repeated
        if (points := self._every_point(len(seen))) is not None:
            self.listed = True
            trials, sound = repair(np.random.default_rng(seed).permutation(points))
            new = self._new(trials, sound, seen, taken, len(places))
            filled = places[: len(new)]
            x[filled] = trials[new]
            repeated[filled] = False
        return x, repeated
