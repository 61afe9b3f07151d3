"""Stopping, history, archives, signs and start points: what the driver does for all algorithms."""

import functools
import signal
import threading

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import SIZE, assert_same, problem, solve, troubled

import jmoga
from jmoga._engine.plan.options import RunOptions
from jmoga._engine.search import loop
from jmoga._engine.search.planning import make_plan
from jmoga._engine.search.threads import is_small

run = functools.partial(jmoga.minimize, problem(), jmoga.NSGA2(SIZE), key=0)
HISTORY = {"volume": functools.partial(jmoga.indicators.hypervolume, reference=np.array([1.1, 11]))}


def test_the_default_has_a_budget_and_ignores_units():
    result = jmoga.minimize(problem(), key=0)
    assert result.evaluations == 30_000
    assert (
        jmoga.indicators.igd(
            result.front().objectives, jmoga.problems.true_front(jmoga.problems.zdt1())
        )
        < 0.004
    )
    rescaled = jmoga.minimize(problem(scale=(2.0**30, 2.0**-20)), key=0)
    np.testing.assert_array_equal(rescaled.front().x, result.front().x)


@pytest.mark.parametrize("algorithm", [jmoga.NSGA2(SIZE), jmoga.Osyczka(SIZE)])
def test_stall_counts_generations_without_a_new_point(algorithm):
    flat = jmoga.minimize(problem(scale=(0, 0)), algorithm, key=0, stall=7)
    assert (flat.status, flat.generations) == ("stall", 8)
    assert jmoga.minimize(problem(), algorithm, key=0, stall=7, generations=20).generations == 20


def test_tolerance_stops_a_converged_front():
    loose, tight = (run(tolerance=value, generations=5000) for value in (1e-2, 1e-4))
    assert loose.status == tight.status == "converged"
    assert 20 < loose.generations < tight.generations < 5000
    assert np.median(tight.front().x[:, 1:]) < 1e-3


def test_time_limit_ends_an_open_run():
    assert run(time_limit=0.2).status == "time_limit"


def test_a_callback_sees_the_run_so_far_and_can_stop_it():
    seen = []

    def callback(result):
        seen.append(int(result.generations))
        return len(seen) == 3

    result = run(callback=callback, callback_every=4)
    assert (result.status, seen) == ("callback", [4, 8, 12])
    np.testing.assert_array_equal(result.front().x, run(generations=12).front().x)


def test_ctrl_c_returns_what_was_found(request):
    # A shell's background jobs ignore the signal, and the run would then never end.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    run(generations=2)
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.warns(RuntimeWarning, match="interrupted"):
        result = run(generations=10**7)
    assert result.status == "interrupted"
    np.testing.assert_array_equal(result.front().x, run(generations=result.generations).front().x)


def test_a_progress_bar(capsys):
    run(generations=30, progress=True)
    assert "/30" in capsys.readouterr().err


def test_history_holds_each_generations_indicator():
    history = run(generations=30, history=HISTORY).history["volume"]
    for generation in (1, 7, 30):
        front = run(generations=generation).front().objectives
        assert history[generation - 1] == pytest.approx(moocore.hypervolume(front, ref=[1.1, 11]))


def test_memory_is_flat_without_history_and_linear_with_it():
    def carried(generations, history):
        plan = make_plan(
            problem(), jmoga.NSGA2(SIZE), 0, RunOptions(generations=generations, history=history)
        )
        return sum(leaf.size for leaf in jax.tree.leaves(loop.start.eval_shape(plan)))

    assert carried(100, None) == carried(10_000, None)
    assert carried(10_000, HISTORY) - carried(100, HISTORY) == 9900


@pytest.mark.parametrize(
    ("algorithm", "width", "small"),
    [
        (jmoga.NSGA2(1000), 1, True),
        (jmoga.SPEA2(1000), 1, False),
        (jmoga.NSGA2(100_000), 1, False),
        (jmoga.NSGA2(100), 1000, False),
    ],
)
def test_only_small_work_keeps_to_one_thread(algorithm, width, small):
    def function(x):
        return jax.lax.fori_loop(0, 2, lambda _, f: f + jnp.outer(x, jnp.ones(width)).sum(1), x)

    plan = make_plan(jmoga.Problem(function, jmoga.Real(0, 1, shape=2)), algorithm, 0)
    assert is_small(plan, loop.start.eval_shape(plan), plan.size) == small


