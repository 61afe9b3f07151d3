import re

import jax
import jax.numpy as jnp
import literal
import moocore
import numpy as np
import pytest

from jmoga import pareto
from jmoga._kernels import dominance, pairs, regression, sorting, strips, sweeps
from jmoga._kernels import ranks as _ranks


def samples(size, n_objectives, count=12):
    """Seeded inputs with ties, duplicates and masks. Whole numbers keep float32 distances exact."""
    random = np.random.default_rng([size, n_objectives])
    for index in range(count):
        f = random.integers(-2, (2, 6, 300)[index % 3], (size, n_objectives))
        if index % 2:  # correlated objectives give many fronts
            f += random.integers(0, 200, (size, 1))
        f[random.integers(size, size=size // 5)] = f[random.integers(size, size=size // 5)]
        yield f.astype(np.float32), random.random(size) < (1, 0.7, 0.9, 0.1)[index % 4]


def moocore_ranks(f, mask):
    ranks = np.full(len(f), len(f))
    wide = np.column_stack([f, f[:, 0]])  # moocore needs two columns
    ranks[mask] = moocore.pareto_rank(wide[mask]) if mask.any() else 0
    return ranks


@pytest.mark.parametrize("n_objectives", [1, 2, 3, 7, 15])
def test_kernels_equal_the_pseudocode(n_objectives):
    for f, mask in samples(40, n_objectives):
        matrix = np.array([[literal.dominates(a, b) for b in f] for a in f]) & np.outer(mask, mask)
        np.testing.assert_array_equal(pareto.dominance_matrix(f, mask), matrix)
        best = literal.dealer(f, np.flatnonzero(mask))
        assert np.flatnonzero(mask & ~matrix.any(axis=0)).tolist() == best
        assert np.flatnonzero(pareto.dealer(f, mask)).tolist() == best
        assert np.flatnonzero(pareto.non_dominated(f, mask)).tolist() == best
        np.testing.assert_array_equal(pareto.ranks(f, mask), moocore_ranks(f, mask))


@pytest.mark.parametrize(
    ("size", "n_objectives"), [(600, 2), (2500, 2), (2500, 3), (2500, 10), (33_000, 3)]
)
@pytest.mark.slow
def test_large_inputs_equal_moocore(size, n_objectives):
    for f, mask in samples(size, n_objectives, 6 if size < 10_000 else 2):
        ranks = moocore_ranks(f, mask)
        np.testing.assert_array_equal(pareto.ranks(f, mask), ranks)
        np.testing.assert_array_equal(pareto.non_dominated(f, mask), ranks == 0)


@pytest.mark.parametrize(("size", "n_objectives"), [(41, 3), (2047, 16), (2048, 17)])
def test_ranks_from_competition_ranks_equal_moocore_up_to_and_beyond_16_bits(size, n_objectives):
    @jax.jit
    def ranks(f, mask):
        return _ranks.front_numbers_given(jax.vmap(sorting.competition_ranks)(f.T), mask, size)

    for f, mask in samples(size, n_objectives, 4):
        np.testing.assert_array_equal(ranks(f, mask), moocore_ranks(f, mask))


@pytest.mark.slow
def test_blocks_equal_moocore_beyond_16_bits():
    f, mask = next(samples(33_000, 3))
    f = f + np.random.default_rng(0).integers(0, 300, f.shape).astype(np.float32)
    ranks = moocore_ranks(f, mask)
    np.testing.assert_array_equal(jax.jit(_ranks.by_blocks)(f, mask), ranks)
    front = jax.jit(dominance.by_dealing_blocks, static_argnums=2)(f, mask, False)
    np.testing.assert_array_equal(front, ranks == 0)


def by_fronts(f, mask, distinct):
    def method(second, _, active):
        return sweeps.two_by_fronts(second, active, len(f))

    return jnp.where(mask, sweeps.swept(method, f, mask, distinct, None), len(f))


@pytest.mark.parametrize(("on_gpu", "n_objectives"), [(by_fronts, 2), (_ranks.by_blocks, 3)])
def test_the_cpu_and_gpu_paths_agree(on_gpu, n_objectives):
    @jax.jit
    def both(f, mask):
        return [
            (_ranks.front_numbers(f, mask, distinct=distinct), on_gpu(f, mask, distinct))
            for distinct in (False, True)
        ]

    for f, mask in samples(700, n_objectives, 6):
        ranks, distinct = both(f, mask)
        np.testing.assert_array_equal(ranks, [moocore_ranks(f, mask)] * 2)
        first_copies = np.zeros(len(f), bool)
        first_copies[np.flatnonzero(mask)[np.unique(f[mask], axis=0, return_index=True)[1]]] = True
        np.testing.assert_array_equal(distinct[0] == 0, (ranks[0] == 0) & first_copies)
        np.testing.assert_array_equal(*distinct)


@pytest.mark.parametrize("n_objectives", [2, 3])
def test_sweeps_under_vmap_take_chains_extreme_values_and_float64(x64, n_objectives):
    random = np.random.default_rng(0)
    chain = np.tile(random.permutation(1100)[:, None], n_objectives) * 1e-12 + 1
    extreme = random.choice([-np.inf, -1e300, -0.0, 0.0, 1e-300, np.inf], chain.shape)
    front = random.dirichlet(np.ones(n_objectives), len(chain))
    f, mask = np.stack([chain, extreme, front]), np.ones(len(chain), bool)
    expected = [moocore_ranks(np.clip(each, -1e305, 1e305) + 0.0, mask) for each in f]
    np.testing.assert_array_equal(jax.vmap(pareto.ranks)(f), expected)


@pytest.mark.parametrize("size", [700, 100_000])
@pytest.mark.parametrize(("n_objectives", "wide"), [(2, False), (2, True), (3, False)])
def test_a_sweep_compiles_to_one_native_loop(n_objectives, wide, size):
    """Otherwise it is ten times slower, or copies its whole table at every row."""

    def sweep(keys):
        if n_objectives == 2:
            return sweeps.two_stepwise(keys, keys > 0)
        return sweeps._some_fronts(keys, keys + 1, 70)

    with jax.enable_x64(wide):
        keys = jax.ShapeDtypeStruct((size,), np.int64 if wide else np.int32)
        text = jax.jit(sweep).lower(keys).compile().as_text()
    loops, entry = text.split("ENTRY")
    if jax.default_backend() == "cpu":
        assert " while(" not in entry
        assert not re.search(r"\[\d{3,}\]\S* copy\(", loops)


@pytest.mark.parametrize("size", [1, 33, 640, 641, 5000])
def test_orders_are_numpys_stable_ones(size):
    @jax.jit
    def found(major, values):
        fields = sorting._fields(values)
        lexical = sorting.lexical_order(major, values, 7)
        return (
            sorting.order(values),
            sorting.by_sorts(fields, None),
            lexical,
            sorting.competition_ranks(values),
        )

    random = np.random.default_rng(size)
    pool = np.float32([-np.inf, -0.0, 0.0, np.inf, 1, 1 + 2**-23, *random.normal(size=size // 2)])
    major, values = random.integers(0, 7, size), random.choice(pool, size)
    stable, below = np.argsort(values, kind="stable"), np.searchsorted(np.sort(values), values)
    np.testing.assert_array_equal(
        found(major, values), [stable, stable, np.lexsort((values, major)), below]
    )


@pytest.mark.parametrize(
    ("n_objectives", "core"),
    [(1, "closest"), (3, "closest"), (15, "closest"), (2, "medoid"), (15, "medoid")],
)
def test_clustering_equals_the_pseudocode(n_objectives, core):
    for index, (f, mask) in enumerate(samples(40, n_objectives, 36)):
        size = (1, 5, 13, 30, 45)[index % 5]
        expected = literal.cluster(f, np.flatnonzero(mask), size, core == "medoid")
        assert np.flatnonzero(pareto.cluster(f, size, mask, core=core)).tolist() == expected


@pytest.mark.parametrize("unroll", [False, True])
def test_the_cpu_and_gpu_searches_equal_numpys(unroll):
    ordered, values = np.sort(np.random.default_rng(0).integers(0, 20, 32)), np.arange(-1, 22)
    found = jax.jit(lambda *arrays: sorting.bisect(*arrays, unroll=unroll))(ordered, values)
    np.testing.assert_array_equal(found, np.searchsorted(ordered, values))


@pytest.mark.parametrize("elements", [pairs.CPU_TILE, pairs.GPU_TILE])
def test_the_cpu_and_gpu_tiles_cover_every_target(elements):
    targets = jnp.arange(2002).reshape(2, 1001)
    sums = pairs.tiled(elements, lambda part: part[0] + part[1], 2**16, targets)
    np.testing.assert_array_equal(sums, np.sum(targets, axis=0))


def test_clustering_more_rows_than_one_round_refreshes():
    f = np.random.default_rng(0).integers(0, 2000, (300, 2)).astype(np.float32)
    assert np.flatnonzero(pareto.cluster(f, 20)).tolist() == literal.cluster(f, range(300), 20)


def test_normalized_clustering_ignores_units():
    f = np.random.default_rng(0).random((40, 3), np.float32)
    scaled = f * np.float32([[1, 1024, 2**-20]])
    np.testing.assert_array_equal(*(pareto.cluster(g, 9, normalize=True) for g in (f, scaled)))
    assert np.any(pareto.cluster(f, 9) != pareto.cluster(scaled, 9))


def test_kernels_under_jit_and_vmap():
    def kernels(f, mask):
        simple = (pareto.dominance_matrix, pareto.non_dominated, pareto.dealer, pareto.ranks)
        return *(kernel(f, mask) for kernel in simple), pareto.cluster(f, jnp.int32(5), mask)

    inputs = list(samples(40, 3))
    batched = jax.jit(jax.vmap(kernels))(*map(np.stack, zip(*inputs, strict=True)))
    for lane, arguments in enumerate(inputs):
        for together, alone in zip(batched, kernels(*arguments), strict=True):
            np.testing.assert_array_equal(together[lane], alone)


def test_rows_one_rounding_step_apart_are_told_apart():
    random = np.random.default_rng(0)
    bits = np.float32([-3e38, -1, 1e-30, 1, 3e38, 7, 7]).view(np.int32)
    f = (bits + random.choice(np.int32([0, 0, 0, 1, 256]), (40, 7))).view(np.float32)
    np.testing.assert_array_equal(pareto.ranks(f, np.ones(40, bool)), moocore.pareto_rank(f))


@pytest.mark.parametrize("size", [50, 3000, 70_000])
def test_lexical_order_equals_numpys(size):
    major, minor = np.random.default_rng(0).integers(0, [[size + 1], [9]], (2, size))
    order = jax.jit(sorting.lexical_order)(major, np.float32(minor - 4))
    np.testing.assert_array_equal(order, np.lexsort((minor, major)))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "float16", "int32", "uint32", "float64"])
def test_every_bit_of_a_key_counts(dtype, x64):
    size = np.dtype(dtype).itemsize
    parts = np.random.default_rng(0).choice(np.uint8([8, 9, 64, 136, 137]), (300, size))
    keys = parts.view(dtype)[:, 0]  # no NaN, and no subnormal, which XLA takes for 0
    np.testing.assert_array_equal(jax.jit(sorting.order)(keys), np.argsort(keys, kind="stable"))


def test_nearest_neighbours_across_several_tiles():
    random = np.random.default_rng(0)
    f, mask = random.integers(0, 40, (1501, 3)).astype(np.float32), random.random(1501) < 0.8
    squared = np.where(
        mask[:, None] & ~np.eye(1501, dtype=bool), literal.squared_distances(f), np.inf
    )
    arguments = (f.T, mask, f.T, np.arange(1501, dtype=np.int32))
    gap, index = jax.jit(pairs.nearest)(*arguments)
    np.testing.assert_array_equal(index, squared.argmin(axis=0))
    np.testing.assert_array_equal(gap, squared.min(axis=0))
    np.testing.assert_array_equal(jax.jit(pairs.least)(*arguments), gap)


def test_equal_rows_share_a_rank():
    assert pareto.ranks([(1, 2), (1, 3), (1, 2), (2, 1)]).tolist() == [0, 1, 0, 0]


def test_nan_takes_no_part_and_infinity_is_a_value():
    f = np.array([[3, 1], [2, 2], [1, np.inf], [np.nan, -9]])
    assert pareto.ranks(f).tolist() == [0, 0, 0, 4]
    assert pareto.cluster(f, 2).tolist() == [True, False, True, False]


def test_no_rows():
    for kernel in (pareto.non_dominated, pareto.dealer, pareto.ranks):
        assert kernel(np.zeros((0, 3))).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pareto.ranks(np.zeros(3)), r"shape \(points, objectives\)"),
        (lambda: pareto.dealer(np.zeros((3, 2)), [0, 1, 2]), "one boolean for each"),
        (lambda: pareto.cluster(np.zeros((3, 2)), 2, core="mean"), "core must be one of"),
        (lambda: pareto.dominance_matrix(np.zeros((5_000_000, 2))), "limit of"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("offset", [1e8, 2**62, 1e300])
def test_numpy_input_keeps_its_precision(offset):
    f = np.array([[offset, 2], [offset + 1 if offset < 1e300 else 2 * offset, 1]])
    assert pareto.ranks(f).tolist() == jax.jit(lambda: pareto.ranks(f))().tolist() == [0, 0]
    assert pareto.non_dominated(f).all()
    assert pareto.dealer(f).all()
    assert not pareto.dominance_matrix(f).any()
    assert pareto.cluster(1e9 + np.array([[0.0], [5], [6]]), 2).tolist() == [True, True, False]


@pytest.mark.parametrize("metric", [pairs.squared_distance, pairs.squared_shortfall])
def test_the_nearest_source_is_the_first_of_equals_and_never_a_masked_one(metric):
    points = np.random.default_rng(0).integers(0, 5, (3, 70)).astype(np.float32)
    mask, own = np.arange(70) % 3 > 0, np.arange(70, dtype=np.int32)
    find = jax.jit(lambda mask: pairs.nearest(points, mask, points, own, metric))
    table = np.where(
        mask[:, None] & (own[:, None] != own), metric(points[..., None], points[:, None]), np.inf
    )
    np.testing.assert_array_equal(find(mask), [table.min(axis=0), table.argmin(axis=0)])
    assert find(own == 5)[0][5] == np.inf


def test_strips_find_nearly_every_nearest_neighbour():
    draws = np.random.default_rng(0)
    points = np.abs(draws.normal(size=(3, 3000))).astype(np.float32)
    points /= np.linalg.norm(points, axis=0)
    mask = draws.random(3000) < 0.8
    alive = mask & (draws.random(3000) < 0.7)
    value, (rival,) = jax.jit(lambda p: strips.strip_worth(p, mask)(alive))(points)
    table = np.sum(np.maximum(points[..., None] - points[:, None], 0) ** 2, axis=0)
    table[~alive] = table[np.diag_indices(3000)] = np.inf
    value, rival = np.asarray(value)[alive], np.asarray(rival)[alive]
    np.testing.assert_allclose(value, table[rival, alive], rtol=1e-4)
    assert np.mean(rival == table.argmin(axis=0)[alive]) > 0.95


def test_a_small_system_is_solved_whatever_its_pivots():
    for size in (3, 7):
        matrix = np.random.default_rng(size).normal(size=(size, size)).astype(np.float32)
        matrix[np.diag_indices(size)] = 0
        wanted = np.arange(size, dtype=np.float32)
        found = jax.jit(regression.solve_small)(matrix, wanted)
        np.testing.assert_allclose(found, np.linalg.solve(matrix, wanted), rtol=1e-3)
