"""The record's file: lines that are only appended, each with its checksum."""

import contextlib
import os
import threading
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from jmoga._core import checks
from jmoga._core.files import replacing, sync_folder
from jmoga._core.warning_kinds import StorageWarning

_SYNC_SECONDS = 0.5  # a written line survives a kill at once, and a power cut after this long


def path_of(checkpoint: Any) -> Path:
    target = Path(os.path.realpath(checkpoint))
    return target.with_name(f"{target.name}.journal")


def _framed(lines: Iterable[bytes]) -> bytes:
    # Starting with a line break keeps a line apart from a torn one before it.
    return b"".join([b"\n%08x %s" % (zlib.crc32(line), line) for line in lines])


def lines_of(path: Path) -> Iterator[bytes]:
    """The whole lines. A torn or damaged one is passed over."""
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        for framed in file:
            line = framed[9:].removesuffix(b"\n")
            if line and framed[:8] == b"%08x" % zlib.crc32(line):
                yield line


def owner_of(path: Path) -> str | None:
    """The run that the first line names."""
    first = next(lines_of(path), b"")
    return first.removeprefix(b"run ").decode() if first.startswith(b"run ") else None


def rewrite(path: Path, run: str, lines: Iterable[bytes]) -> None:
    with replacing(path, elsewhere=False) as file:
        file.write(_framed([f"run {run}".encode(), *lines]))


class Journal:
    """`begin` makes sure of the checkpoint that owns it, before the first line."""

    def __init__(self, path: Path, run: str, begin: Callable[[], None]) -> None:
        self.path = path
        self._run = run
        self._begin = begin
        self._file: Any = None
        self._unwritten = b""
        self._size = self._size_on_disk()
        self._warned = False
        self._timer: threading.Timer | None = None

    def _size_on_disk(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def is_as_left(self) -> bool:
        return self._size_on_disk() == (self._file.tell() if self._is_open else self._size)

    @property
    def _is_open(self) -> bool:
        return self._file is not None and not self._file.closed

    def _open(self) -> None:
        self._begin()
        if not self._size_on_disk():
            self._unwritten = _framed([f"run {self._run}".encode()]) + self._unwritten
        self._file = open(self.path, "ab", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        sync_folder(self.path.parent)

    def append(self, lines: Iterable[bytes]) -> None:
        """A failed write warns once, and is tried again with the next: stopping would lose more."""
        self._unwritten += _framed(lines)
        try:
            if self._file is None:
                self._open()
            while self._unwritten:
                self._unwritten = self._unwritten[self._file.write(self._unwritten) :]
        except OSError as error:
            if not self._warned:
                checks.warn(f"could not write the journal {self.path}: {error}", StorageWarning)
            self._warned = True
        if self._timer is None:
            self._timer = threading.Timer(_SYNC_SECONDS, self._sync_in_time)
            self._timer.daemon = True
            self._timer.start()

    def _sync_in_time(self) -> None:
        self._timer = None
        with contextlib.suppress(OSError, ValueError, AttributeError):  # closed, or never opened
            os.fsync(self._file.fileno())

    def sync(self) -> None:
        """An OSError means that some lines are not on disk."""
        if self._unwritten:
            self.append([])
        if (timer := self._timer) is not None:
            timer.cancel()
            self._timer = None
        if self._unwritten:
            raise OSError(f"its journal {self.path} cannot be written")
        if self._is_open:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._is_open:
            self._size = self._file.tell()
            self._file.close()
