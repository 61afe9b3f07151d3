"""Parts for an algorithm of your own; see `Algorithm`. They take ordinary JAX keys.

Where they compare rows, less violation wins and objectives decide between equals. Pass the
algorithm's `constraints` to compare by that instead.
"""

from jmoga._problem.population import Population
from jmoga._problem.step import State, Step
from jmoga.operators._parts import dominates, join, survivors, tournament

__all__ = ["Population", "State", "Step", "dominates", "join", "survivors", "tournament"]
