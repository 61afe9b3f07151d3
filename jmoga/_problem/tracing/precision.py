"""Finds the outputs of a trace that a GPU computes with only about three digits."""

from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from jmoga._problem.tracing import jaxprs


def _is_coarse(step: Any) -> bool:
    """Whether it is a float32 product at the default precision, which a GPU rounds to TF32."""
    if not step.primitive.name.startswith(("dot_general", "conv_general")):
        return False
    precision = step.params.get("precision")
    each = precision if isinstance(precision, tuple) else (precision,)
    coarse = (None, jax.lax.Precision.DEFAULT, jax.lax.Precision.HIGH)
    return step.outvars[0].aval.dtype == np.float32 and any(p in coarse for p in each)


def coarse_outputs(jaxpr: Any) -> list[bool]:
    """For each output, whether such a product may lead to it."""
    coarse: set[Any] = set()

    def is_marked(atom: Any) -> bool:
        return not isinstance(atom, Literal) and atom in coarse

    for step in jaxpr.eqns:
        within = (inner for _, inner in jaxprs.with_inner_steps(step))
        if any(map(is_marked, step.invars)) or any(map(_is_coarse, within)):
            coarse.update(step.outvars)
    return list(map(is_marked, jaxpr.outvars))
