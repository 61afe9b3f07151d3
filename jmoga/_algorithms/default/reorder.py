"""The move for permutations."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.default.parts import Mating, Move
from jmoga._algorithms.variation import orders


class Reorder(Move):
    """Order crossover if `crossed`; otherwise, or if that changes nothing, one change.

    With `towards`, a change of that kind joins two of the mate's neighbours.
    """

    crossed: Any = False
    towards: Any = -1

    def __call__(self, mating: Mating) -> Array:
        stream = mating.stream
        own = mating.parent
        crossed = orders.crossed(stream, own, mating.mate)
        *joining, found = orders.towards(stream, own, mating.mate)
        places = zip(joining, orders.two_places(stream, "any", own), strict=True)
        ends = (jnp.where(found & (self.towards >= 0), *pair) for pair in places)
        kind = jnp.where(self.towards >= 0, self.towards, stream.integers("kind", found.shape, 3))
        changed = self.crossed & jnp.any(crossed != own, 1, keepdims=True)
        return jnp.where(changed, crossed, orders.altered(own, kind, *ends))
