"""Wrong use gets a message with the cause and the remedy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga
from jmoga import Choice, Evaluation, Integer, Problem, Real, minimize

BOX = Real(0, 1, shape=2)


def run(function=lambda x: x, space=BOX, algorithm=None, problem=None, **options):
    algorithm = algorithm or jmoga.NSGA2(4)
    return minimize(Problem(function, space, **problem or {}), algorithm, key=0, **options)


def assigns(x):
    x[0] = 1
    return x


REFUSALS = {
    r"width\[1\] has its lower bound above": lambda: run(space={"width": Real([0, 2], [1, 1])}),
    r"x\[0\] needs finite bounds": lambda: run(space=Real([np.nan, 0], 1)),
    "a.b needs finite bounds": lambda: run(space={"a": {"b": Integer(0, np.inf)}}),
    "variable w differ in shape": lambda: run(space={"w": Real([0, 0], [1, 1, 1])}),
    "n needs whole bounds": lambda: run(space={"n": Integer(0.5, 3)}),
    "n is beyond the limit": lambda: run(space={"n": Integer(0, 2**40)}),
    "r needs positive bounds": lambda: run(space={"r": Real(0, 1, log=True)}),
    "c has no options": lambda: run(space={"c": Choice([])}),
    r"jmoga.Real\(lower, upper\)": lambda: run(space=[(0, 1), (0, 1)]),
    r"row 1 of initial: variable x\[0\] is 1.5": lambda: run(initial=[[0, 0], [1.5, 0]]),
    r"row 0 of initial: variable x\[1\] is nan": lambda: run(initial=[0, np.nan]),
    "row 0 of initial: variable c is 'z'": lambda: run(
        space={"c": Choice(["a"])}, initial={"c": "z"}
    ),
    "is 0.5, not a whole number": lambda: run(space=Integer(0, 3, shape=2), initial=[0.5, 1]),
    "single objective": lambda: run(jnp.sum),
    r"must be a vector, got the shape \(2, 2\)": lambda: run(lambda x: jnp.outer(x, x)),
    "one real number per objective": lambda: run(lambda x: {"cost": x[0]}),
    "put constraints in a jmoga.Evaluation": lambda: run(lambda x: (x, x[0])),
    "le_zero=a - b": lambda: run(lambda x: Evaluation(x, le_zero=x[0] < 1)),
    "maximize has 3 entries": lambda: run(problem={"maximize": [True] * 3}),
    "NumPy.*host=True": lambda: run(lambda x: np.array([x[0], x[1]])),
    "math.*host=True": lambda: run(lambda x: [math.sin(x[0]), x[1]]),
    "`if`.*host=True": lambda: run(lambda x: x if x[0] > 0 else -x),
    "assignment.*host=True": lambda: run(assigns),
    "same shapes for every": lambda: run(
        lambda x: [1] * (2 + int(x[0] * 50)), problem={"host": True}
    ),
    "cannot run inside jit": lambda: jax.jit(lambda: run(problem={"host": True}))(),
    "progress cannot be used inside": lambda: jax.jit(lambda: run(progress=True))(),
    "unexpected keyword argument 'generation'": lambda: run(generation=5),
    "unexpected keyword argument 'ge'": lambda: Evaluation([1, 2], ge=1),
    "with the parentheses": lambda: run(algorithm=jmoga.NSGA2),
    "does not cover the first generation": lambda: run(evaluations=3),
    "generations must be at least 1": lambda: run(generations=0),
    "population_size must be at least 2": lambda: jmoga.NSGA2(1),
    "crossover_rate must be at least 0 and at most 1": lambda: jmoga.RealCoded(crossover_rate=2),
    "directions has 3 columns": lambda: run(algorithm=jmoga.NSGA3(directions=np.eye(3))),
    "9,657,700 directions, above the limit": lambda: jmoga.reference_directions(15, divisions=12),
    "above the limit of 1,000,000": lambda: jmoga.NSGA2(10**9),
    "1,000,000 variables needs about.*limit": lambda: run(
        space=Real(0, 1, shape=10**6), algorithm=jmoga.NSGA2(10**6)
    ),
    "a history of .* needs about.*limit": lambda: run(
        generations=10**8, history={"wide": lambda f, mask: jnp.zeros(10**5)}
    ),
    "objectives is 100, above the limit of 64": lambda: run(space=Real(0, 1, shape=100)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        REFUSALS[message]()
    assert caught.type in (ValueError, TypeError), "a bare JAX error reached the user"
