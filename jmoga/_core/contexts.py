"""JAX's thread-local settings: precision, meshes, and handing them on to other threads."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.extend
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jmoga._core import hardware
from jmoga._core.arrays import is_traced
from jmoga._core.types import PyTree

# The settings that decide what JAX computes, with their defaults.
_USUAL = {
    "enable_x64": False, "default_matmul_precision": None, "default_prng_impl": "threefry2x32",
    "threefry_partitionable": True, "numpy_dtype_promotion": "standard",
    "numpy_rank_promotion": "allow", "debug_nans": False, "debug_infs": False,
}  # fmt: skip
_SETTINGS = (*_USUAL, "default_device")
_LARGE = 2**16  # bytes; a smaller array is copied faster by the call that takes it


@contextlib.contextmanager
def float64(wanted: bool = True) -> Iterator[None]:
    """64-bit numbers in this thread alone, on the CPU where the backend has none."""
    if not wanted:
        yield
        return
    able = jax.default_backend() in ("cpu", "gpu")
    with jax.enable_x64(True), contextlib.nullcontext() if able else jax.default_device("cpu"):
        yield


def with_these_settings(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, to be called in another thread with this thread's settings."""
    settings = {name: getattr(jax, name).value for name in _SETTINGS}

    def call(*arguments: Any) -> Any:
        with contextlib.ExitStack() as stack:
            for name, value in settings.items():
                stack.enter_context(getattr(jax, name)(value))
            return function(*arguments)

    return call


def unusual_settings() -> dict[str, Any]:
    """Those that decide what JAX computes, where a new process might have others."""
    found = {name: getattr(jax, name).value for name in _USUAL}
    found = {name: getattr(value, "value", value) for name, value in found.items()}
    return {
        name: value
        for name, value in found.items()
        if value != _USUAL[name] or (value is not None and f"JAX_{name.upper()}" in os.environ)
    }


def beside_the_function(
    function: Callable[..., Any], wide: bool, on_cpu: bool
) -> Callable[..., Any]:
    """For jmoga's own arithmetic in a host run: in float64 if `wide`, and off any mesh.

    `on_cpu` leaves a GPU to the user's function. JAX's own decorators restore each setting, so no
    interrupt in jmoga's code can leave one changed.
    """
    if wide:
        function = jax.enable_x64(True)(function)
    device = hardware.default_device()
    if not hardware.is_cpu(device) and (on_cpu or (wide and device.platform != "gpu")):
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS has left the CPU out
            function = jax.default_device(jax.local_devices(backend="cpu")[0])(function)
    if jax.sharding.get_abstract_mesh().empty:
        return function

    def off_the_mesh(*arguments: Any) -> Any:
        with without_mesh():
            return function(*arguments)

    return off_the_mesh


def inside_trace() -> bool:
    with jax.core.eval_context():
        outside = jax.extend.core.get_opaque_trace_state()
    return bool(jax.extend.core.get_opaque_trace_state() != outside)


def staging() -> bool:
    """Whether the caller is being compiled, so that even constants would be traced."""
    return inside_trace() and isinstance(jax.device_put(0), jax.core.Tracer)


def without_mesh() -> Any:
    """Sets aside the mesh of `jax.set_mesh`, which says nothing about a run's own arrays."""
    if jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    if inside_trace():
        return jax.sharding.use_abstract_mesh(AbstractMesh((), ()))
    return jax.set_mesh(None)


def without_varying_types() -> Any:
    """Turns off `shard_map`'s record of which values differ between devices.

    It would reject every loop that starts from a constant, and JAX has no public switch for it.
    """
    try:
        from jax._src.config import _check_vma
    except ImportError:  # a run inside `shard_map` then needs its `check_vma=False`
        return contextlib.nullcontext()
    return _check_vma(False)


def with_usual_scans() -> Any:
    """Under `jax_scan3`, JAX 0.12.1's `jit` drops a scan's effect, and 0.10 cannot `vmap` one."""
    if getattr(jax.config, "jax_scan3", False):
        with contextlib.suppress(ImportError):
            from jax._src.config import scan3

            return scan3(False)
    return contextlib.nullcontext()


def on_any_mesh(function: Callable[..., Any], *arguments: Any, slopes: bool = False) -> Any:
    """Calls the function inside `shard_map`, or on arrays whose types name a mesh.

    Only with `slopes` can it be differentiated, and only without can `vmap` map a sharded axis.
    """
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array)]
    meshes = [jax.sharding.get_abstract_mesh(), *(kind.sharding.mesh for kind in types)]
    mesh = next((mesh for mesh in meshes if not mesh.empty), None)
    if mesh is None:
        return function(*arguments)
    if mesh.manual_axes:
        region = _without_device_types
    elif mesh.explicit_axes:
        region = functools.partial(_with_automatic_axes, mesh)
    else:
        return function(*arguments)
    with jax.sharding.use_abstract_mesh(mesh):
        return (region(function, None) if slopes else _mapped_inside(region, function, None))(
            *arguments
        )


