"""Traces of jmoga's own phases on disk, so that a later process need not make them again.

None holds any of a user's code, so none can go stale with it. JAX's cache has the machine code.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jmoga._core.files import replacing
from jmoga._problem.tracing import sources

folder: Path | None = None  # set by `use_cache`
_DIGEST = 32  # bytes


def _exported(path: Path, function: Callable[..., Any], leaves: list[Any]) -> Any:
    with contextlib.suppress(OSError):
        kept = path.read_bytes()
        if hashlib.sha256(kept[_DIGEST:]).digest() == kept[:_DIGEST]:
            return jax.export.deserialize(bytearray(kept[_DIGEST:]))
    content = bytes(jax.export.export(jax.jit(function), platforms=["cpu"])(*leaves).serialize())
    with contextlib.suppress(OSError), replacing(path, elsewhere=False) as file:
        file.write(hashlib.sha256(content).digest() + content)
    # As a later process will have it, so that JAX's cache knows the program then.
    return jax.export.deserialize(bytearray(content))


def call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Inside a trace for a CPU. `name` must tell all that the function reads but its arguments."""
    if folder is None or (source := sources.own()) is None:
        return function(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    settings = {k: v for k, v in jax.config.values.items() if "_cache_" not in k}
    text = repr((name, structure, list(map(jax.typeof, leaves)), jax.__version__, settings))
    path = folder / f"step-{hashlib.sha256(source + text.encode()).hexdigest()}"
    try:
        exported = _exported(
            path, lambda *leaves: function(*jax.tree.unflatten(structure, leaves)), leaves
        )
    except (ImportError, NotImplementedError):  # JAX cannot export it
        return function(*arguments)
    return exported.call(*leaves)
