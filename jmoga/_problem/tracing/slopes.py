"""Finds outputs that follow real inputs only in steps, as a look-up table does, with slope 0."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax.extend import core

from jmoga._problem.tracing import jaxprs

# The ways in which an array's elements depend on the inputs.
Ways = frozenset[str]
CONSTANT = Ways()
STEPPED = Ways(["stepped"])
SMOOTH = Ways(["smooth"])
_ROUNDING = ("floor", "ceil", "round", "sign", "stop_gradient")
_JOINING = ("concatenate", "stack")
_ELEMENTWISE = ("reshape", "broadcast_in_dim", "convert_element_type", "add", "sub", "mul", "div")


def _after(step: Any, inputs: list[Ways]) -> list[Ways]:
    name, settings = jaxprs.described(step)
    if name == "jit":
        return ways(settings["jaxpr"], inputs)
    found = Ways().union(*inputs)
    if found and name.startswith("custom"):  # its rule may give it any slope
        found = SMOOTH
    elif name not in _JOINING and (name not in _ELEMENTWISE or sum(map(bool, inputs)) > 1):
        found = found & SMOOTH or found
    is_real = [jnp.issubdtype(getattr(v.aval, "dtype", float), jnp.inexact) for v in step.outvars]
    return [found if real and name not in _ROUNDING else found and STEPPED for real in is_real]


def ways(jaxpr: Any, inputs: Sequence[Ways]) -> list[Ways]:
    """Of each output, from those of each input."""
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atoms: Any) -> list[Ways]:
        return [CONSTANT if isinstance(a, core.Literal) else known.get(a, CONSTANT) for a in atoms]

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, _after(step, read(step.invars)), strict=True))
    return read(jaxpr.outvars)
