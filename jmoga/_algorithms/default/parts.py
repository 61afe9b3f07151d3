"""What the default is made of: operators, their moves, and parts that learn."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from jax import Array

from jmoga._core.random import Stream
from jmoga._core.struct import Struct
from jmoga._problem.domain import Domain
from jmoga._problem.population import Population
from jmoga._problem.step import Step


class Mating(NamedTuple):
    """What a move is given. Row i of each array is for child i."""

    stream: Stream
    domain: Domain
    encoding: Any
    parent: Array
    mate: Array
    second_mate: Array
    free: Any  # the variables that may change
    draws: Array  # (5, n, 1) fractions, for the move that makes the child
    chances: Array  # (n, d) fractions, likewise
    memory: dict[str, Any]


class Feedback(NamedTuple):
    """What a generation has shown."""

    step: Step
    members: Population  # before the generation
    parents: Population
    children: Population
    source: Array  # the number of each child's operator; one past the last for the breeder
    n_bred: Array  # how many of the first children the breeder has made
    survived: Array
    survivors: Population
    memory: dict[str, Any]
    compared: Callable[[Population], tuple[Array, Array]]  # the objectives and violation that count

    @property
    def domain(self) -> Domain:
        return self.step.domain


class Part(Struct):
    """It may keep arrays between generations, in the state's `memory` under its `stored_name`.

    That name is a part of the checkpoint format. It is the class's own, unless the class sets one,
    as it must before it is renamed.
    """

    stored_name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.stored_name = vars(cls).get("stored_name", cls.__name__)

    def init(self, domain: Domain, members: Population) -> Any:
        return None

    def update(self, memory: Any, feedback: Feedback) -> Any:
        return memory

    def carried_over(self, old: Any, new: Any, jumped: Array) -> Any:
        """After rescoring, `new` has begun afresh. It may keep what holds none of the old scores.

        If the optimum has `jumped`, the steps that suited the old one are too short.
        """
        return new


class Breeder(Part):
    """A part that makes the first children by itself. At most one serves a problem."""

    hope: ClassVar[float] = 0.0  # added to its rate of progress, if it pays only in the end

    def weight(self, domain: Domain) -> float:
        """On its share of the children, like an operator's."""
        return 1.0

    def n_children(self, memory: Any, size: int, earned: Array) -> Array:
        """How many it makes in a turn, as near as it can to the number that it has `earned`."""
        raise NotImplementedError

    def children(self, memory: Any, step: Step, members: Population) -> Array:
        """As many rows as it can ever make for so many `members`; the first of them are used."""
        raise NotImplementedError


class Move(Part):
    """A way to change one kind of variable. Its fields are numbers.

    Moves of one class are made in one call, in which each field is a column with a row per child.
    """

    def serves(self, domain: Domain) -> Any:
        """Whether it has anything to do within these bounds, which may be traced."""
        return True

    def __call__(self, mating: Mating) -> Array:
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
    widens: bool = False  # it serves only while the front is being widened
