"""Every point that a host function has been called for, and what it gave."""

from typing import Any

import jax
import numpy as np

from jmoga._checkpoints.records import joined
from jmoga._problem.outputs import Outputs

MOST_BYTES = 2**28
_BYTES_PER_KEY = 130  # a bytes object and its place in a set, beyond the row itself


def keys_of(x: Any) -> list[bytes]:
    rows = np.ascontiguousarray(x, float) + 0.0  # -0.0 is the same point as 0.0
    return list(rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist())


class Ledger:
    """It takes at most about `MOST_BYTES`, and then forgets its older half."""

    def __init__(self) -> None:
        self.parts: list[tuple[Any, Outputs]] = []
        self.seen: set[bytes] = set()
        self.bytes = 0

    def add(self, x: Any, outputs: Outputs, keys: set[bytes] | None = None) -> None:
        self.parts.append((x, outputs))
        self.seen.update(keys or keys_of(x))
        self.bytes += _size(x, outputs)
        if self.bytes > MOST_BYTES:
            self._forget()

    def whole(self) -> tuple[Any, Outputs]:
        self.parts = [joined(self.parts)]
        return self.parts[0]

    def _forget(self) -> None:
        x, outputs = self.whole()
        half = len(x) // 2
        self.parts, self.seen, self.bytes = [], set(), 0
        if half:
            self.add(*jax.tree.map(lambda leaf: leaf[-half:].copy(), (x, outputs)))


def _size(x: Any, outputs: Outputs) -> int:
    arrays = (x, x, *jax.tree.leaves(outputs))
    return sum(array.nbytes for array in arrays) + _BYTES_PER_KEY * len(x) + 200 * len(arrays)
