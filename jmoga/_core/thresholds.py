"""Every size at which the default begins to search in another way.

A part that helps on one side can do harm on the other, so a test holds the league to smooth and
rugged problems on both sides of each. Sizes that only choose a faster kernel are not listed.
"""

from typing import NamedTuple


class Threshold(NamedTuple):
    quantity: str
    least: int

    def reached_by(self, size: int) -> bool:
        return bool(size >= self.least)


# With fewer, there are so few combinations that any operator finds them.
COMBINATORIAL = Threshold("discrete variables", 8)

# With fewer variables, chance finds a new place. With more objectives, few children are dominated.
GAP_SEARCH_REALS = Threshold("reals", 8)
GAP_SEARCH_MEMBERS = Threshold("members", 40)
NO_GAP_SEARCH = Threshold("objectives", 4)

STRATEGY_REALS = Threshold("reals", 50)
STRATEGY_MEMBERS = Threshold("members", 20)

# From here on, the best point in one objective is often poor in the rest.
NO_WIDENING = Threshold("objectives", 3)

# From these on, hypervolume's bit sets cost more time and memory than they gain. With many
# objectives nearly all members share one front, too, so their worth also chooses the parents.
MANY_OBJECTIVES = Threshold("objectives", 7)
LARGE_POPULATION = Threshold("members", 2049)

# Selection copes with fewer inequalities. Newton steps take the cube of the equalities' number.
MANY_INEQUALITIES = Threshold("inequalities", 8)
MANY_EQUALITIES = Threshold("equalities", 33)
# A model of the constraints then has the variables' squares, but not their products.
MODEL_WITHOUT_PRODUCTS = Threshold("variables of a host function", 13)

# A host function gets a surrogate model for the whole run, for its beginning, or not at all.
SURROGATE_HANDS_OVER = Threshold("evaluations of a costly function", 501)
NO_SURROGATE_BUDGET = Threshold("evaluations of a costly function", 30_000)
NO_SURROGATE_VARIABLES = Threshold("variables of a costly function", 101)
