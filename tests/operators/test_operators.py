import dataclasses
import math

import jax
import jax.numpy as jnp
import literal
import moocore
import numpy as np
import pytest
from scipy import stats

import jmoga
from jmoga._algorithms import nsga3, spea2
from jmoga._algorithms.selection import mating
from jmoga._algorithms.variation import binary, real
from jmoga._core.random import Stream
from jmoga._core.struct import Struct
from jmoga._kernels import crowding, density, thinning, truncation
from jmoga._kernels.contributions import REFERENCE, hypervolume_worth
from jmoga._kernels.powers import power
from jmoga._kernels.sorting import shuffled
from jmoga._problem.compiled import outline
from jmoga._problem.domain import Domain
from jmoga._problem.layout import checked_space
from jmoga._problem.outputs import Outputs, to_population

STREAM, MANY = Stream.from_key(0).fold_in(0), 20_000
UNLIKELY = 1e-3


def domain(space):
    return Domain.of(checked_space(space, np.float32))


def test_jit_tells_apart_classes_with_the_same_fields():
    call = jax.jit(lambda struct: struct.value + struct.offset)
    for offset in range(200):
        namespace = {"__annotations__": {"value": float}, "offset": offset}
        assert call(type("Same", (Struct,), namespace)(0.0)) == offset


def test_settings_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        jmoga.NSGA2().population_size = 5


def test_random_numbers_are_uniform_and_independent():
    draws = [
        Stream.from_key(key).fold_in(generation).uniform(name, (MANY,))
        for key in (0, 1)
        for generation in (0, 1)
        for name in "ab"
    ]
    assert stats.kstest(np.ravel(draws), "uniform").pvalue > UNLIKELY
    series = np.concatenate([draws, np.roll(draws, 1, axis=1)])
    assert np.abs(np.corrcoef(series) - np.eye(16)).max() < 4.5 / math.sqrt(MANY)


@pytest.mark.parametrize("gray", [False, True])
def test_decoding_equals_the_formula(gray):
    box, codes = domain(jmoga.Real(2, 7)), np.arange(256)
    levels = []
    for code in codes:
        bits = np.array(list(f"{code:08b}"), int)
        levels.append((np.cumsum(bits) % 2 if gray else bits) @ 2 ** np.arange(7, -1, -1))
    x = binary.decode(box, jnp.asarray(codes)[:, None], 8, gray)
    np.testing.assert_allclose(x[:, 0], 2 + 5 * np.array(levels) / 255, rtol=1e-6)
    np.testing.assert_array_equal(binary.encode(box, x, 8, gray)[:, 0], codes)


def test_one_point_crossover_cuts_the_whole_string_anywhere():
    width, zeros = jnp.array([[3, 2, 4]]), jnp.zeros((MANY, 3), int)
    ones = zeros + (1 << width) - 1
    children = np.asarray(binary.one_point(STREAM, width, zeros, ones, jnp.arange(MANY), 0.8))
    strings, counts = np.unique(children @ [64, 16, 1], return_counts=True)
    assert strings.tolist() == [2**tail - 1 for tail in range(9)]
    assert stats.chisquare(counts, MANY * np.array([0.2] + [0.1] * 8)).pvalue > UNLIKELY


def test_each_bit_flips_at_the_rate():
    codes = binary.bit_flip(STREAM, jnp.array([[3]]), jnp.zeros((MANY, 1), int), 0.1, 8)
    chances = [0.1 ** code.bit_count() * 0.9 ** (3 - code.bit_count()) for code in range(8)]
    assert stats.chisquare(np.bincount(codes[:, 0]), MANY * np.array(chances)).pvalue > UNLIKELY


@pytest.mark.parametrize("exponent", [-21, -1, -1 / 21, 1 / 3, 1, 21, 5001])
def test_powers_are_as_exact_as_float32_allows(exponent):
    base = np.float32(np.r_[1, np.geomspace(1e-30, 1, 2000), np.linspace(0.01, 1, 2000)])
    base = base if exponent > 0 else np.r_[1 / base, np.float32(np.inf)]
    found, exact = jax.jit(power)(base, np.float32(exponent)), base.astype(float) ** exponent
    np.testing.assert_allclose(found[:4001], exact[:4001], rtol=1e-6, atol=1e-7)
    assert found[0] == 1
    assert 0 <= found[-1] <= (1 if exponent > 0 else 0.02)


