"""One writer for each checkpoint. The system drops the lock of a process that dies."""

import contextlib
import os
import threading
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jmoga._core import checks
from jmoga._core.warning_kinds import StorageWarning
from jmoga._storage.checkpoints.reading import CheckpointError

if TYPE_CHECKING:
    from filelock import BaseFileLock

# For each path: this process's lock, and whether each of its claims is a run under way.
_held: dict[Path, tuple[Any, dict[object, bool]]] = {}
_guard = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_held.clear)


def _locked(path: Path) -> "BaseFileLock":
    import filelock

    lock = filelock.FileLock(path, timeout=0, thread_local=False, fallback_to_soft=False)
    while True:
        path.touch()
        before = path.stat()
        lock.acquire()
        # The last holder removes the file, and a lock on a removed file keeps nobody out.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(before, path.stat()):
                return lock
        lock.release()


def _release(path: Path, token: object) -> None:
    """If an interrupt cuts it short, another call does the rest."""
    with _guard:
        lock, claims = _held.get(path, (None, {}))
        claims.pop(token, None)
        if claims:
            return
        if lock is not None and lock.is_locked:
            with contextlib.suppress(OSError):  # Windows keeps an open file; filelock removes it
                path.unlink()
            lock.release()
        _held.pop(path, None)


class Claim:
    """Lasts until `release`, or until it is collected.

    An `AskTell` has no end that could be waited for, so its claim is not `running`: it keeps out
    other processes, but lets this one open the file again, as a notebook's cell does.
    """

    def __init__(self, checkpoint: Path, running: bool) -> None:
        target = Path(os.path.realpath(checkpoint))
        self._token = object()
        self._path = target.with_name(f".{target.name[:200]}.lock")
        self._refusal = CheckpointError(
            f"the checkpoint {checkpoint} is being written by another run; wait for that to end, "
            "use another path, or look at it with jmoga.load"
        )
        with _guard:
            self.require_idle()
            if self._path not in _held:
                _held[self._path] = self._lock(), {}
            _held[self._path][1][self._token] = running
        self._when_collected = weakref.finalize(self, _release, self._path, self._token)

    def release(self) -> None:
        _release(self._path, self._token)
        self._when_collected.detach()

    def require_idle(self) -> None:
        if any(_held.get(self._path, (None, {}))[1].values()):
            raise self._refusal

    def _lock(self) -> Any:
        try:
            return _locked(self._path)
        except TimeoutError:
            raise self._refusal from None
        except (OSError, NotImplementedError) as error:
            checks.warn(
                f"cannot lock {self._path} ({error}); let no other run use its checkpoint",
                StorageWarning,
            )
            return None
