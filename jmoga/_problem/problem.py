"""What the user states: the function, its space, and what one evaluation returns."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.struct import Struct, settle, static
from jmoga._core.types import Number, PyTree
from jmoga._problem.goals import Goals, checked_goals, require_fitting
from jmoga._problem.layout import checked_space


class Evaluation(Struct):
    """What a function returns when it has constraints or extra outputs besides its objectives.

    Each kind of constraint is a number, an array, or a pytree of them. By default there is none.

    Args:
        objectives: One number for each objective, as an array, a list, or a dict that names them.
        ge_zero: Values that are at least 0 at a feasible point.
        le_zero: Values that are at most 0 at a feasible point; pymoo's `G`.
        eq_zero: Values that are within the problem's `equality_tolerance` of 0 at a feasible point.
            Give the signed error, and not its absolute value.
        aux: Any pytree of numbers, which is kept with each solution.

    Example:
        >>> import jmoga
        >>> def beam(x):
        ...     width, height = x
        ...     return jmoga.Evaluation([width * height, 1 / height**3], ge_zero=4 * width - height)
        >>> beam([1.0, 2.0]).ge_zero
        2.0
    """

    objectives: PyTree
    _: dataclasses.KW_ONLY
    ge_zero: PyTree = None
    le_zero: PyTree = None
    eq_zero: PyTree = None
    aux: PyTree = None


class Problem(Struct):
    """A function of several objectives, and the space of variables to search.

    Args:
        fn: `fn(x)` for one candidate, or `fn(x, params)` if there are `params`. It returns the
            objectives, or an `Evaluation`. A NaN anywhere, or an infinite objective, marks a failed
            evaluation. It is written in JAX, unless `host` is set.
        space: A `Real`, `Integer`, `Choice` or `Permutation`, the result of `around`, or a pytree
            of them. `x` has the same structure.
        params: Any object, for the function's data. Its arrays and numbers are traced, so new
            values compile nothing. By default there is none.
        maximize: Which objectives to maximise: one flag for all, or one for each. By default all
            are minimised.
        host: Whether `fn` is plain Python or NumPy. It is then called outside the compiled program,
            in float64. Off by default.
        vectorized: Whether `fn` takes a whole batch along a leading axis. By default it takes one
            candidate.
        objective_names: Names for tables, plots and goals. By default they are the keys of a dict
            of objectives, or else f0, f1 and so on.
        repair: A function that is called like `fn` on every candidate, and returns the candidate to
            evaluate and keep. A NaN in it is a failed evaluation.
        equality_tolerance: How far from 0 an `eq_zero` value may be, in its own units; by default
            0.001.
        stochastic: Whether `fn` is noisy. It then also takes `key=`: a JAX key, or on the host an
            integer seed. Results hold means, and their standard errors. Off by default.
        batch_size: Evaluate at most so many candidates at a time, as `jax.lax.map` does, to bound
            the memory that `fn` and `repair` need. By default a whole generation goes at once.
        goals: Values that are good enough, in your own signs: a dict by objective's name, or a list
            with None where there is no goal. The search goes to the part of the front that meets
            them, or else comes closest. They do not change what is feasible, and may be traced.
            Only the default algorithm and `SurrogateGA` follow goals; the others refuse them.

    Raises:
        TypeError: If `fn` is not a function, or the space holds something that is not a variable.
        ValueError: If a variable's bounds or shape are illegal. The message names the variable.

    Example:
        >>> import jmoga
        >>> space = {"teeth": jmoga.Integer(12, 60), "width": jmoga.Real(1, 100)}
        >>> def gear(x):
        ...     return {"cost": x["width"], "strength": x["teeth"] * x["width"] ** 0.5}
        >>> jmoga.Problem(gear, space, maximize=[False, True]).maximize
        (False, True)
    """

    fn: Callable[..., Any] = static()
    space: PyTree
    _: dataclasses.KW_ONLY
    params: PyTree = None
    maximize: bool | Sequence[bool] = static(default=False)
    host: bool = static(default=False)
    vectorized: bool = static(default=False)
    objective_names: Sequence[str] | None = static(default=None)
    repair: Callable[..., Any] | None = static(default=None)
    equality_tolerance: Number = 1e-3
    stochastic: bool = static(default=False)
    batch_size: int | None = static(default=None)
    goals: Goals | None = None

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise TypeError(f"fn must be a function, got {self.fn!r}; write Problem(fn, space)")
        if self.repair is not None and not callable(self.repair):
            raise TypeError(f"repair must be a function, got {self.repair!r}")
        flags = np.asarray(self.maximize)
        if flags.dtype != bool or flags.ndim > 1:
            raise TypeError(
                f"maximize must be one bool or one per objective, got {self.maximize!r}"
            )
        names = self.objective_names
        host = checks.flag("host", self.host)
        if names is not None:
            if isinstance(names, str) or not all(isinstance(name, str) for name in names):
                raise TypeError(f"objective_names must be a list of strings, got {names!r}")
            if len(set(names)) != len(names):
                raise ValueError(f"objective_names must differ from each other, got {names!r}")
        if self.batch_size is not None:
            settle(self, batch_size=checks.whole("batch_size", self.batch_size))
        goals = checked_goals(self.goals)
        if names is not None:
            require_fitting(goals, names, len(names))
        settle(
            self,
            goals=goals,
            space=checked_space(self.space, np.dtype(float) if host else float_dtype()),
            maximize=tuple(flags.tolist()) if flags.ndim else bool(flags),
            host=host,
            stochastic=checks.flag("stochastic", self.stochastic),
            vectorized=checks.flag("vectorized", self.vectorized),
            objective_names=None if names is None else tuple(names),
            equality_tolerance=checks.number("equality_tolerance", self.equality_tolerance),
        )


def arguments(problem: Problem) -> tuple[Any, ...]:
    """What follows `x` in a call of the problem's functions."""
    return () if problem.params is None else (problem.params,)


def signs(maximize: Any, n_objectives: int, dtype: DTypeLike) -> Any:
    """Factors that turn the user's objectives into minimised ones, and back."""
    return np.where(np.broadcast_to(maximize, n_objectives), -1, 1).astype(dtype)