def test_sbx_has_pymoos_distribution():
    from pymoo.operators.crossover.sbx import cross_sbx

    own, mate, half = np.full((MANY, 1), 0.05), np.full((MANY, 1), 0.6), np.full((MANY, 1), 0.5)
    ours = real.simulated_binary(
        STREAM, domain(jmoga.Real(0, 1)), *map(jnp.asarray, (own, mate)), jnp.arange(MANY), 1, 2.0
    )
    random = np.random.default_rng(0)
    theirs = cross_sbx(
        np.stack([own, mate]), np.zeros(1), np.ones(1), 4 * half, half, half, random_state=random
    )
    assert stats.ks_2samp(ours[:, 0], np.float32(theirs[0, :, 0])).pvalue > UNLIKELY


@pytest.mark.parametrize("rate", [0.7, 0.3])  # below a half, rows share their draws
def test_polynomial_mutation_has_pymoos_distribution(rate):
    from pymoo.operators.mutation.pm import mut_pm

    x, ones, random = np.full((MANY, 1), 0.1), np.ones(MANY), np.random.default_rng(0)
    ours = real.polynomial_mutation(STREAM, domain(jmoga.Real(0, 1)), jnp.asarray(x), rate, 5.0)
    theirs = mut_pm(x, np.zeros(1), np.ones(1), 5 * ones, rate * ones, False, random_state=random)
    assert stats.ks_2samp(ours[:, 0], np.float32(theirs[:, 0])).pvalue > UNLIKELY


