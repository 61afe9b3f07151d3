"""A user's own crossover or mutation, applied to flat rows."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jmoga._core.arrays import iota
from jmoga._core.random import Stream, as_keys
from jmoga._problem.compiled import as_point, traced
from jmoga._problem.domain import Domain
from jmoga._problem.layout import Layout
from jmoga._problem.tracing.tracing import Traced


def trace(name: str, function: Any, layout: Layout, n_parents: int) -> Traced | None:
    def call(_: None, words: Array, *parents: Any) -> Any:
        return as_point(layout, function(as_keys(words), *parents), f"the {name}'s child")

    if function is None:
        return None
    examples = jax.ShapeDtypeStruct((2,), np.uint32), *[layout.compiled_shapes()] * n_parents
    return traced(f"the {name}", call, None, *examples, source=function)


def apply(operator: Traced, stream: Stream, domain: Domain, *parents: Array) -> Array:
    words = stream.key_words("keys", iota(len(parents[0])))
    children = jax.vmap(operator)(words, *map(domain.layout.to_compiled, parents))
    return domain.legal(domain.layout.from_compiled(children, "the operator's child"))