def test_the_archive_holds_the_best_of_the_whole_run():
    loop, seen = (
        jmoga.AskTell(jmoga.Real(0, 1, shape=2), jmoga.NPGA(8), key=0, generations=20, archive=200),
        [],
    )
    while not loop.done:
        x = loop.ask()
        seen.append(np.c_[x[:, 0], 1 - x[:, 0] + x[:, 1]])
        loop.tell(seen[-1])
    best = np.unique(moocore.filter_dominated(np.concatenate(seen)), axis=0)
    assert len(best) > 8
    np.testing.assert_array_equal(loop.result().front().objectives, best)


def negated(x, params):
    out = troubled(x, params)
    return jmoga.Evaluation(out.objectives * jnp.array([-1.0, 1]), ge_zero=out.ge_zero)


def test_maximising_is_the_negated_problem_in_the_users_signs():
    usual = problem()
    flipped = jmoga.Problem(negated, usual.space, params=usual.params, maximize=[True, False])
    front = jmoga.minimize(flipped, jmoga.NSGA2(SIZE), key=0, generations=30).front()[::-1]
    np.testing.assert_array_equal(front.x, solve(jmoga.NSGA2).front().x)
    np.testing.assert_array_equal(front.objectives * [-1, 1], solve(jmoga.NSGA2).front().objectives)


def test_an_earlier_result_or_its_solutions_start_a_run():
    earlier = run(generations=30)
    for initial in (earlier, earlier.population(), earlier.population().x.tolist()):
        assert_same(run(generations=1, initial=initial).front().x, earlier.front().x)


def test_ask_and_tell_equals_the_compiled_run():
    """Decoding and objectives are exact, so compiling them with the loop rounds nothing anew."""
    exact = jmoga.Problem(lambda x: [x[0], jnp.maximum(-x[0], -x[1])], jmoga.Real(0, 1, shape=2))
    loop = jmoga.AskTell(exact, jmoga.FMOGA(10), key=0, generations=20)
    while not loop.done:
        loop.tell(np.transpose(jax.vmap(exact.fn)(loop.ask())))
    assert_same(loop.result(), jmoga.minimize(exact, jmoga.FMOGA(10), key=0, generations=20))


def test_given_directions_steer_the_population():
    algorithm = jmoga.MOEAD(directions=[[0, 1], [1, 3], [1, 1], [3, 1], [1, 0]])
    f = jmoga.minimize(problem(), algorithm, key=0, generations=3000).front().objectives[1:-1]
    np.testing.assert_allclose(f[:, 0] / f[:, 1], [1 / 3, 1, 3], rtol=0.1)


def test_nested_vmap_over_settings_bounds_and_params():
    def first_objective(rate, upper, scale):
        params = problem().params | {"scale": jnp.stack([scale, 1.0])}
        posed = jmoga.Problem(troubled, jmoga.Real(0, upper, shape=3), params=params)
        algorithm = jmoga.NSGA2(SIZE, encoding=jmoga.RealCoded(crossover_rate=rate))
        return jmoga.minimize(posed, algorithm, key=0, generations=3)

    rates, uppers, scales = np.float32([0.1, 0.9]), np.float32([1, 2, 4]), np.float32([1, 8, 2])
    batch = jax.jit(jax.vmap(jax.vmap(first_objective, (None, 0, 0)), (0, None, None)))(
        rates, uppers, scales
    )
    assert batch.shape == (2, 3)
    for i, j in np.ndindex(2, 3):
        alone = first_objective(rates[i], uppers[j], scales[j]).front()
        np.testing.assert_allclose(batch[i, j].front().objectives, alone.objectives, atol=1e-4)


@pytest.mark.parametrize("directed", [jmoga.MOEAD, jmoga.RVEA])
@pytest.mark.slow
def test_normalising_makes_units_irrelevant(directed):
    def igd(scale):
        scale, sphere = np.float32(scale), jmoga.problems.dtlz2()
        posed = jmoga.Problem(lambda x: sphere.fn(x) * scale, sphere.space)
        front = jmoga.minimize(posed, directed(normalize=True), key=0).front()
        return jmoga.indicators.igd(front.objectives / scale, jmoga.problems.true_front(sphere))

    assert igd([1, 2**10, 2**20]) == igd([1, 1, 1]) < 0.055
