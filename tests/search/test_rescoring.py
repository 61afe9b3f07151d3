"""A `Search` whose function changes."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import SIZE

import jmoga

SPACE = jmoga.Real(-5, 5, shape=6)


def bowls(x, optimum):
    return jnp.stack([jnp.sum((x - optimum) ** 2, -1), jnp.sum((x - optimum - 0.4) ** 2, -1)], -1)


def runner(search, scores=bowls):
    @jax.jit
    def run(state, optimum, generations):
        def generation(_, state):
            x = search.ask(state)
            return search.tell(state, x, scores(x, optimum))

        return jax.lax.fori_loop(0, generations, generation, state)

    return run


@pytest.mark.slow_beyond_default
def test_no_old_score_stays_anywhere(kind):
    def scores(x, offset):
        """Old values are above 1,000, and new ones below 400."""
        return jmoga.Evaluation(bowls(x, 0.0) + offset, le_zero=x[:, 0] - 9, aux=x[:, 0] + offset)

    example = jmoga.Evaluation([0.0, 0.0], le_zero=0.0, aux=0.0)
    options = {"archive": 10, "initial": np.zeros(6), "stall": 50, "tolerance": 1e-9}
    search = jmoga.Search(SPACE, kind(SIZE), outputs=example, **options)
    old = runner(search, scores)(search.init(0), 1e4, 22)
    members = search.members(old)
    new = search.rescore(old, scores(members, 0.0))
    for path, leaf in jax.tree.leaves_with_path(new.run):
        if leaf.dtype.kind == "f":
            assert not np.any((np.abs(leaf) > 9e3) & (np.abs(leaf) < 1e5)), path
    before, after = search.result(old), search.result(new)
    assert (after.generations, after.evaluations) == (before.generations, before.evaluations)
    front, everything = after.front(), np.asarray(bowls(members, 0.0))
    np.testing.assert_allclose(front.objectives, bowls(front.x, 0.0), rtol=1e-5)
    np.testing.assert_allclose(front.objectives.min(axis=0), everything.min(axis=0), rtol=1e-5)


@pytest.fixture(scope="module")
def converged():
    search = jmoga.Search(SPACE, outputs=jnp.zeros(2), generations=1000, tolerance=1e-3)
    run = runner(search)
    return search, run, run(search.init(0), -2.0, 300)


def test_the_search_follows_a_jump_although_it_had_converged(converged):
    search, run, state = converged
    assert search.result(state).status == "converged"
    state = search.rescore(state, bowls(search.members(state), 2.5))
    assert not search.done(state)
    followed, fresh = (
        moocore.hypervolume(search.result(run(each, 2.5, 50)).front().objectives, ref=1.1)
        for each in (state, search.init(1))
    )
    assert followed > 0.95 * fresh > 0.9


def test_only_an_unusual_change_scatters_the_candidates(converged):
    search, run, state = converged

    def spread_after(state, optimum):
        state = search.rescore(state, bowls(search.members(state), optimum))
        return state, np.median(np.abs(search.ask(state) + 1.8))

    assert spread_after(state, -2.001)[1] < 0.2
    state, spread = spread_after(state, -2.3)
    assert spread > 0.5
    state = run(state, -2.3, 1)
    assert spread_after(state, -2.0)[1] < 0.6 * spread, "such changes have become usual"


def test_failed_members_go_and_wrong_outputs_are_refused(converged):
    search, _, state = converged
    members = search.members(state)
    failing = search.rescore(state, bowls(members, -2.0).at[:30].set(jnp.nan))
    assert len(search.result(failing).population()) == 70
    assert np.all(np.abs(search.members(failing) + 1.8) < 0.5), "empty places repeat a member"
    with pytest.raises(ValueError, match="must have 100 rows"):
        search.rescore(state, jnp.zeros((99, 2)))


@pytest.mark.slow
def test_means_under_noise_begin_again():
    problem = jmoga.Problem(lambda x, key: bowls(x, 0.0), SPACE, stochastic=True)
    search = jmoga.Search(problem, jmoga.NSGA2(SIZE))
    run = runner(search)
    state = run(search.init(0), 0.0, 10)
    state = search.rescore(state, bowls(search.members(state), 1.0))
    assert set(search.result(state).front().samples) == {1}
    front = search.result(run(state, 1.0, 3)).front()
    np.testing.assert_allclose(front.objectives, bowls(front.x, 1.0), rtol=1e-5)


@pytest.mark.parametrize("narrow", [jnp.bfloat16, jnp.float16])
@pytest.mark.parametrize("widened_again", [False, True])
def test_a_candidate_that_is_rounded_past_a_bound_has_not_failed(narrow, widened_again):
    search = jmoga.Search(jmoga.Real(0.1, 0.3), jmoga.NSGA2(4), outputs=jnp.zeros(2))
    x = jnp.array([0.1, 0.3, 0.2, 0.31]).astype(narrow)
    assert float(x[1]) > 0.30001
    x = x.astype(jnp.float32) if widened_again else x
    result = search.result(search.tell(search.init(0), x, (x, -x)))
    assert result.failures == 1
    assert 0.1 <= result.front().x.min() < result.front().x.max() <= 0.3
