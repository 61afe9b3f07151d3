"""Breeds another candidate for each that would repeat a call. In Python, as they are few."""

import itertools
import math
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from jmoga._problem.domain import Domain
from jmoga._record.record import Record, points_of

_NEARBY, _ATTEMPTS = 6, 16  # tries near the repeated point, and in all
_LISTED_UP_TO = 20_000  # points of a finite space, or four times as many as are known
Repair = Callable[[Any], tuple[Any, Any]]


class Novelty:
    def __init__(self, domain: Domain, record: Record) -> None:
        layout, self.record = domain.layout, record
        self.listed = False  # whether every point has been looked at, so that none can be new
        self.lower, self.upper = (
            np.asarray(end[0], float).tolist() for end in (domain.lower, domain.upper)
        )
        self.kinds = [slot.kind for slot in layout.slots for _ in range(slot.size)]
        self.free = [column for column, low in enumerate(self.lower) if self.upper[column] > low]
        self.orders = layout.orders()
        self.order_of = {
            column: part for part in self.orders for column in range(part.start, part.stop)
        }

    def _change(self, draws: random.Random, row: Any, far: bool) -> None:
        """Changes one variable of the row: a little, or to any value."""
        column = self.free[draws.randrange(len(self.free))]
        kind, low, high, value = (
            self.kinds[column],
            self.lower[column],
            self.upper[column],
            float(row[column]),
        )
        step = math.copysign(draws.expovariate(1), draws.random() - 0.5)
        if kind == "permutation":
            other = draws.randrange(self.order_of[column].start, self.order_of[column].stop)
            row[column], row[other] = row[other], value
        elif kind in ("integer", "choice"):
            moved = value + math.copysign(math.ceil(abs(step)), step)
            anywhere = far or kind == "choice" or not low <= moved <= high
            row[column] = draws.randint(int(low), int(high)) if anywhere else moved
        else:
            start, end, here = map(math.log if kind == "log" else float, (low, high, value))
            moved = draws.uniform(start, end) if far else here + 0.05 * step * (end - start)
            moved = moved if start <= moved <= end else (here + (start if step < 0 else end)) / 2
            row[column] = min(max(math.exp(moved) if kind == "log" else moved, low), high)

    def _every_point(self) -> Any:
        """Of a space that is small enough to list; otherwise None."""
        plain = [column for column in self.free if column not in self.order_of]
        sizes = [self.upper[column] - self.lower[column] + 1 for column in plain]
        sizes += [math.factorial(min(part.stop - part.start, 20)) for part in self.orders]
        most = max(_LISTED_UP_TO, 4 * len(self.record.seen))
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

    def _new(self, x: Any, sound: Any, taken: set[bytes], most: int) -> list[int]:
        """Up to `most` sound rows that are neither known nor `taken`, which they then are."""
        new: list[int] = []
        seen = self.record.seen
        for row, key in itertools.compress(enumerate(points_of(x)), sound.tolist()):
            if key not in seen and key not in taken and len(new) < most:
                taken.add(key)
                new.append(row)
        return new

    def renewed(self, x: Any, usable: Any, repair: Repair, seed: int) -> tuple[Any, Any]:
        """The rows with repeats replaced, and a mask of those that stay so."""
        taken: set[bytes] = set()
        repeated = usable.copy()
        repeated[self._new(x, usable, taken, len(x))] = False
        places = repeated.nonzero()[0]
        if not len(places):
            return x, repeated
        x, draws = np.array(x), random.Random(seed)
        for attempt in range(_ATTEMPTS if self.free else 0):
            trials, far = x[places], attempt >= _NEARBY
            for row in trials:
                for _ in range(min(2 * len(self.free), 40) if far else 1 + attempt // 2):
                    self._change(draws, row, far)
            trials, sound = repair(trials)
            new = self._new(trials, sound, taken, len(places))
            x[places[new]], repeated[places[new]] = trials[new], False
            places = places[repeated[places]]
            if not len(places):
                return x, repeated
        if (points := self._every_point()) is not None:
            self.listed = True
            trials, sound = repair(np.random.default_rng(seed).permutation(points))
            new = self._new(trials, sound, taken, len(places))
            x[places[: len(new)]], repeated[places[: len(new)]] = trials[new], False
        return x, repeated
