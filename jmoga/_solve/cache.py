"""Keeps programs on disk for later processes: JAX keeps the compiled ones, and this the traced."""

import contextlib
import functools
import hashlib
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoga._core import fingerprint
from jmoga._core.files import PathLike, replacing
from jmoga._core.programs import compiled
from jmoga._core.struct import Struct
from jmoga._core.tracing import Program
from jmoga._problem.layout import Layout
from jmoga._search import loop
from jmoga._search.plan import Plan
from jmoga._search.run import Run

_folder: Path | None = None


def use_cache(folder: PathLike | None = None) -> None:
    """Keeps programs on disk, so that a later process starts in about a second.

    It turns on JAX's persistent compilation cache for the whole process. The folder is by default
    the command's: `jmoga` in `$XDG_CACHE_HOME` or in `~/.cache`. Deleting it costs only time.
    It holds machine code, so let nobody else write to it.
    """
    global _folder
    from jax.experimental.compilation_cache import compilation_cache

    if folder is None:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jmoga"
    folder = Path(folder).expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot keep programs in {folder}: it is read-only")
    compilation_cache.reset_cache()  # JAX looks at these settings only once
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _folder = folder


class _Unknown(Exception):
    """A run holds Python code whose content cannot be told."""


@functools.cache
def _source() -> bytes:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    if not files:
        raise _Unknown
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _operations(program: Program, differentiated: bool) -> str:
    jaxpr = program.jaxpr
    if jaxpr.effects or (differentiated and fingerprint.uses(jaxpr, "custom_jvp", "custom_vjp")):
        raise _Unknown
    call = jax.jit(lambda *inputs: jax.core.eval_jaxpr(jaxpr, [], *inputs), keep_unused=True)
    inputs = [
        jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype, weak_type=v.aval.weak_type)
        for v in jaxpr.invars
    ]
    return f"{program.structure} {call.lower(*inputs).as_text()}"


def _described(value: Any, differentiated: bool) -> Any:
    """All that tracing can see of a value, as plain data."""
    inner = functools.partial(_described, differentiated=differentiated)
    if isinstance(value, Struct) and type(value).__module__.startswith("jmoga."):
        return type(value).__name__, inner(vars(value))
    if isinstance(value, Program):
        return _operations(value, differentiated)
    if isinstance(value, Layout):
        numbers = [
            s.compiled_options().tolist() if s.options.numeric else len(s.options)
            for s in value.slots
        ]
        return str(value.structure), [(slot.kind, slot.shape) for slot in value.slots], numbers
    if type(value) is dict:
        return inner(list(value.items()))
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if isinstance(value, jax.core.Tracer):
        return repr(jax.typeof(value))
    if value is None or isinstance(value, int | str | np.bool_):
        return value
    raise _Unknown


def _exported(folder: Path, arguments: tuple[Plan, Run, Any]) -> Any:
    plan, (leaves, structure) = arguments[0], jax.tree.flatten(arguments)
    content = _described(arguments, plan.differentiates or plan.gradients is not None)
    setting = jax.__version__, jax.default_backend(), sorted(jax.config.values.items())
    name = hashlib.sha256(_source() + repr((setting, content)).encode()).hexdigest()
    path = folder / f"traced-{name}"
    with contextlib.suppress(OSError):
        kept = path.read_bytes()
        if hashlib.sha256(kept[32:]).digest() == kept[:32]:
            return jax.export.deserialize(bytearray(kept[32:]))

    def advance(*leaves: Any) -> Any:
        return jax.tree.leaves(loop.advance.function(*jax.tree.unflatten(structure, leaves)))

    data = bytes(jax.export.export(jax.jit(advance))(*leaves).serialize())
    with contextlib.suppress(OSError), replacing(path) as file:
        file.write(hashlib.sha256(data).digest() + data)
    return jax.export.deserialize(bytearray(data))


@compiled
def _advance_from_disk(plan: Plan, run: Run, steps: Any) -> Any:
    assert _folder is not None
    try:
        exported = _exported(_folder, (plan, run, steps))
    except (_Unknown, ImportError, NotImplementedError, ValueError):  # or JAX cannot export it
        return loop.advance.function(plan, run, steps)
    outputs = exported.call(*jax.tree.leaves((plan, run, steps)))
    return jax.tree.unflatten(jax.tree.structure((run, steps)), outputs)


def advance_for(plan: Plan) -> compiled:
    """`loop.advance` for a run outside JAX's transformations, which a stored trace would refuse."""
    if _folder is None or plan.devices is not None:
        return loop.advance
    arrays = [leaf for leaf in jax.tree.leaves(plan) if isinstance(leaf, jax.Array)]
    usual = all(array.devices() == {jax.devices()[0]} for array in arrays)
    return _advance_from_disk if usual else loop.advance
