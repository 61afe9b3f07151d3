"""What the user states: the function, its space, and what one evaluation returns."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jmoga._core import checks
from jmoga._core.arrays import float_dtype
from jmoga._core.struct import Struct, settle, static
from jmoga._problem.goals import Goals, checked_goals, require_fitting
from jmoga._problem.layout import checked_space


class Evaluation(Struct):
    """Objectives with constraints and extra outputs.

    A point is feasible when every `ge_zero` value is >= 0, every `le_zero` value is <= 0, and every
    `eq_zero` value is within the problem's `equality_tolerance` of 0. Each is a number, an array or
    a pytree of them. `aux` is any pytree of numbers, kept with the solution.
    """

    objectives: Any
    _: dataclasses.KW_ONLY
    ge_zero: Any = None
    le_zero: Any = None
    eq_zero: Any = None
    aux: Any = None


class Problem(Struct):
    """A function of several objectives, and the space to search.

    Args:
        fn: `fn(x)`, or `fn(x, params)` with `params`. It returns the objectives or an `Evaluation`.
            A NaN anywhere, or an infinite objective, marks a failed evaluation.
        space: A `Real`, `Integer`, `Choice` or `Permutation`, the result of `around`, or a pytree
            of them; `x` has the same structure.
        params: Any object. Its arrays and numbers are traced, so new values compile nothing.
        maximize: One flag, or one for each objective.
        host: `fn` is plain Python or NumPy. It is called outside the compiled program, in float64.
        vectorized: `fn` takes a batch along a leading axis, rather than one candidate.
        objective_names: Names for tables and plots.
        repair: Called like `fn` on every candidate; returns the candidate to evaluate and keep.
            A NaN in it is a failed evaluation.
        equality_tolerance: How far from 0 an `eq_zero` value may be.
        stochastic: `fn` is noisy, and takes `key=`: a fresh JAX key for each call, or on the host
            an integer seed. Results then hold means, and their standard errors.
        batch_size: Evaluate at most so many candidates at a time, as `jax.lax.map` does, to bound
            the memory that `fn` and `repair` need. By default a whole generation goes at once.
        goals: Values that are good enough, in your own signs: a dict by objective's name, or a list
            with None where there is no goal. The search goes to the part of the front that meets
            them, or else comes closest. They do not change what is feasible. They may be traced.
            Only the default algorithm and `SurrogateGA` follow goals; the others refuse them.
    """

    fn: Callable[..., Any] = static()
    space: Any
    _: dataclasses.KW_ONLY
    params: Any = None
    maximize: bool | Sequence[bool] = static(default=False)
    host: bool = static(default=False)
    vectorized: bool = static(default=False)
    objective_names: Sequence[str] | None = static(default=None)
    repair: Callable[..., Any] | None = static(default=None)
    equality_tolerance: Any = 1e-3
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


def signs(maximize: Any, n_objectives: int, dtype: Any) -> Any:
    """Factors that turn the user's objectives into minimised ones, and back."""
    return np.where(np.broadcast_to(maximize, n_objectives), -1, 1).astype(dtype)
