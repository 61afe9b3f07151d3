"""One function for two states."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.fusion import either_way


def twice_if(both: Array, function: Callable[..., Any], first: Any, second: Any) -> tuple[Any, Any]:
    """`function(*first)`, and `function(*second)` if `both`, or else the first result again.

    A result is like the first argument. A loop compiles the function once; it only hands values
    on, which takes no kernels.
    """

    def turn(carry: tuple[Any, ...], due: Array) -> tuple[tuple[Any, ...], None]:
        now, later, _, latest = carry
        return (later, later, latest, either_way(due, lambda: function(*now), latest)), None

    return lax.scan(turn, (first, second, first[0], first[0]), jnp.stack([True, both]))[0][2:]