def _without_device_types(function: Any, axis: Any) -> Any:
    def varying(leaf: Any) -> Any:
        return jax.typeof(leaf).manual_axis_type.varying

    def call(*arguments: Any) -> Any:
        def mark(leaf: Any) -> Any:
            missing = tuple(axes - varying(leaf))
            return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

        axes = frozenset().union(*map(varying, jax.tree.leaves(arguments)))
        with without_varying_types():
            outputs = function(*arguments)
        return jax.tree.map(mark, outputs)

    return call


def _with_automatic_axes(mesh: Any, function: Any, axis: Any) -> Any:
    def call(*arguments: Any) -> Any:
        with jax.sharding.use_abstract_mesh(mesh):
            spec = PartitionSpec() if axis is None else PartitionSpec(axis)
            return jax.sharding.auto_axes(function, out_sharding=spec)(*arguments)

    return call


def _mapped_inside(region: Any, function: Any, axis: Any) -> Any:
    """`region(function, axis)`, such that a later `vmap` is applied inside the region."""
    mapped = jax.custom_batching.custom_vmap(region(function, axis))

    @mapped.def_vmap
    def rule(size: int, batched: Any, *arguments: Any) -> Any:
        pairs = zip(*map(jax.tree.leaves, (arguments, batched)), strict=True)
        axes = [jax.typeof(leaf).sharding.spec[0] for leaf, is_batched in pairs if is_batched]
        inner = jax.vmap(function, jax.tree.map(lambda flag: 0 if flag else None, tuple(batched)))
        outputs = _mapped_inside(region, inner, next(filter(None, axes), None))(*arguments)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return mapped


def placed(tree: PyTree, sharding: Any) -> PyTree:
    """On these devices, which may belong to several processes."""

    def across_processes(leaf: Any) -> Any:
        if not getattr(leaf, "is_fully_addressable", True):
            return jax.device_put(leaf, sharding)
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    leaves, structure = jax.tree.flatten(tree)
    elsewhere = {
        place: leaf
        for place, leaf in enumerate(leaves)
        if not (isinstance(leaf, jax.Array) and leaf.committed and leaf.sharding == sharding)
    }
    if sharding.is_fully_addressable:
        moved = jax.device_put(elsewhere, sharding)
    else:
        moved = jax.tree.map(across_processes, elsewhere)
    return jax.tree.unflatten(structure, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])


def shapes_on(tree: PyTree, sharding: Any) -> PyTree:
    """What stands for `placed(tree, sharding)` in a compilation, and takes no memory."""

    def shape(leaf: Any) -> Any:
        kind = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, sharding=sharding, weak_type=kind.weak_type
        )

    return jax.tree.map(shape, tree)


def to_host(tree: PyTree) -> PyTree:
    """As NumPy arrays, with the parts that other processes hold."""

    def is_at_hand(leaf: Any) -> bool:
        return getattr(leaf, "is_fully_addressable", True) or leaf.is_fully_replicated

    if all(map(is_at_hand, jax.tree.leaves(tree))):
        return jax.device_get(tree)
    from jax.experimental import multihost_utils

    return jax.tree.map(
        lambda leaf: (
            np.asarray(leaf)
            if is_at_hand(leaf)
            else multihost_utils.process_allgather(leaf, tiled=True)
        ),
        tree,
    )


def _on_mesh(leaf: Any) -> bool:
    concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
    return concrete and isinstance(leaf.sharding, NamedSharding)


def off_mesh(tree: PyTree) -> PyTree:
    """Arrays that lie on a mesh, taken to the host, from where they can meet any other."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if _on_mesh(leaf) else leaf, tree)


def resident(tree: PyTree) -> PyTree:
    """Large NumPy arrays copied to the device once, rather than by every call that takes them.

    Arrays on an explicit mesh leave it, or if they are split, move to an automatic one.
    """

    def place(leaf: Any) -> Any:
        sharding = None
        if _on_mesh(leaf) and leaf.sharding.mesh.explicit_axes:
            mesh = Mesh(leaf.sharding.mesh.devices, leaf.sharding.mesh.axis_names)
            if leaf.is_fully_replicated:
                leaf = np.asarray(leaf)
            else:
                sharding = NamedSharding(mesh, leaf.sharding.spec)
        if sharding is None and not (isinstance(leaf, np.ndarray) and leaf.nbytes > _LARGE):
            return leaf
        with jax.core.eval_context():
            return jax.device_put(leaf, sharding)

    return jax.tree.map(place, tree)


def anywhere(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a compiled function whatever mesh is set, or its arguments lie on."""
    if is_traced(arguments) or staging():
        return on_any_mesh(function, *arguments, slopes=True)
    with without_mesh():
        return off_mesh(function(*resident(arguments)))
