"""Steers which operations XLA joins into one kernel."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

Tree = TypeVar("Tree")
FEW_KERNELS = 8  # that may be ready at once without waking another thread


def _through_call(tree: Tree) -> Tree:
    with set_xla_metadata(inlineable="false"):
        return jax.jit(lambda tree: lax.optimization_barrier(tree))(tree)


def _row_by_row(tree: Tree) -> Tree:
    """Only a few long rows, as of transposed objectives, are flattened: that slows a broadcast."""

    def flattened(leaf: Array) -> Array:
        return leaf.ravel() if leaf.ndim == 2 and len(leaf) < min(leaf.shape[1], 33) else leaf

    # Without the inner barrier, a leaf would be computed by flat index, which is not vectorised.
    kept = lax.optimization_barrier(jax.tree.map(flattened, lax.optimization_barrier(tree)))
    return jax.tree.map(lambda leaf, like: leaf.reshape(like.shape), kept, tree)


# Before JAX 0.12, a CPU's kernels reach through a barrier, but not through a call. From then on, a
# barrier alone would keep a transposed array as it lay.
_cpu_fence = _row_by_row if jax.__version_info__ >= (0, 12) else _through_call


@functools.partial(jax.jit, static_argnames="everywhere")
def materialize(tree: Tree, everywhere: bool = False) -> Tree:
    """Computed once and written to memory, rather than again in each kernel that reads it.

    A GPU pays a launch for that, so by default it is only for a CPU. `everywhere` is for values
    that must not be rounded in two ways.
    """
    elsewhere = lax.optimization_barrier if everywhere else lambda tree: tree
    return lax.platform_dependent(tree, cpu=_cpu_fence, default=elsewhere)


def _as_call(jitted: Callable[..., Any], *arguments: Any) -> Any:
    return set_xla_metadata(jitted(*arguments), inlineable="false")


def without_inlining(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """On a CPU, a call with its own queue of kernels. Its inputs and outputs go to memory.

    A queue in which over eight are ready wakes another thread, which takes longer than they do.
    """
    jitted = jax.jit(function)
    return lax.platform_dependent(
        *arguments, cpu=functools.partial(_as_call, jitted), default=jitted
    )


def in_one_loop(function: Callable[..., Array], *arrays: Array) -> Array:
    """An elementwise function as one long loop. A CPU vectorises short rows badly."""

    def on_cpu(*arrays: Array) -> Array:
        found = _as_call(jax.jit(function), *(each.ravel() for each in arrays))
        return found.reshape(arrays[0].shape)

    return lax.platform_dependent(*arrays, cpu=on_cpu, default=function)


@functools.partial(jax.jit, static_argnums=(0, 2, 3))
def fused_reduce(
    operation: Callable[..., Any], values: Array, identity: Any, axes: tuple[int, ...]
) -> Array:
    """A reduction in one kernel with whatever computes its input.

    On a CPU, XLA gives a plain reduction of over 32 values three kernels, and stores its input. It
    leaves a reduction of two arrays alone, so this one has a second, which holds the identity.
    """

    def combine(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return operation(a[0], operation(*b)), b[1]

    start = np.array(identity, values.dtype)
    return lax.reduce((values, jnp.full_like(values, start)), (start, start), combine, axes)[0]


def cond_or_select(condition: Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` or `otherwise`. A GPU computes it either way: a branch waits for the host."""
    compute = jax.jit(compute)
    return lax.platform_dependent(
        cpu=lambda: lax.cond(condition, compute, lambda: otherwise),
        default=lambda: jax.tree.map(functools.partial(jnp.where, condition), compute(), otherwise),
    )


def while_in_bursts(
    going: Callable[[Tree], Array], step: Callable[[Tree], Tree], start: Tree, first: int, then: int
) -> Tree:
    """`while_loop`, for a step that does no harm after the end.

    The host reads each test of a GPU's loop, which takes as long as several small kernels. So a GPU
    makes the `first` steps untested, and `then` so many for each test; 0 if no more can be needed.
    """
    # Written out, small steps join the CUDA graph around them. Large ones would compile for long.
    step = jax.jit(step)
    small = max(map(np.size, jax.tree.leaves(start))) <= 1024

    def burst(length: int, state: Tree) -> Tree:
        return lax.scan(lambda state, _: (step(state), None), state, length=length, unroll=small)[0]

    def in_bursts(state: Tree) -> Tree:
        state = burst(first, state)
        return lax.while_loop(going, functools.partial(burst, then), state) if then else state

    one_by_one = functools.partial(lax.while_loop, going, step)
    return lax.platform_dependent(start, cpu=one_by_one, default=in_bursts)
