"""The record of one call of a host function."""

from typing import Any

import numpy as np

from jmoga._core.types import HostArray
from jmoga._storage.record import forms

NO_SEED = -1
UNNUMBERED = 2**62  # sorts after every number
Key = tuple[bytes, int]


class Trial:
    """It is open until it has its `outputs`, and has been taken in once the run counts its number.

    Attributes:
        number: Its place in an unbroken run. In an asynchronous run, it gets one as it ends.
        point: The bytes of its flat row, in float64.
        seed: For a stochastic function. One below -1 marks a point that was told again.
        row: Among the children for which it was proposed, or -1.
        outputs: As `Forms.pack` gives them.
        answers: The point that `AskTell` gave out for it, which a table may since have rounded.
        is_written: Whether the journal has it as it is now.
    """

    __slots__ = ("answers", "is_written", "number", "outputs", "point", "row", "seed")

    def __init__(
        self, number: int, point: bytes, seed: int, row: int = -1, outputs: bytes | None = None
    ) -> None:
        self.number = number
        self.point = point
        self.seed = seed
        self.row = row
        self.outputs = outputs
        self.answers: bytes | None = None
        self.is_written = False

    @property
    def key(self) -> Key:
        return self.point, self.seed


def points_of(x: Any) -> list[bytes]:
    return forms.rows_as_bytes(np.asarray(x, float) + 0.0)  # -0.0 is the same point as 0.0


def flat_rows(trials: list[Trial]) -> HostArray:
    content = b"".join([trial.point for trial in trials])
    return np.frombuffer(content).reshape(len(trials), -1).copy()


def outputs_of(trials: list[Trial]) -> list[bytes]:
    """An open trial counts as failed."""
    return [trial.outputs or forms.FAILED for trial in trials]
