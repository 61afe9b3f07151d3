"""The loop in the user's hands, derivatives through a run, and the user's own parts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoga
from jmoga import operators

SPACE = {"at": jmoga.Real(0, 0.1), "gear": jmoga.Choice([1.0, 4.0])}
SMALL = jmoga.NSGA2(8)


def test_a_bare_space_takes_altered_candidates_and_fails_illegal_ones():
    example = jmoga.Evaluation([0.0, 0.0], aux=0.0)
    search = jmoga.Search(SPACE, SMALL, outputs=example, initial={"at": 0.05, "gear": 4})
    state = search.init(0)
    assert search.ask(state)["at"][0] == np.float32(0.05)
    x = {
        "at": jnp.array([0, 0.02, 0.05, 0.1, 0.2, jnp.nan, 0.03, 0.04]),
        "gear": jnp.array([1.0] * 7 + [2]),
    }
    result = search.result(
        search.tell(state, x, jmoga.Evaluation([x["at"], -x["at"]], aux=x["gear"]))
    )
    np.testing.assert_allclose(result.front().x["at"], [0, 0.02, 0.03, 0.05, 0.1])
    assert (result.failures, result.status) == (3, "running")
    with pytest.raises(ValueError, match="must have the shapes"):
        search.tell(state, x, (x["at"], x["at"]))
    with pytest.raises(ValueError, match="pass an example"):
        jmoga.Search(SPACE)


def test_the_gradient_of_the_fronts_hypervolume():
    def volume(s):
        problem = jmoga.Problem(lambda x, s: [x**2, (x - s) ** 2], jmoga.Real(-1, 3), params=s)
        result = jmoga.minimize(problem, jmoga.NSGA2(60), key=0, generations=30)
        return jmoga.indicators.hypervolume(result, jnp.array([5.0, 5]))

    slope = jax.jit(jax.vmap(jax.grad(volume)))(jnp.array([1.0, 2]))
    np.testing.assert_allclose(slope, [-2 / 3, -16 / 3], rtol=0.1)


def test_slopes_reach_a_closure_aux_and_violation_but_not_x():
    def run(s):
        def cost(x):
            f = x[:, 0] * s, jnp.sqrt(x[:, 0] * 2.0)
            return jmoga.Evaluation(f, le_zero=s + 0 * f[0], aux=(3 * f[0], x.astype(int)))

        problem = jmoga.Problem(cost, jmoga.Real(0, 1, shape=1), vectorized=True)
        result = jmoga.minimize(problem, SMALL, key=0, generations=1, initial=[0.0], archive=3)
        return result.x[:8, 0], result.objectives[:8], result.violation[:8], result.aux[0][:8]

    (x, *_), slopes = jax.jvp(run, (2.0,), (1.0,))
    expected = 0 * x, np.c_[x, 0 * x], 1 + 0 * x, 3 * x
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6), slopes, expected)


class Careless(jmoga.Algorithm):
    repeats: int = 2
    spread: float = 9

    def ask(self, step, state):
        parents = operators.tournament(step.key, state.population, self.population_size)
        x = self.breed(step, state.population.x, parents)
        for key in jax.random.split(step.key, self.repeats):
            x += self.spread * jax.random.normal(key, x.shape)
        return x.at[0].set(jnp.nan)

    def tell(self, step, state, offspring):
        return state.replace(population=offspring)


def test_a_careless_algorithm_reports_only_legal_points():
    problem = jmoga.Problem(lambda x: [x["at"], x["gear"]], SPACE)
    batch = jmoga.minimize_batch(
        problem, Careless(8), key=0, runs=1, grid={"spread": [1, 9]}, generations=5
    )
    assert set(np.ravel(batch.x["gear"]).tolist()) == {1, 4}
    assert 0 == batch.x["at"].min() < batch.x["at"].max() <= 0.1
    assert batch.algorithm == "Careless"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"ask": lambda self, step, state: state.population.x[:3]},
            r"population_size flat rows, \(8, 3\)",
        ),
        ({"tell": lambda self, step, state, offspring: offspring}, "state.replace"),
        ({"init": lambda self, template: template}, "operators.State"),
    ],
)
def test_mistakes_in_an_algorithm_are_named(parts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jmoga.minimize(jmoga.problems.zdt1(3), type("Mine", (Careless,), parts)(8), key=0)


def test_tournaments_pass_over_empty_rows():
    zeros = jnp.zeros(4)
    rows = operators.Population(zeros[:, None], jnp.zeros((4, 2)), zeros, zeros, None)
    winners = operators.tournament(
        jax.random.key(0), rows.only(jnp.arange(4) % 2 == 1), 4000, -jnp.arange(4)
    )
    np.testing.assert_allclose(np.bincount(winners) / 4000, [0, 0.25, 0, 0.75], atol=0.03)


def test_own_operators_get_candidates_and_their_children_are_made_legal():
    def crossover(key, a, b):
        return {"at": a["at"] + b["at"] + 1, "gear": b["gear"]}

    def mutation(key, x):
        return x | {"gear": 3 + jax.random.uniform(key)}

    encoding = jmoga.RealCoded(crossover=crossover, mutation=mutation, crossover_rate=1)
    run = jmoga.AskTell(SPACE, jmoga.IndicatorGA(8, encoding=encoding), key=0)
    run.tell(np.ones((len(run.ask()["at"]), 2)))
    assert (run.ask()["at"][0], run.ask()["gear"][0]) == (0.1, 4)
