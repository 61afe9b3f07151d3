"""Runs a function on any device as a GPU would: by its branches, counting the passes of loops."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from jmoga._problem.tracing.jaxprs import opened

MOST_SITES = 256
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_vmap_call": "call"}
_CALLS["custom_jvp_call"] = "call_jaxpr"


class Replay:
    """Called as `function` is, it also returns a tally: for each site, its entries and passes.

    A site is a loop or a conditional, whose passes are those of its last branch. In the compiled
    program, its name holds `site` and its number. Without `counts`, there is no tally.
    """

    def __init__(self, function, counts=True):
        self.function, self.counts, self.kinds, self._sites = function, counts, [], {}

    def __call__(self, *arguments):
        trace, shapes = jax.make_jaxpr(self.function, return_shape=True)(*arguments)
        tally = jnp.zeros((MOST_SITES, 2), np.int32) if self.counts else None
        values, tally = self._run(trace, (), jax.tree.leaves(arguments), tally)
        return jax.tree.unflatten(jax.tree.structure(shapes), values), tally

    def reads(self, tally):
        """The host reads a conditional's index, and every test of an open loop."""
        weights = {"while": (1, 1), "cond": (1, 0), "scan": (0, 0)}
        return int(np.sum([weights[kind] for kind in self.kinds] * tally[: len(self.kinds)]))

    def _run(self, trace, path, arguments, tally):
        jaxpr = opened(trace)
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        known |= zip(jaxpr.constvars, getattr(trace, "consts", ()), strict=True)

        def read(variables):
            return [v.val if isinstance(v, Literal) else known[v] for v in variables]

        for place, step in enumerate(jaxpr.eqns):
            values, tally = self._step(step, (*path, place), read(step.invars), tally)
            known |= zip(step.outvars, values, strict=True)
        return read(jaxpr.outvars), tally

    def _step(self, step, path, arguments, tally):
        name, settings = step.primitive.name, step.params
        if name in _CALLS:
            return self._run(settings[_CALLS[name]], path, arguments, tally)
        if name == "cond" and settings.get("branches_platforms"):
            default = settings["branches"][settings["branches_platforms"].index(None)]
            return self._run(default, path, arguments[1:], tally)
        if name not in ("while", "cond", "scan"):
            values = step.primitive.bind(*arguments, **step.primitive.get_bind_params(settings))
            return values if step.primitive.multiple_results else [values], tally
        if path not in self._sites:
            self._sites[path] = len(self.kinds)
            self.kinds.append(name)
        site = self._sites[path]

        def count(tally, column):
            return None if tally is None else tally.at[site, column].add(1)

        def inner(trace, arguments, tally, number=0, passes=True):
            return self._run(
                trace, (*path, number), arguments, count(tally, 1) if passes else tally
            )

        with jax.named_scope(f"site{site}"):
            rule = {"while": _while, "cond": _cond, "scan": _scan}[name]
            return rule(inner, arguments, count(tally, 0), **settings)


def _cond(run, arguments, tally, branches, **_):
    ways = [
        functools.partial(run, branch, number=number, passes=number == len(branches) - 1)
        for number, branch in enumerate(branches)
    ]
    return lax.switch(arguments[0], ways, arguments[1:], tally)


def _while(run, arguments, tally, cond_jaxpr, body_jaxpr, cond_nconsts, body_nconsts):
    """Under `vmap` the test has a value for each lane, and a lane that has ended stays."""
    fixed = cond_nconsts + body_nconsts

    def test(state):
        return run(cond_jaxpr, [*arguments[:cond_nconsts], *state], None, 1)[0][0]

    def body(carry):
        new, tally = run(body_jaxpr, [*arguments[cond_nconsts:fixed], *carry[0]], carry[1])
        if (going := test(carry[0])).ndim:
            new = [
                jnp.where(jnp.expand_dims(going, range(going.ndim, jnp.ndim(a))), a, b)
                for a, b in zip(new, carry[0], strict=True)
            ]
        return new, tally

    return lax.while_loop(lambda carry: jnp.any(test(carry[0])), body, (arguments[fixed:], tally))


def _scan(run, arguments, tally, jaxpr, length, reverse, unroll, **counts):
    if "ft_in" in counts:  # as JAX 0.12 has it
        num_consts, num_carry, _ = map(len, counts["ft_in"].unpack())
    else:
        num_consts, num_carry = counts["num_consts"], counts["num_carry"]
    fixed, carried = arguments[:num_consts], arguments[num_consts : num_consts + num_carry]

    def body(carry, row):
        values, tally = run(jaxpr, [*fixed, *carry[0], *row], carry[1])
        return (values[:num_carry], tally), values[num_carry:]

    (carried, tally), stacked = lax.scan(
        body, (carried, tally), arguments[num_consts + num_carry :], length, reverse, unroll
    )
    return [*carried, *stacked], tally
