"""Notices an equality that comes near 0 and never crosses it, as an absolute error does."""

from typing import Any

import numpy as np

from jmoga._core.types import HostArray

_NEAR = 0.1  # of the largest value


class Signs:
    """The range of each equality over the first `n_seen` calls of a run."""

    def __init__(self) -> None:
        self.n_seen = 0
        self._least: Any = np.inf
        self._greatest: Any = -np.inf

    @property
    def all_crossed(self) -> bool:
        """Then later calls need no look."""
        return bool(np.all((self._least < 0) & (self._greatest > 0)))

    def add(self, equalities: HostArray) -> None:
        """A row for each call that has succeeded."""
        self._least = np.minimum(self._least, equalities.min(axis=0, initial=np.inf))
        self._greatest = np.maximum(self._greatest, equalities.max(axis=0, initial=-np.inf))

    def one_sided(self, tolerance: float) -> HostArray:
        """The columns of such equalities. One that always holds, as after a repair, is fine."""
        ends = np.abs([self._least, self._greatest])
        nearest = ends.min(axis=0)
        farthest = ends.max(axis=0)
        crossed = (self._least < 0) & (self._greatest > 0)
        return np.flatnonzero(~crossed & (farthest > tolerance) & (nearest < _NEAR * farthest))
