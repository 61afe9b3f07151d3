"""The evaluations that have finished since a checkpoint was saved, one line of JSON each."""

import contextlib
import json
import os
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoga._core import checks, outlines
from jmoga._core.files import replacing
from jmoga._problem.outputs import Outputs

_SYNC_SECONDS = 1.0  # a written line survives a kill at once, and a power cut after this long
Record = tuple[Any, int | None, Outputs | None]  # a flat row, its seed, and its one row of outputs


def path_of(checkpoint: Any) -> Path:
    target = Path(os.path.realpath(checkpoint))
    return target.with_name(f"{target.name}.journal")


def _encoded(array: Any) -> Any:
    return [array.dtype.name, array.shape, np.ascontiguousarray(array).tobytes().hex()]


def _decoded(entry: Any) -> Any:
    return np.frombuffer(bytes.fromhex(entry[2]), jax.numpy.dtype(entry[0])).reshape(entry[1])


def _line(x: Any, seed: int | None, outputs: Outputs | None) -> bytes:
    entry: dict[str, Any] = {"x": x.tolist(), "seed": seed}
    if outputs is not None:
        leaves, structure = jax.tree.flatten(tuple(vars(outputs).values()))
        entry |= {
            "outputs": outlines.of_structure(structure),
            "arrays": list(map(_encoded, leaves)),
        }
    text = json.dumps(entry).encode()
    # Starting with a line break keeps a record apart from a torn one before it.
    return b"\n%08x %s" % (zlib.crc32(text), text)


def read(path: Path) -> list[Record]:
    """The whole records. A torn or damaged one is passed over, and its call is made again."""
    records: list[Record] = []
    for line in path.read_bytes().split(b"\n") if path.exists() else ():
        if line[9:] and line[:8] == b"%08x" % zlib.crc32(line[9:]):
            entry, outputs = json.loads(line[9:]), None
            if "outputs" in entry:
                parts = outlines.to_structure(entry["outputs"]).unflatten(
                    map(_decoded, entry["arrays"])
                )
                outputs = Outputs(*parts)
            records.append((np.array(entry["x"], float), entry["seed"], outputs))
    return records


class Journal:
    """It belongs to the checkpoint beside it, so without that file it is stale.

    `anchor` makes sure of that file before the first record.
    """

    def __init__(self, checkpoint: Path, anchor: Callable[[], None]) -> None:
        self.path, self.anchor, self.synced_at = path_of(checkpoint), anchor, 0.0
        if not checkpoint.exists():
            self.path.unlink(missing_ok=True)
        self.known = {(x.tobytes(), seed): outputs for x, seed, outputs in read(self.path)}
        self.warned = False

    def write(self, records: list[Record]) -> None:
        """A failed write only warns, once: stopping would lose more."""
        try:
            self.anchor()
            with open(self.path, "ab") as file:
                file.write(b"".join(_line(*record) for record in records))
                file.flush()
                if time.monotonic() - self.synced_at > _SYNC_SECONDS:
                    os.fsync(file.fileno())
                    self.synced_at = time.monotonic()
        except OSError as error:
            if not self.warned:
                checks.warn(f"could not write the journal {self.path}: {error}")
            self.warned = True
        self.known |= {(x.tobytes(), seed): outputs for x, seed, outputs in records}

    def forget(self, x: Any, seeds: Any) -> None:
        """For rows that the run has absorbed."""
        for row, seed in zip(x, [None] * len(x) if seeds is None else seeds.tolist(), strict=True):
            self.known.pop((row.tobytes(), seed), None)

    def clear(self) -> None:
        """After a save: only the records that the run has not absorbed stay."""
        with contextlib.suppress(OSError):  # absorbed records do no harm
            if not self.known:
                return self.path.unlink(missing_ok=True)
            with replacing(self.path) as file:
                for (row, seed), outputs in self.known.items():
                    file.write(_line(np.frombuffer(row), seed, outputs))
