"""Branches that stay cheap under `vmap`, where `cond` would compute both sides for every lane."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoga._core.fusion import Tree, cond_or_select


def unless(enough: Array, shortcut: Tree, compute: Callable[[], Tree]) -> Tree:
    """The `shortcut` if that is `enough`, or else `compute()`, as a loop of at most one step."""

    def step(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        return jnp.ones_like(carry[0]), compute()

    return lax.while_loop(lambda carry: ~carry[0], step, (enough, shortcut))[1]


def twice_if(both: Array, function: Callable[..., Any], first: Any, second: Any) -> tuple[Any, Any]:
    """`function(*first)`, and `function(*second)` if `both`, or else the first result again.

    A result is like the first argument. A loop compiles the function once; it only hands values
    on, which takes no kernels.
    """

    def turn(carry: tuple[Any, ...], due: Array) -> tuple[tuple[Any, ...], None]:
        now, later, _, latest = carry
        return (later, later, latest, cond_or_select(due, lambda: function(*now), latest)), None

    return lax.scan(turn, (first, second, first[0], first[0]), jnp.stack([True, both]))[0][2:]
