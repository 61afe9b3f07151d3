"""Which children take steps towards constraints. Those that take none are the comparison."""

import jax.numpy as jnp
from jax import Array

from jmoga._algorithms.selection import shares
from jmoga._core.arrays import iota
from jmoga._engine.plan.plan import Plan
from jmoga._engine.plan.run import Run
from jmoga._problem.population import Population

FIRST_RATES = (0.0, 0.001)  # of progress, without steps and with them
_WEIGHTS = (1.0, 5.0)  # a child without steps often gains only because its parent took them
_FEASIBLE = 0.005  # of progress, credited to a feasible child, since that is the steps' own aim
_ARRIVED = 10.0  # times its progress, for a child whose steps have made it feasible
_HOPES = (5e-4, 0.0)  # added to the rates, so that steps that reach nothing give their share back
_NEEDED = 0.7  # the share of infeasible children at which steps towards many constraints begin
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over [0, 1)
_SAME_ROWS = 16  # generations, since an asynchronous run's children come back in a later one


def have_begun(run: Run) -> Array:
    return jnp.greater(run.corrections.misses, _NEEDED)


def share(rates: Array) -> Array:
    weights, hopes = jnp.array([_WEIGHTS, _HOPES], rates.dtype)
    return shares.shares(weights * (rates + hopes))[1]


def chosen(rates: Array, generation: Array, size: int) -> Array:
    """A mask of the rows that take steps."""
    turn = (iota(size) + (generation // _SAME_ROWS) % size).astype(rates.dtype)
    return (_GOLDEN * turn) % 1 < share(rates)


def updated(rates: Array, plan: Plan, run: Run, children: Population) -> Array:
    """Before the algorithm is told of the `children`."""
    members = run.state.population
    compared = plan.algorithm.constraints._compared
    gains = shares.progress(compared(members), compared(children))
    stepped = chosen(rates, run.generation, children.size)
    feasible = children.violation == 0
    gains = jnp.where(feasible, jnp.where(stepped, _ARRIVED * gains, gains) + _FEASIBLE, gains)
    new = shares.updated(rates, stepped.astype(jnp.int32), gains)
    return jnp.where(jnp.any(members.valid), new, rates)


def without_strays(rates: Array, run: Run, children: Population) -> Population:
    """While the steps do better, an infeasible child that took none only served as a comparison.

    A relaxed state would follow such children away from constraints that are no obstacle.
    """
    steps_lead = (share(rates) > 0.5) & jnp.any(run.state.population.violation == 0)
    strays = ~chosen(rates, run.generation, children.size) & (children.violation > 0)
    return children.only(~(steps_lead & strays))


def for_a_model(rates: Array, taken: Array, run: Run, children: Population) -> Population:
    """Where steps were `taken`, only those children: the others lie far off, and blur the fit."""
    return children.only(chosen(rates, run.generation, children.size) | ~taken)
