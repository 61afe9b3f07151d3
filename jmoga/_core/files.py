"""Writing files so that a failure leaves the old one whole."""

import contextlib
import csv
import io
import itertools
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from jmoga._core import checks
from jmoga._core.outlines import text_of
from jmoga._core.warning_kinds import StorageWarning

PathLike = str | os.PathLike[str]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/stdout, is written to and never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _scratch(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")


def check_writable(path: PathLike) -> None:
    """Finds out before a run, not after it, that its output cannot be saved."""
    target = Path(os.path.realpath(path))
    if _is_stream(Path(path)):
        return
    if target.is_dir() or os.fspath(path).endswith(os.sep):
        raise IsADirectoryError(f"cannot write {path}: it is a directory")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only")
    try:
        scratch = _scratch(target)
        scratch.touch(exist_ok=False)
        scratch.unlink()
    except OSError as error:
        reason = error.strerror if target.parent.is_dir() else f"there is no folder {target.parent}"
        raise type(error)(f"cannot write {path}: {reason}") from None


def sync_folder(folder: Path) -> None:
    """A new name survives a power cut only once its folder is on disk."""
    with contextlib.suppress(OSError):  # Windows cannot open a folder, and needs no such step
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def replacing(path: PathLike, elsewhere: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete and on disk.

    Windows refuses that while a spreadsheet has the old one open. It is then kept `elsewhere`.
    """
    if _is_stream(Path(path)):
        with open(path, "wb") as stream:
            yield stream
        return
    check_writable(path)
    target = Path(os.path.realpath(path))
    scratch = _scratch(target)
    try:
        with open(scratch, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # there may be no old file, or no modes on this disk
            shutil.copymode(target, scratch)
        try:
            os.replace(scratch, target)
        except PermissionError:
            if not elsewhere:
                raise
            names = (target.with_stem(f"{target.stem} ({n})") for n in itertools.count(2))
            os.rename(scratch, other := next(name for name in names if not name.exists()))
            checks.warn(
                f"cannot replace {path}, which another program may have open; wrote {other}",
                StorageWarning,
            )
        sync_folder(target.parent)
    finally:
        scratch.unlink(missing_ok=True)


def looks_like_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(_FORMULA_STARTS)


def _cell(value: Any) -> str:
    text = text_of(value)
    is_text = not isinstance(value, int | float | np.number)
    return f"'{text}" if is_text and looks_like_formula(text) else text


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: PathLike, columns: Mapping[str, Any]) -> None:
    text = csv_text([columns, *zip(*columns.values(), strict=True)])
    with replacing(path) as file:
        file.write(text.encode())
