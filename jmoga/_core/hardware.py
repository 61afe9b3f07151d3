"""What kind of device a run is on, and how much memory there is."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")
# Where each version of control groups keeps the limit and the use, and what it calls file cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
_CAUTIOUS_BYTES = 2**31  # taken to be free on a device that does not say


def default_device() -> Any:
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def is_cpu(device: Any) -> bool:
    return bool(device.platform == "cpu")


def memory_statistics(device: Any) -> dict[str, int]:
    return device.memory_stats() or {}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _limited_groups() -> Iterator[tuple[int, Path, str]]:
    """The limit, folder and version of this process's control groups, and of those above them.

    A container's limit is at the root, but Slurm sets one for each job further down.
    """
    lines = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for line in lines:
        _, controllers, name = line.split(":", 2)
        own = Path(name.lstrip("/"))
        for version in _CGROUP_FILES.keys() & controllers.split(","):
            for group in (own, *own.parents):
                folder = _CGROUPS / version / group
                with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((folder / _CGROUP_FILES[version][0]).read_text()), folder, version


def _used_by_group(folder: Path, version: str) -> int:
    """Without the cache of files, which gives way."""
    _, use, cache = _CGROUP_FILES[version]
    try:
        counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        return int((folder / use).read_text()) - int(counts.get(cache, 0))
    except (OSError, ValueError):
        return int(psutil.Process().memory_info().rss)


@functools.cache
def host_memory() -> int:
    """Bytes of main memory, or of this process's allowance if that is less."""
    return int(min([psutil.virtual_memory().total, *(group[0] for group in _limited_groups())]))


def _free_on_host() -> int:
    allowed = (limit - _used_by_group(*where) for limit, *where in _limited_groups())  # type: ignore[arg-type]
    return int(min([psutil.virtual_memory().available, *allowed]))


def device_memory(device: Any = None) -> int:
    """The most that a run could ever have. A device that does not say gets the host's."""
    return int(memory_statistics(device or default_device()).get("bytes_limit") or host_memory())


def free_memory(device: Any) -> int:
    if is_cpu(device):
        return _free_on_host()
    statistics = memory_statistics(device)
    if not statistics.get("bytes_limit"):
        return _CAUTIOUS_BYTES
    return statistics["bytes_limit"] - statistics.get("bytes_in_use", 0)


def is_failed_allocation(error: BaseException) -> bool:
    signs = ("RESOURCE_EXHAUSTED", "Out of memory")
    from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return isinstance(error, MemoryError) or (from_xla and any(s in str(error) for s in signs))