def test_a_childs_variables_change_independently_wherever_its_row_lies():
    box, own = domain(jmoga.Real(0, 1, shape=5)), jnp.full((7, 5), 0.4)

    def changed(number):
        stream = STREAM.fold_in(number)
        crossed = real.simulated_binary(stream, box, own, own + 0.2, jnp.arange(7) // 2, 1, 20.0)
        mutated = real.polynomial_mutation(stream, box, own, 0.3, 20.0)
        return jnp.sum(crossed != own, axis=1), jnp.sum(mutated != own, axis=1)

    for counts, chance in zip(
        jax.jit(jax.vmap(changed))(jnp.arange(MANY)), (0.5, 0.3), strict=True
    ):
        expected = MANY * stats.binom(5, chance).pmf(range(6))
        for row in np.asarray(counts).T:
            assert stats.chisquare(np.bincount(row, minlength=6), expected).pvalue > UNLIKELY / 14


@pytest.mark.parametrize("encoding", [jmoga.RealCoded(), jmoga.BinaryCoded()])
def test_sampling_is_even_for_each_kind_of_variable(encoding):
    space = [jmoga.Integer(-1, 3), jmoga.Choice(list("abc")), jmoga.Real(1e-4, 1e4, log=True)]
    x = np.asarray(jax.jit(lambda box: encoding._sample(STREAM, box, MANY))(domain(space)))
    for column, values in ((0, [-1, 0, 1, 2, 3]), (1, [0, 1, 2])):
        seen, counts = np.unique(x[:, column], return_counts=True)
        assert seen.tolist() == values
        assert stats.chisquare(counts).pvalue > UNLIKELY
    assert stats.kstest(np.log10(x[:, 2]), stats.uniform(-4, 8).cdf).pvalue > UNLIKELY


@pytest.mark.parametrize(
    ("fitness", "chances"), [([1, 0, 3, 4], [1, 0, 3, 4]), ([0, 0, 0, 0], [2, 2, 2, 2])]
)
def test_roulette(fitness, chances):
    counts = np.bincount(mating.roulette(STREAM, MANY, jnp.array(fitness, float)))
    np.testing.assert_allclose(counts / MANY, np.array(chances) / 8, rtol=0.06)


def test_a_long_shuffle_is_a_permutation_that_parts_neighbours():
    size = 700
    orders = np.asarray(jax.jit(jax.vmap(shuffled))(STREAM.bits("rows", (3000, size))))
    np.testing.assert_array_equal(np.sort(orders), np.broadcast_to(np.arange(size), orders.shape))
    for values in (orders[:, 0], orders[:, -1], (orders[:, 1] - orders[:, 0]) % size):
        assert stats.chisquare(np.bincount(values * 10 // size)).pvalue > UNLIKELY


def test_tournaments_prefer_feasible_then_dominating_rows():
    f, violation = jnp.array([[1.0, 1], [2, 2], [0, 0], [0, 0]]), jnp.array([0, 0, 0.5, jnp.inf])
    counts = np.bincount(mating.dominance_tournament(STREAM, MANY, f, violation))
    assert stats.chisquare(counts, MANY * np.array([5, 3, 1]) / 9).pvalue > UNLIKELY


def test_crowding_distance_equals_pymoos():
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

    f = np.random.default_rng(0).random((60, 3), np.float32)
    ranks = moocore.pareto_rank(f)
    places = np.int32([np.argsort(np.lexsort((column, ranks))) for column in f.T])
    ours = np.asarray(jax.jit(crowding.crowding_distance, static_argnums=3)(f, places, ranks, 60))
    for front in (ranks == rank for rank in range(3)):
        np.testing.assert_allclose(ours[front], 3 * calc_crowding_distance(f[front]), rtol=1e-5)


@pytest.mark.parametrize(
    ("size", "m", "feasible"),
    [(60, 3, 5), (60, 3, 45), (700, 2, 600), (700, 3, 300), (700, 4, 600)],
)
def test_nsga2_survivors_are_in_order_of_front_crowding_and_violation(size, m, feasible):
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

    random = np.random.default_rng(0)
    f, violation = random.random((size, m), np.float32), 1 + random.random(size, np.float32)
    violation[:feasible] = 0
    ranks, spread = np.full(size, size), np.zeros(size)
    ranks[:feasible] = moocore.pareto_rank(f[:feasible])
    for front in (ranks == rank for rank in set(ranks[:feasible])):
        spread[front] = calc_crowding_distance(f[front])
    order = jax.jit(crowding.best_first, static_argnums=2)(f, violation, size // 2)
    np.testing.assert_array_equal(
        order[: size // 2], np.lexsort((-spread, ranks, violation))[: size // 2]
    )


def test_a_failed_row_comes_last_whatever_its_objectives():
    f, problem = jnp.array([[0.0, 0], [2, 2], [3, 3]]), outline(jmoga.problems.zdt1())
    evaluation = Outputs(f, jnp.array([[jnp.nan], [0.5], [0]]), jnp.zeros((3, 0)), None)
    compared = jmoga.FeasibleFirst()._compared(jax.jit(to_population)(problem, f, evaluation))
    assert jax.jit(crowding.best_first, static_argnums=2)(*compared, 3).tolist() == [2, 1, 0]


def test_spea2_equals_the_pseudocode():
    random = np.random.default_rng(0)

    @jax.jit
    def parts(f, mask):
        kept = truncation.truncate(f.T, mask, 8)
        return spea2.raw_fitness(f, mask), density.kth_neighbor(f.T, mask, 5), kept

    for levels in [3, 8, 500] * 8:
        f, mask = random.integers(0, levels, (40, 3)).astype(np.float32), random.random(40) < 0.8
        raw, sparseness, kept = jax.device_get(parts(f, mask))
        rows = np.flatnonzero(mask)
        assert raw[rows].tolist() == literal.spea2_raw_fitness(f, rows)
        fifth = np.sort(literal.squared_distances(f[rows]), axis=1)[:, 5]
        np.testing.assert_array_equal(sparseness[rows].view(np.float32), fifth)
        assert np.flatnonzero(kept).tolist() == literal.spea2_truncation(f, rows, 8)


@pytest.mark.slow
def test_the_kth_neighbor_among_many_rows_equals_a_full_sort():
    random, size, k = np.random.default_rng(0), density.SHORTLIST_ABOVE + 70, 33
    search = jax.jit(density.kth_neighbor, static_argnums=2)
    # The last cloud puts each row's neighbours in its own group, which a shortlist misses.
    clumps = 60 * (np.arange(size) % math.ceil(size / 32))[:, None]
    for levels, offset in [(3, 0), (20, 0), (1000, 0), (30, clumps)]:
        for share in [1, 0.5, 0.04, 0.01]:
            f = (random.integers(0, levels, (size, 2)) + offset).astype(np.float32)
            mask = random.random(size) < share
            gaps = np.where(mask, ((f[:, None] - f) ** 2).sum(axis=2), np.inf)
            found = np.asarray(search(f.T, mask, k)).view(np.float32)
            np.testing.assert_array_equal(found[mask], np.sort(gaps, axis=1)[mask, k])


def test_nsga3_niching_draws_like_the_pseudocode():
    random, trials = np.random.default_rng(0), 3000
    niche, distance, inside = random.integers(0, 6, 24), random.random(24), np.arange(24) < 6

    def chosen(trial):
        stream = STREAM.fold_in(trial)
        levels = nsga3.niche_levels(stream, jnp.asarray(niche), distance, inside, ~inside, 6)
        return 6 + jnp.lexsort((stream.uniform("tie", (18,)), levels[6:]))[:9]

    ours = jax.jit(jax.vmap(chosen))(jnp.arange(trials))
    theirs = [
        literal.nsga3_niching(random, niche, distance, inside, range(6, 24), 9)
        for _ in range(trials)
    ]
    ours, theirs = (np.bincount(np.ravel(rows), minlength=24) / trials for rows in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, atol=4 * math.sqrt(0.5 / trials))
    np.testing.assert_array_equal(ours == 1, theirs == 1)


def sphere(n_objectives, size=70):
    f = np.abs(np.random.default_rng(n_objectives).normal(size=(size, n_objectives)))
    return np.float32(f / np.linalg.norm(f, axis=1, keepdims=True))


def outer_box(point, front):
    """It reaches, on each axis, to the next point that is better on all the others."""
    walls = ((front < point).sum(axis=1, keepdims=True) == len(point) - 1) & (front > point)
    return np.prod(np.where(walls, front, REFERENCE).min(axis=0) - point)


@pytest.mark.parametrize("n_objectives", [2, 3, 5])
@pytest.mark.parametrize("convex", [False, True])
def test_contributions_follow_moocores(n_objectives, convex):
    f, alive = np.abs(np.float32(convex) - sphere(n_objectives)), np.arange(70) % 7 > 0
    value = jax.jit(lambda points, alive: hypervolume_worth(points, alive)(alive)[0])(f.T, alive)
    exact = moocore.hv_contributions(f[alive], ref=REFERENCE)
    ratio = np.asarray(value)[alive] / exact
    if n_objectives == 2:
        np.testing.assert_allclose(ratio, 1, rtol=1e-4)
    elif n_objectives == 3:
        assert ratio.min() > 0.999
        assert np.mean(ratio < 1.001) > 0.4
    else:
        outer = np.array([outer_box(point, f[alive]) for point in f[alive]])
        inner = (np.asarray(value)[alive] / outer**0.4) ** (1 / 0.6)
        assert 0 < np.min(inner / exact) <= np.max(inner / exact) < 1.001
        assert np.std(np.log(ratio)) < 0.6 * np.std(np.log(exact))


def test_dropping_in_rounds_equals_dropping_one_at_a_time():
    f, rows = sphere(2), list(range(70))
    while len(rows) > 20:
        del rows[moocore.hv_contributions(f[rows], ref=REFERENCE).argmin()]
    kept = jax.jit(
        lambda p: thinning.drop_least(hypervolume_worth(p, None), np.ones(70, bool), 20)[0]
    )(f.T)
    assert np.flatnonzero(kept).tolist() == rows


@pytest.mark.parametrize("n_objectives", [2, 3, 8, 30])
@pytest.mark.parametrize("size", [2, 25, 100, 601])
def test_directions_for_any_size(n_objectives, size):
    directions = jmoga.reference_directions(n_objectives, size)
    assert len(np.unique(directions.round(6), axis=0)) == size
    assert directions.min() >= 0
    np.testing.assert_allclose(directions.sum(axis=1), np.ones(size))
    if size <= 100:
        assert literal.diversity(directions) < 0.25


def test_the_lattice_equals_pymoos():
    from pymoo.util.ref_dirs import get_reference_directions

    theirs = np.unique(get_reference_directions("das-dennis", 3, n_partitions=12).round(9), axis=0)
    for ours in (jmoga.reference_directions(3, divisions=12), jmoga.reference_directions(3, 91)):
        np.testing.assert_allclose(np.unique(ours.round(9), axis=0), theirs)
