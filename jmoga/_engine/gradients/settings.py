"""What a user says about gradients, and the checks on it."""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.contexts import without_mesh
from jmoga._core.struct import Struct, settle, static
from jmoga._problem.layout import Layout
from jmoga._problem.problem import Problem
from jmoga._problem.tracing import fingerprint


class GradientTransformation(Protocol):
    """What jmoga needs of an optax optimiser. optax itself is slow to import."""

    @property
    def init(self) -> Callable[..., Any]: ...

    @property
    def update(self) -> Callable[..., Any]: ...


class GradientSteps(Struct):
    """Lets children descend the function's gradients before they are evaluated.

    Give it to `minimize` as `gradients`. The steps count as `gradient_evaluations`, outside the
    budget.

    Args:
        steps: How many steps each child takes; by default 10, and at least 2.
        every: The steps are taken in one of so many generations; by default 5.
        optimizer: An optax optimiser; by default Adam with a falling rate.
    """

    steps: int = 10
    _: dataclasses.KW_ONLY
    every: int = 5
    optimizer: GradientTransformation | None = static(default=None)

    def __post_init__(self) -> None:
        settle(
            self,
            steps=checks.whole("steps", self.steps, 2),
            every=checks.whole("every", self.every),
        )
        check_optimizer(self.optimizer)


def check_optimizer(optimizer: Any) -> None:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be like optax.adam(0.01), got {optimizer!r}")


def require_differentiable(problem: Problem) -> None:
    if problem.host:
        raise ValueError(
            "gradients need a function written in JAX, but this problem has host=True; rewrite it "
            "with jax.numpy, or go without gradients"
        )
    if problem.stochastic:
        raise ValueError(
            "gradients would follow the noise of a stochastic function; fix its key, or average "
            "several draws inside a function without stochastic=True"
        )
    if not any(slot.real for slot in Layout.of(problem.space).slots):
        raise ValueError("gradients need a Real variable, but every variable here is discrete")


class Optimizer:
    """An optax optimiser for one point, equal to any other that computes the same."""

    def __init__(self, method: Any) -> None:
        import optax  # slow to import, and most runs need no gradients

        self.method = optax.with_extra_args_support(method)
        self.identity = None

    @classmethod
    def of(cls, method: Any) -> "Optimizer | None":
        def one_step(unit: Array) -> Any:
            return own.update(unit, own.init(unit), unit, jnp.sum(unit), jnp.sum)

        check_optimizer(method)
        if method is None:
            return None
        own = cls(method)
        with without_mesh():
            closed = jax.make_jaxpr(one_step)(jax.ShapeDtypeStruct((2,), float_dtype()))
        own.identity = fingerprint.of_jaxpr(closed)
        return own

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Optimizer) and self.identity == other.identity

    def init(self, unit: Array) -> tuple[Any, Any]:
        """Lookahead moves a second, slow copy of the point, which is kept with its state."""
        import optax

        pair = optax.LookaheadParams(unit, unit)
        if isinstance(jax.eval_shape(self.method.init, pair), optax.LookaheadState):
            return self.method.init(pair), unit
        return self.method.init(unit), None

    def update(
        self, gradient: Array, state: Any, unit: Array, value: Any, value_fn: Callable[..., Any]
    ) -> Any:
        """The change to `unit`, and the next state."""
        import optax

        inner, slow = state
        extras = {"value": value, "grad": gradient}
        point = unit if slow is None else optax.LookaheadParams(unit, slow)
        # Sophia has another name for the function, and line searches refuse that name.
        parts = jax.tree.leaves(inner, lambda part: type(part).__name__ == "HutchinsonState")
        name = "obj_fn" if any(isinstance(part, tuple) for part in parts) else "value_fn"
        with jax.numpy_dtype_promotion("standard"):  # optax mixes its int count with floats
            change, inner = self.method.update(gradient, inner, point, **extras, **{name: value_fn})
        return (
            (change, (inner, None)) if slow is None else (change.fast, (inner, slow + change.slow))
        )
