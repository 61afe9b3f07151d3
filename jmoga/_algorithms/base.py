"""The interface between an algorithm and the driver."""

import dataclasses
import functools
import inspect
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._algorithms.selection.constraints import Constraints, FeasibleFirst
from jmoga._algorithms.settings import Mixed, declared_types, is_whole
from jmoga._algorithms.variation.encodings import Encoding, RealCoded
from jmoga._core import checks
from jmoga._core.arrays import is_traced
from jmoga._core.random import KeyWords
from jmoga._core.struct import Struct, settle, static
from jmoga._core.types import ArrayLike
from jmoga._kernels import directions
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population
from jmoga._problem.step import State, Step


def is_users_own(code: Any) -> bool:
    return not str(getattr(code, "__module__", "")).startswith("jmoga.")


class Traits(NamedTuple):
    """Where an algorithm needs something else of the driver than most do."""

    refills: bool = False  # it wants random points before it breeds
    elitist: bool = True  # it never loses its best points
    least_size: int = 2
    reads_constraints: bool = False  # its rows keep each constraint's value
    takes_all: bool = False  # `tell` takes more start points than its size
    steady: bool = False  # `tell` takes any children, whenever they were asked for
    models: bool = False  # it avoids failed points, and learns from those outside the bounds
    follows_goals: bool = False
    sweeps_up_to: int = 0  # objectives, with which it need not compare all pairs


