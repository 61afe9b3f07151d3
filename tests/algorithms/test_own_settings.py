"""A user's algorithm: its settings, and what its `ask` hands to `tell`."""

import enum
from collections.abc import Callable
from typing import Any, Optional

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga
from jmoga import operators

PROBLEM = jmoga.Problem(lambda x: [x[0], 1 - x[0] + x[1]], jmoga.Real(-9, 9, shape=2))


class Mode(enum.Enum):
    PLAIN = 1


class Settings(jmoga.Algorithm):
    schedule: Callable[[int], float] = lambda generation: 0.5
    k: Optional[int] = None  # noqa: UP045
    rate: float = 0.5
    anything: Any = None

    def ask(self, step, state):
        assert type(self.k) is int
        return jnp.full((self.population_size, 2), self.rate * self.schedule(step.generation))

    def tell(self, step, state, offspring):
        return state.replace(population=offspring)


def test_settings_are_traced_or_static_by_their_values():
    mixed = {"sizes": (2, 3), "mode": Mode.PLAIN, "act": jnp.tanh, "w": np.ones(2), "r": 0.25}
    algorithm = Settings(4, k=3, rate=2, anything=mixed)
    own_leaves = jax.tree.leaves(algorithm)[len(jax.tree.leaves(jmoga.NSGA2())) :]
    assert [np.asarray(leaf).tolist() for leaf in own_leaves] == [2.0, 0.25, [1, 1]]

    @jax.jit
    def through_jit(algorithm):
        held = algorithm.anything
        assert (held["sizes"], held["mode"], held["act"]) == ((2, 3), Mode.PLAIN, jnp.tanh)
        return held["r"] * held["w"]

    assert through_jit(algorithm).tolist() == [0.25, 0.25]
    assert jmoga.minimize(PROBLEM, algorithm, key=0, generations=2).x[0].tolist() == [1, 1]


def test_a_grid_varies_whole_numbers_of_a_real_setting():
    grid = {"rate": [1, 2.5], "anything": [1, 2]}
    batch = jmoga.minimize_batch(PROBLEM, Settings(4, k=3), key=0, runs=1, grid=grid, generations=2)
    assert batch.x[:, 0, 0, 0, 0].tolist() == [0.5, 1.25]


class Drawn(operators.State):
    steps: jax.Array
    mismatch: jax.Array


class Walk(jmoga.Algorithm):
    """It moves every point by the error in what `tell` was handed, so all stay close if none."""

    def init(self, template):
        members = template.blank(self.population_size)
        return Drawn(members, members.x, jnp.zeros((), members.x.dtype))

    def ask(self, step, state):
        steps = jax.random.uniform(step.key, state.steps.shape, state.steps.dtype)
        return steps + 100 * state.mismatch, state.replace(steps=steps)

    def tell(self, step, state, offspring):
        error = jnp.where(step.generation > 0, jnp.abs(offspring.x - state.steps).max(), 0)
        return state.replace(population=offspring, mismatch=state.mismatch + error)


@pytest.mark.parametrize("way", ["compiled", "host", "search"])
def test_tell_gets_the_state_that_ask_returned(way):
    if way == "search":
        search = jmoga.Search(PROBLEM, Walk(4))
        state = search.init(0)
        for _ in range(5):
            x = search.ask(state)
            state = search.tell(state, x, jax.vmap(PROBLEM.fn)(x))
        result = search.result(state)
    else:
        problem = jmoga.Problem(PROBLEM.fn, PROBLEM.space, host=way == "host")
        result = jmoga.minimize(problem, Walk(4), key=0, generations=5)
    assert 0 < np.min(result.x) < np.max(result.x) < 1


def test_an_ask_that_changes_the_population_is_refused():
    class Meddling(Walk):
        def ask(self, step, state):
            return state.steps, state.replace(population=state.population.blank(4))

    with pytest.raises(TypeError, match="cannot change the state's population"):
        jmoga.minimize(PROBLEM, Meddling(4), key=0, generations=2)
