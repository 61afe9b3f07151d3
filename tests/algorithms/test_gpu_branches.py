"""Whole searches through the branches that a GPU takes, on whatever device runs the tests."""

import jax
import numpy as np
import pytest
from scipy.spatial import KDTree
from support import SIZE, problem

import jmoga
from benchmarks.gpu.replay import Replay
from jmoga._engine.search import loop
from jmoga._engine.search.planning import make_plan
from jmoga._kernels import ranks


def both_ways(plan, generations):
    """Each generation from the same state, since one different rounding would part two runs.

    It yields the usual next members, those by a GPU's branches, and the host's reads.
    """
    run, one, replay = loop.start(plan), np.int32(1), Replay(loop.advance)
    replayed = jax.jit(replay)
    for _ in range(generations):
        (other, _), tally = replayed(plan, run, one)
        run = loop.advance(plan, run, one)[0]
        reads = replay.reads(np.asarray(tally)) - 1  # the run's last test
        yield run.state.population, other.state.population, reads


def share_in_common(*both):
    """Of either's points. Whether a copy of a member stays may hang on its objectives' last bit."""
    own, other = (np.asarray(each.x)[np.asarray(each.valid)] for each in both)
    return min(np.mean(KDTree(a).query(b)[0] < 1e-5) for a, b in ((own, other), (other, own)))


@pytest.mark.slow_beyond_default
def test_a_constrained_search_is_the_same_on_a_gpu(kind):
    plan = make_plan(problem(least_x0=0.3), kind(SIZE), 0)
    own, other, reads = zip(*both_ways(plan, 6), strict=True)
    assert np.median([*map(share_in_common, own, other)]) == 1
    if kind in (jmoga.IndicatorGA, jmoga.NSGA2, jmoga.NSGA3):
        assert max(reads) <= 6


@pytest.mark.parametrize(
    ("algorithm", "m"),
    [(jmoga.IndicatorGA(2100), 3), (jmoga.NSGA2(1100), 2), (jmoga.NSGA3(1100), 4)],
    ids=["strips", "sweep", "matrix"],
)
@pytest.mark.slow
def test_a_large_search_is_the_same_on_a_gpu_and_seldom_waits_for_the_host(algorithm, m):
    own, other, reads = zip(
        *both_ways(make_plan(jmoga.problems.dtlz2(m), algorithm, 0), 3), strict=True
    )
    assert min(map(share_in_common, own, other)) > 0.99
    assert max(reads) <= 12


def test_reads_are_counted_as_the_passes_are_made():
    chain = np.tile(np.arange(50, dtype=np.float32)[:, None], 2)
    replay = Replay(lambda f: ranks.front_numbers(f, np.ones(50, bool)))
    found, tally = jax.jit(replay)(chain)
    np.testing.assert_array_equal(found, np.arange(50))
    assert replay.reads(np.asarray(tally)) == 4  # after 4, 24, 44 and 64 fronts
