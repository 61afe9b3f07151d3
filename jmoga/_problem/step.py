"""What an algorithm is given in each generation, and what it keeps."""

from typing import Any, Self

from jax import Array

from jmoga._core.random import Stream
from jmoga._core.struct import Struct, replace, static
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population


class Step(Struct):
    """What an algorithm may know about the generation under way.

    Attributes:
        generation: Counted from 0.
        planned: How many generations the budget allows.
    """

    stream: Stream
    domain: Domain
    generation: Array
    planned: Array
    phase: str = static(default="ask")
    _asked: Array | None = None  # where two states take turns: whether the children are this one's
    _goals: Array | None = None  # of the minimised objectives; infinite where there is none
    _box: Domain | None = None  # around the members, if some variables are unbounded

    @property
    def key(self) -> Array:
        """A JAX key, new for each `ask` and each `tell`."""
        return self.stream.key(self.phase)

    @property
    def lower(self) -> Array:
        """The lower bounds, as one row `(1, d)`.

        A space `around` a model has none, so there `ask` gets a box that moves with the members.
        """
        return (self._box or self.domain).lower

    @property
    def upper(self) -> Array:
        """The upper bounds, as one row `(1, d)`."""
        return (self._box or self.domain).upper


class State(Struct):
    """What an algorithm carries between generations. Subclass it to add arrays of your own.

    Args:
        population: The rows that the run would return.
    """

    population: Population

    def replace(self, **changes: Any) -> Self:
        """Makes a changed copy, since a state is immutable.

        Args:
            changes: New values, by the name of their field.

        Returns:
            The copy.

        Raises:
            TypeError: If the state has no such field.
        """
        if unknown := changes.keys() - vars(self).keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)!r}")
        return replace(self, **changes)