class Algorithm(Struct):
    """The base of every algorithm: its settings, and two pure functions that never see the problem.

    To write your own, subclass it, write `ask` and `tell`, and declare any settings as annotated
    fields. Real numbers and arrays among their values are traced. Integers, flags, text and
    functions are static, so changing one compiles again. `jmoga.operators` has parts to build from.

    Args:
        population_size: The number of members, and of children in each generation; by default 100.
        encoding: How children are made; by default `RealCoded()`.
        constraints: How constraints are handled; by default `FeasibleFirst()`.
    """

    population_size: int = static(default=100)
    _: dataclasses.KW_ONLY
    encoding: Encoding = RealCoded()
    constraints: Constraints = FeasibleFirst()

    _traits: ClassVar[Traits] = Traits()
    _mixed: ClassVar[tuple[tuple[str, Mixed], ...]] = ()  # an instance's settings with static parts

    def __post_init__(self) -> None:
        size = checks.whole(
            "population_size", self.population_size, self._traits.least_size, checks.MAX_ROWS
        )
        settle(self, population_size=size)
        checks.instance("encoding", self.encoding, Encoding, "RealCoded() or BinaryCoded()")
        checks.instance(
            "constraints", self.constraints, Constraints, "FeasibleFirst(), Relaxed() or Penalty()"
        )

    def __init_subclass__(cls) -> None:
        for name, annotation in inspect.get_annotations(cls).items():
            default = vars(cls).get(name, dataclasses.MISSING)
            is_exact = annotation in (int, bool, str, "int", "bool", "str")
            if is_exact and not isinstance(default, dataclasses.Field):
                setattr(cls, name, static(default=default))
        super().__init_subclass__()
        construct = cls.__init__

        @functools.wraps(construct)
        def construct_and_judge(self: "Algorithm", *arguments: Any, **settings: Any) -> None:
            construct(self, *arguments, **settings)
            self._judge_settings()

        cls.__init__ = construct_and_judge  # type: ignore[method-assign,assignment]

    def _judge_settings(self) -> None:
        """A whole number counts as real where the field is declared so, or has such a default."""
        mixed = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if field.name in self._static or isinstance(value, Struct):
                continue
            is_real = "float" in declared_types(field.type) or isinstance(field.default, float)
            if is_real and is_whole(value):
                settle(self, **{field.name: float(value)})
            elif form := Mixed.of(value):
                mixed.append((field.name, form))
        if mixed:
            settle(self, _mixed=tuple(mixed))

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        children, statics = super()._flatten()
        fixed = []
        for name, form in self._mixed:
            place = self._traced.index(name)
            children[place], leaves = form.parted(children[place])
            fixed.append(leaves)
        return children, (statics, self._mixed, tuple(fixed)) if fixed else (statics,)

    @classmethod
    def _unflatten(cls, statics: tuple[Any, ...], children: Iterable[Any]) -> Self:
        new = super()._unflatten(statics[0], children)
        if len(statics) > 1:
            settle(new, _mixed=statics[1])
            for (name, form), leaves in zip(statics[1], statics[2], strict=True):
                settle(new, **{name: form.joined(getattr(new, name), leaves)})
        return new

    def init(self, template: Population) -> State:
        """The state before the first generation. Write it if the algorithm remembers anything.

        Args:
            template: One empty row with the problem's shapes. `template.blank(n)` makes n of them.

        Returns:
            An `operators.State`, or an instance of a subclass. By default it holds
            `population_size` empty rows.
        """
        return State(template.blank(self.population_size))

    def ask(self, step: Step, state: Any) -> Array | tuple[Array, Any]:
        """The next candidates to evaluate.

        While the population has no valid row they are ignored, and random rows take their place.

        Args:
            step: The generation's key, number and bounds.
            state: From `init` or `tell`.

        Returns:
            An array of `population_size` flat rows; jmoga makes each one legal. To hand something
            on to `tell`, return the rows and a changed state that has the same population.
        """
        raise NotImplementedError(f"{type(self).__name__} needs an ask method")

    def tell(self, step: Step, state: Any, offspring: Population) -> Any:
        """Takes in the evaluated candidates.

        Args:
            step: The generation's key and number.
            state: The state that `ask` had, or the one that it returned.
            offspring: The candidates with their outputs. Row i comes from row i of `ask`.

        Returns:
            The next state, in the same shapes.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a tell method")

    def breed(self, step: Step, x: Array, parents: Array) -> Array:
        """Makes children by the algorithm's `encoding`, with crossover and mutation.

        Args:
            step: The one that `ask` was given.
            x: Flat rows, such as `state.population.x`.
            parents: Indices into `x`, as from `operators.tournament`. Each two in a row have two
                children.

        Returns:
            `population_size` flat rows.
        """
        return self.encoding._breed(step.stream, step.domain, x, parents, self.population_size)

    def _own_code(self) -> list[Any]:
        """The user's classes and functions among the settings."""
        found = [type(self), *(getattr(self, name) for name in self._static)]
        for name in self._traced:
            value = getattr(self, name)
            if not isinstance(value, Struct):
                found += [value] if callable(value) else jax.tree.leaves(value)
        return [each for each in found if callable(each) and is_users_own(each)]

    def _check_variables(self, n_variables: int) -> None:
        """Refuses a space that is too large, before anything is evaluated."""

    def _prepared(self, state: Any, domain: Domain) -> Any:
        """`init`'s state, with any parts that only some spaces need."""
        return state

    def _carried_over(self, old: Any, new: Any, domain: Domain, jumped: Array) -> Any:
        """After rescoring: `new`, which began afresh, with any of `old` that holds no score.

        Keys are kept, or the same random numbers would come again.
        """

        def is_key(node: Any) -> bool:
            return isinstance(node, KeyWords)

        return jax.tree.map(lambda a, b: a if is_key(a) else b, old, new, is_leaf=is_key)

    def _vacancies(self, state: Any) -> Array:
        """With `refills`: how many random points the state needs before it can breed."""
        return jnp.int32(0)

    def _refill(self, state: Any, newcomers: Population) -> Any:
        """Takes in the first `_vacancies` rows of `newcomers`."""
        raise NotImplementedError

    def _dropped(self, state: Any) -> Array:
        """How many members a full archive has lost."""
        return jnp.int32(0)


class DirectedAlgorithm(Algorithm):
    """An algorithm that spreads its population along reference directions."""

    population_size: int = static(default=None)
    _: dataclasses.KW_ONLY
    directions: ArrayLike | None = None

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
            return directions.on_device(n_objectives, self.population_size)
        given: Any = self.directions  # an array, since it was checked
        if given.shape[1] != n_objectives:
            raise ValueError(
                f"directions has {given.shape[1]} columns, but the problem has "
                f"{n_objectives} objectives"
            )
        return given / jnp.sum(given, axis=1, keepdims=True)
