"""The two papers' methods against their tables and pseudocode."""

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from support import TESTS

import jmoga
from jmoga._problem.compiled import compile_problem, evaluate
from jmoga._problem.population import Population

score = jax.jit(jmoga.Osyczka._score)


def rows(f):
    f = jnp.asarray(f, float)
    return Population(f, f, jnp.zeros(len(f)), jnp.zeros(len(f)), None)


def replay(algorithm, generations):
    """Feeds populations to the scan that `minimize` runs."""
    state, scores, states = algorithm.init(generations[0]), [], []
    for population in generations:
        state, new = score(algorithm, state, population)
        scores.append(new)
        states.append(state)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *scores), states


@pytest.fixture(scope="module")
def table():
    return np.genfromtxt(TESTS / "data/osyczka-worked-example.csv", delimiter=",", names=True)


WORKED = jmoga.Osyczka(10, constraints=jmoga.Penalty(100), starting_distance=20)


def test_worked_example_from_the_printed_objectives(table):
    phi = np.column_stack([table["phi1"], table["phi2"]])
    scores, states = replay(WORKED, [rows(phi[:10]), rows(phi[10:])])
    np.testing.assert_allclose(scores.z[1:], table["z"][1:], atol=0.006, rtol=0)
    np.testing.assert_allclose(scores.fitness, table["fitness"], atol=0.006, rtol=0)
    np.testing.assert_array_equal(scores.archive_size, table["archive_size"])
    np.testing.assert_allclose([s.distance for s in states], [21.976, 23.343], atol=0.006, rtol=0)


def test_worked_example_from_the_printed_variables(table):
    x, problem = np.column_stack([table["x1"], table["x2"]]), jmoga.problems.osyczka_example()
    generations = [
        jax.jit(evaluate)(compile_problem(problem, []), part) for part in (x[:10], x[10:])
    ]
    phi = np.concatenate([WORKED.constraints._compared(part)[0] for part in generations])
    np.testing.assert_allclose(phi, np.column_stack([table["phi1"], table["phi2"]]), rtol=0.005)
    fitness = replay(WORKED, generations)[0].fitness
    np.testing.assert_allclose(fitness, table["fitness"], atol=0.011, rtol=0)


@pytest.mark.parametrize("n_objectives", [1, 2, 4, 15])
def test_scan_equals_the_pseudocode(x64, n_objectives):
    random = np.random.default_rng(n_objectives)
    algorithm = jmoga.Osyczka(12, starting_distance=2.0, archive_size=50)
    for _ in range(15):
        # Powers of two make ties exact.
        f = 2.0 ** random.integers(0, 4, (4, 12, n_objectives)) * random.choice([-1, 1])
        f[:, 7] = f[:, 2]
        valid = random.random((4, 12)) < 0.85
        scores, states = replay(algorithm, list(map(Population.only, map(rows, f), valid)))
        steps = list(literal.distance_method([g[v] for g, v in zip(f, valid, strict=True)], 2.0))
        z, fitness, archives = zip(*steps, strict=True)
        np.testing.assert_allclose(scores.z[valid.ravel()], z, rtol=1e-12)
        np.testing.assert_allclose(scores.fitness[valid.ravel()], fitness, atol=1e-12)
        assert not scores.fitness[~valid.ravel()].any()
        assert scores.archive_size[valid.ravel()].tolist() == list(map(len, archives))
        members = jax.device_get(states[-1].population)
        kept = sorted(members.objectives[members.valid].tolist())
        assert kept == sorted(member.tolist() for member, _ in archives[-1])


def test_several_blocks_equal_one_candidate_at_a_time_under_feasible_first(x64):
    random, size = np.random.default_rng(0), 601
    algorithm = jmoga.Osyczka(size, starting_distance=2.0, constraints=jmoga.FeasibleFirst())
    for trial in range(4):
        f = 2.0 ** random.integers(0, 4, (size, 3)) if trial % 2 else 1 + random.random((size, 3))
        violation = (random.integers(0, 3, size) + np.linspace(3.9, 0, size) // 1) / 4
        population = Population(f, f, violation, violation, None)
        scores = replay(algorithm, [jax.device_put(population)])[0]
        expected = list(literal.distance_method_feasible_first(f, violation, 2.0))
        np.testing.assert_allclose(scores.fitness, expected, atol=1e-12)


def test_a_full_archive_drops_the_most_crowded_and_counts_it():
    first = np.array([1, 1.01, 9, 5, 5.2, 3])
    state = replay(jmoga.Osyczka(6, archive_size=4), [rows(np.c_[first, 10 - first])])[1][0]
    kept = np.sort(state.population.objectives[:, 0])
    assert state.dropped == 2
    np.testing.assert_allclose(kept, [1, 3, 5.1, 9], atol=0.11)
    assert kept[0] == 1


def test_fitness_tells_candidates_apart_after_thousands_of_generations_at_zero():
    algorithm = jmoga.Osyczka(10, archive_size=20)
    first = np.random.default_rng(0).random((3000, 10)) ** 8
    first[:, 0] = 0
    f = np.stack([first, 1 - first], axis=2)
    f[:, :, 1] *= np.linspace(2, 1, 3000)[:, None]  # every generation improves on the last

    def generation(state, f):
        state, scores = algorithm._score(state, rows(f))
        return state, scores.fitness

    fitness = jax.lax.scan(generation, algorithm.init(rows(f[0])), f)[1]
    assert np.all(np.isfinite(fitness))
    assert len(np.unique(fitness[-1])) >= 8


def test_fmoga_refills_four_times_at_random_and_then_by_clustering():
    """One point dominates all others, so every generation is short of 7."""
    run = jmoga.AskTell(jmoga.Real(0, 1), jmoga.FMOGA(8), key=0, generations=12)
    sizes = []
    while not run.done:
        sizes.append(len(run.ask()))
        level = np.arange(sizes[-1]) + 100 * len(sizes)
        run.tell(np.column_stack([level, level]))
    cycle = [8, 7] * 4 + [8]
    assert sizes == [8, *cycle, *cycle, 8]
    assert run.result().evaluations == sum(sizes)


@pytest.mark.parametrize("spread", [3, 1000])
def test_fmoga_survival_equals_the_pseudocode(spread):
    random, algorithm = np.random.default_rng(spread), jmoga.FMOGA(10)
    tell = jax.jit(lambda state, offspring: algorithm.tell(None, state, offspring))
    for _ in range(20):
        first = random.integers(0, 300, 20)
        f = np.c_[first, random.integers(0, spread, 20) - first].astype(np.float32)
        best = literal.dealer(f, range(20))
        rest = [row for row in range(20) if row not in best]
        short = len(best) < 10
        expected = best + literal.cluster(f, rest, 10 - len(best)) if short else None
        expected = expected or literal.cluster(f, best, 10)
        state = type(algorithm.init(rows(f)))(rows(f[:10]), jnp.int32(0), jnp.int32(4))
        survivors = tell(state, rows(f[10:])).population.objectives
        np.testing.assert_array_equal(survivors, f[sorted(expected)])
