"""Keeps what the user's code prints out of the JSON."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator


def _flush() -> None:
    sys.stdout.flush()
    with contextlib.suppress(OSError, TypeError, AttributeError):  # no C library by this name
        ctypes.CDLL(None).fflush(None)


def silence_output() -> int:
    """Sends file descriptor 1, which C code and child processes use, to 2. Returns the old one."""
    _flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    return kept


@contextlib.contextmanager
def output_to_errors() -> Iterator[None]:
    kept = silence_output()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(kept, 1)
        os.close(kept)
