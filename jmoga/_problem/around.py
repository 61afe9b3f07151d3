"""`around`: a space that starts at a model's weights, and needs no bounds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoga._core.arrays import is_traced
from jmoga._core.types import ArrayLike, PyTree
from jmoga._problem.layout import path_name
from jmoga._problem.variables import Unbounded


def _numbers(what: str, given: Any) -> Any:
    array = given if isinstance(given, jax.Array) else np.asarray(given)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        shown = array.dtype if isinstance(given, jax.Array | np.ndarray) else repr(given)
        raise TypeError(
            f"{what} must be real numbers, got {shown}; give `around` only what is to be searched"
        )
    return array.astype(float) if is_traced(array) else np.asarray(array, float)


def _variable(path: Any, weights: Any, scale: Any) -> Unbounded:
    name = path_name(path, "x")
    start = _numbers(f"the weights {name}", weights)
    scale = _numbers(f"the scale of {name}", scale)
    if scale.ndim and scale.shape != start.shape:
        raise ValueError(
            f"the scale of {name} must be one number or have its shape {start.shape}, "
            f"got {scale.shape}"
        )
    if not is_traced(start) and not np.all(np.isfinite(start)):
        raise ValueError(f"the weights {name} must be finite")
    if not is_traced(scale) and not np.all(np.isfinite(scale) & (scale > 0)):
        raise ValueError(f"the scale of {name} must be above 0 and finite, got {np.min(scale)}")
    return Unbounded(start, (jnp if is_traced(scale) else np).broadcast_to(scale, start.shape))


def around(weights: PyTree, scale: ArrayLike | PyTree) -> PyTree:
    """A search space for any pytree of arrays, such as a neural network's weights.

    The first generation holds `weights` themselves, and points about `scale` away from them in each
    variable. The search may then go as far as it needs to, up to a million times `scale`. The
    default algorithm adapts the size of its steps, so `scale` may be ten times too large or too
    small. The other algorithms keep to it.

    Args:
        weights: A pytree of arrays or numbers, which may be traced. The function gets candidates of
            the same structure, in JAX's default float type.
        scale: The size of the first steps, in the units of the weights. It is one number, or a
            pytree like `weights` with a number or an array for each leaf or branch.

    Returns:
        A space with the structure of `weights`. Give it to `Problem`, alone or as one branch beside
        other variables.

    Raises:
        TypeError: If a leaf is not real numbers, such as a JAX key or a function.
        ValueError: If a weight is not finite, or `scale` is not positive or does not fit `weights`.

    Example:
        >>> import jax.numpy as jnp
        >>> import jmoga
        >>> weights = {"w": jnp.ones(3), "b": jnp.zeros(())}
        >>> def losses(x):
        ...     return jnp.sum((x["w"] - 2) ** 2) + x["b"] ** 2, jnp.sum(x["w"] ** 2)
        >>> problem = jmoga.Problem(losses, jmoga.around(weights, 0.1))
        >>> front = jmoga.minimize(problem, jmoga.NSGA2(20), key=0, generations=50).front()
        >>> front.x["w"].shape[1:]
        (3,)
    """
    try:
        scales = jax.tree.broadcast(scale, weights)
    except ValueError as error:
        raise ValueError(f"scale must be one number or a pytree like weights: {error}") from None
    return jax.tree.map_with_path(_variable, weights, scales)
