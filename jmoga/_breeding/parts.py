"""What the default is made of: operators, their moves, and parts that learn."""

from typing import Any, NamedTuple

from jax import Array

from jmoga._core.random import Stream
from jmoga._core.struct import Struct
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population


class Brood(NamedTuple):
    """What a move is given. Row i of each array is for child i."""

    stream: Stream
    domain: Domain
    encoding: Any
    x: Array  # the parent
    head: Array  # its mate
    tail: Array
    free: Any  # the variables that may change
    draws: Array  # (5, n, 1) fractions, for the move that makes the child
    memory: dict[str, Any]


class Lesson(NamedTuple):
    """What a generation has shown."""

    domain: Domain
    parents: Population
    children: Population
    number: Array  # of each child's operator
    survived: Array


class Part(Struct):
    """It may keep arrays between generations, in the state's `memory` under its class's name."""

    def init(self, domain: Domain, members: Population) -> Any:
        return None

    def update(self, memory: Any, lesson: Lesson) -> Any:
        return memory


class Move(Part):
    """A way to change one kind of variable. Its fields are numbers.

    Moves of one class are made in one call, in which each field is a column with a row per child.
    """

    def __call__(self, brood: Brood) -> Array:
        raise NotImplementedError


class Operator(NamedTuple):
    """One way to make a child, with a move for each kind of variable that its recipe may meet."""

    weight: float  # on its share of the children
    numbers: Move
    yes_no: Move | None = None
    order: Move | None = None
    near: float = 0  # the chance that its partners are neighbours on the front
    mutation: float = 0  # as a share of the encoding's rate
    focuses: bool = True  # whether its children may be held to the decisive variables
