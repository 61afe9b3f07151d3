"""The default's operators for each kind of space. A new one is one more line."""

from jmoga._algorithms.default.numbers import Crossover, Differential, OneVariable, Pruning
from jmoga._algorithms.default.parts import Operator
from jmoga._algorithms.default.reorder import Reorder
from jmoga._algorithms.default.yes_no import Exchange, UniformCrossover
from jmoga._algorithms.variation.orders import MOVE, REVERSE
from jmoga._problem.domain import Domain

REALS = (
    Operator(3.0, Crossover(), near=0.3, mutation=0.8),
    Operator(4.0, OneVariable()),
    Operator(1.0, Differential(moving=0.6), mutation=0.4),
    # Neighbours differ along the front, and so along any constraint that it lies on.
    Operator(0.5, Differential(), near=1, mutation=0.4, focuses=False),
    # On the line through two members: between pieces of the front, or on past its end.
    Operator(
        2.0,
        Differential(least=0.2, greatest=3.0, on_line=True),
        near=0.5,
        focuses=False,
        widens=True,
    ),
    Operator(0.5, Pruning()),
)
COMBINATORIAL = (
    Operator(5.0, Crossover(), UniformCrossover(), Reorder(crossed=True), near=0.3, mutation=1.5),
    Operator(1.0, OneVariable(), Exchange(guided=False), Reorder()),
    Operator(1.0, Differential(moving=0.6), Exchange(squared=0.2), Reorder(towards=MOVE), near=0.5),
    Operator(1.0, Differential(), Exchange(linear=0.7), Reorder(towards=REVERSE), near=0.5),
)


def operators_for(domain: Domain) -> tuple[Operator, ...]:
    return COMBINATORIAL if domain.is_combinatorial else REALS
