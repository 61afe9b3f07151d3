"""Keeps programs on disk for later processes: the compiled ones, and the phases' traces."""

import contextlib
import os
import re
import time
from pathlib import Path

import jax

from jmoga._core.files import PathLike
from jmoga._problem.tracing import trace_cache

_JAX_FILE = re.compile(r".+-[0-9a-f]{64}-cache")


def use_cache(folder: PathLike | None = None) -> None:
    """Keeps compiled programs on disk, so that a later process starts in about a second.

    It turns on JAX's persistent compilation cache for the whole process. Call it before the first
    run.

    Args:
        folder: Where to keep them. By default it is the command's: `jmoga` in `$XDG_CACHE_HOME` or
            in `~/.cache`. Deleting it costs only time. It holds machine code, so let nobody else
            write to it.

    Raises:
        PermissionError: If the folder is read-only.
    """
    from jax.experimental.compilation_cache import compilation_cache

    if folder is None:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jmoga"
    folder = Path(folder).expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot keep programs in {folder}: it is read-only")
    with contextlib.suppress(OSError, ImportError):  # JAX then warns of each, and compiles
        _remove_damaged(folder)
    compilation_cache.reset_cache()  # JAX looks at these settings only once
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    trace_cache.folder = folder


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces a file that it cannot read. Each is checked once after it changes."""
    from jax._src.compilation_cache import decompress_executable

    stamp = folder / "jmoga-checked"
    since = stamp.stat().st_mtime if stamp.exists() else 0
    now = time.time()
    for file in (each for each in folder.iterdir() if _JAX_FILE.fullmatch(each.name)):
        if max(file.stat().st_mtime, file.stat().st_ctime) >= since:
            try:
                decompress_executable(file.read_bytes())
            except Exception:  # zlib and zstd each have their own
                file.unlink(missing_ok=True)
    stamp.touch()
    os.utime(stamp, (now - 1, now - 1))  # a disk's clock may be coarse
