"""The interface between an algorithm and the driver."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoga._core import checks
from jmoga._core.arrays import float_dtype, is_traced
from jmoga._core.random import Stream
from jmoga._core.struct import Struct, settle, static
from jmoga._kernels import directions
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population
from jmoga._selection.constraints import Constraints, FeasibleFirst
from jmoga._variation.encodings import Encoding, RealCoded


class Step(Struct):
    """What an algorithm may know about the generation under way."""

    stream: Stream
    domain: Domain
    generation: Array  # from 0
    planned: Array  # the generations that the budget allows


class State(Struct):
    """What an algorithm carries between generations; `population` is what it would return."""

    population: Population


class Algorithm(Struct):
    """Settings and pure functions. An algorithm sees candidates and evaluations, never `fn`.

    The state starts empty. While it has no valid row the driver samples at random, and ignores
    `_ask`, so the first generation goes through the same `_tell` as the others.
    """

    population_size: int = static(default=100)
    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded()
    constraints: Constraints = FeasibleFirst()

    _refills: ClassVar[bool] = False
    _elitist: ClassVar[bool] = True

    def __post_init__(self) -> None:
        size = checks.whole("population_size", self.population_size, 2, checks.MAX_ROWS)
        settle(self, population_size=size)
        checks.instance("encoding", self.encoding, Encoding, "RealCoded() or BinaryCoded()")
        checks.instance(
            "constraints", self.constraints, Constraints, "FeasibleFirst() or Penalty()"
        )

    def _init(self, template: Population) -> Any:
        return State(template.blank(self.population_size))

    def _ask(self, step: Step, state: Any) -> Array:
        """`population_size` candidates."""
        raise NotImplementedError

    def _tell(self, step: Step, state: Any, offspring: Population) -> Any:
        raise NotImplementedError

    def _breed(self, step: Step, x: Array, parents: Array) -> Array:
        return self.encoding._breed(step.stream, step.domain, x, parents, self.population_size)

    def _vacancies(self, state: Any) -> Array:
        """With `_refills`: how many random points the state needs before it can breed."""
        return jnp.int32(0)

    def _refill(self, state: Any, newcomers: Population) -> Any:
        """Takes in the first `_vacancies` rows of `newcomers`."""
        raise NotImplementedError

    def _dropped(self, state: Any) -> Array:
        """How many members a full archive has lost."""
        return jnp.int32(0)

    def _final(self, state: Any) -> Population:
        """The solutions to return, in as many rows as `state.population`."""
        return state.population


class DirectedAlgorithm(Algorithm):
    """An algorithm that spreads its population along reference directions."""

    population_size: int = static(default=None)
    _: dataclasses.KW_ONLY
    directions: Any = None

    def __post_init__(self) -> None:
        if self.directions is not None:
            traced = is_traced(self.directions)
            given: Any = self.directions if traced else np.asarray(self.directions, float)
            if given.ndim != 2 or not 2 <= len(given) <= checks.MAX_ROWS:
                raise ValueError(
                    f"directions must have 2 to {checks.MAX_ROWS:,} rows of one weight per "
                    f"objective, got the shape {given.shape}"
                )
            if not traced and not np.all(np.isfinite(given) & (given >= 0) & given.any(1)[:, None]):
                raise ValueError("directions must be finite and non-negative, with no row all 0")
            settle(self, directions=given)
        if self.population_size is None:
            settle(self, population_size=100 if self.directions is None else len(self.directions))
        super().__post_init__()

    def _weights(self, n_objectives: int) -> Array:
        """The directions, as rows that sum to 1."""
        if self.directions is None:
            weights = directions.automatic(n_objectives, self.population_size)
            # XLA would work out all that follows from a constant while compiling, and slowly.
            return lax.optimization_barrier(jnp.asarray(weights, float_dtype()))
        if self.directions.shape[1] != n_objectives:
            raise ValueError(
                f"directions has {self.directions.shape[1]} columns, but the problem has "
                f"{n_objectives} objectives"
            )
        return self.directions / jnp.sum(self.directions, axis=1, keepdims=True)
