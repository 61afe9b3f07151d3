"""Goals steer the search, and pick an answer."""

import dataclasses

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import SIZE, assert_same, compilations

import jmoga

DEFAULT = jmoga.IndicatorGA(SIZE)


def arc(x, units=1.0, library=jnp):
    """Its front is a quarter of the unit circle, with the second objective's sign turned."""
    radius = 1 + library.sum((x[1:] - 0.3) ** 2)
    across, up = (radius * library.sin(share * np.pi / 2) for share in (x[0], 1 - x[0]))
    return {"cost": units * across, "gain": -up}


def posed(goals, units=1.0):
    space = jmoga.Real(0, 1, shape=3)
    return jmoga.Problem(arc, space, params=units, maximize=[False, True], goals=goals)


def front_for(goals, units=1.0, **options):
    result = jmoga.minimize(posed(goals, units), DEFAULT, key=0, **{"generations": 80} | options)
    assert result.front().feasible.all()
    return result.front().objectives * [1 / units, -1]


def test_the_front_fills_the_region_that_meets_the_goals():
    f = front_for({"cost": 0.6, "gain": -0.95})
    assert len(f) == SIZE
    assert np.all(f <= [0.6, 0.95])
    np.testing.assert_allclose(f.min(axis=0), [(1 - 0.95**2) ** 0.5, 0.8], atol=0.01)
    with compilations() as seen:
        np.testing.assert_array_equal(front_for({"cost": 0.6 * 1024, "gain": -0.95}, 1024.0), f)
    assert not seen


def test_the_front_gathers_near_goals_that_cannot_be_met():
    f = front_for({"cost": 0.4, "gain": -0.4})
    assert len(f) == SIZE
    assert np.ptp(f, axis=0).min() > 0.03, "it is more than a point"
    np.testing.assert_allclose(f, 0.5**0.5, atol=0.15)


def test_goals_that_all_points_meet_leave_the_whole_front():
    np.testing.assert_allclose(np.ptp(front_for({"cost": 50, "gain": -50}), axis=0), 1, atol=0.03)


@pytest.mark.slow
def test_an_archive_and_the_rule_of_stalling_follow_the_goals():
    f = front_for([0.5, None], archive=40, stall=1000)
    assert len(f) > SIZE
    assert f[:, 0].max() <= 0.5


@pytest.mark.slow
def test_feasibility_goes_before_goals():
    def fenced(x):
        f = arc(x)
        return jmoga.Evaluation([f["cost"], -f["gain"]], ge_zero=x[0] - 0.5)

    problem = jmoga.Problem(fenced, jmoga.Real(0, 1, shape=3), goals={"f0": 0.2})
    front = jmoga.minimize(problem, DEFAULT, key=0, generations=60).front()
    assert front.feasible.all()
    assert 0.5**0.5 <= front.objectives[:, 0].min() < front.objectives[:, 0].max() < 0.82


@pytest.mark.slow
def test_goals_can_differ_between_the_runs_of_a_batch():
    grid = {"goals.cost": [0.3, 0.6]}
    batch = jmoga.minimize_batch(
        posed({"cost": 1}), DEFAULT, key=0, runs=1, generations=60, grid=grid
    )
    highest = np.max(batch.objectives[..., 0], axis=-1).ravel()
    np.testing.assert_allclose(highest, [0.29, 0.59], atol=0.0101)


def on_host(goals):
    space = jmoga.Real(0, 1, shape=3)
    options = {"host": True, "maximize": [False, True], "goals": goals}
    return jmoga.Problem(lambda x: arc(x, library=np), space, **options)


@pytest.mark.slow
def test_forty_calls_fill_the_region_and_resume(tmp_path):
    problem, model = on_host({"cost": 0.6, "gain": -0.95}), jmoga.SurrogateGA(5)
    result = jmoga.minimize(problem, model, key=0, evaluations=40)
    angles = np.linspace(0, np.pi / 2, 2000)
    whole = moocore.hypervolume(np.c_[np.sin(angles), np.cos(angles)], ref=[0.6, 0.95])
    assert moocore.hypervolume(result.front().objectives * [1, -1], ref=[0.6, 0.95]) > 0.7 * whole
    options = {"key": 0, "checkpoint": tmp_path / "run"}
    jmoga.minimize(problem, model, generations=4, **options)
    assert_same(jmoga.minimize(problem, model, evaluations=40, **options).x, result.x)
    with pytest.raises(jmoga.CheckpointError, match="goals"):
        jmoga.minimize(dataclasses.replace(problem, goals={"cost": 1}), model, **options)


def test_other_algorithms_say_that_they_cannot_follow_goals(kind):
    if not issubclass(kind, jmoga.IndicatorGA | jmoga.SurrogateGA):
        with pytest.raises(ValueError, match=f"{kind.__name__} cannot follow"):
            jmoga.minimize(posed([1, 1]), kind(SIZE), key=0)
    else:
        assert jmoga.Search(posed([1, 1]), kind(SIZE))


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        ({"price": 1}, r"goals has 'price', but the objectives are \['cost', 'gain'\]"),
        ([1, 2, 3], "goals has 3 entries"),
        ({"cost": np.nan}, "goal 'cost' must be finite, got nan"),
        ({0: 1}, "goals must be a dict by objective's name"),
        (3, "goals must be a dict"),
    ],
)
@pytest.mark.parametrize("make", [posed, on_host])
def test_bad_goals_are_refused(make, goals, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jmoga.minimize(make(goals), DEFAULT, key=0, generations=2)


def solutions(*rows):
    f = jnp.array(rows)
    search = jmoga.Search(jmoga.Real(0, 1), jmoga.NSGA2(len(f)), outputs=f[0])
    state = search.init(0)
    return jax.device_get(search.result(search.tell(state, search.ask(state), f))).front()


def test_picking_by_goals_prefers_a_point_that_meets_them():
    front = solutions((4, 4), (6.5, 3.9), (0.1, 9), (2, 6))

    def picked(goals):
        return front.by_goals(goals).objectives.tolist()

    assert front.nearest([6, 5]).objectives[0] == 6.5
    assert picked([6, 5]) == [4, 4]
    assert picked({"f0": 3}) == [2, 6], "of those that meet it, the best in the other objective"
    assert picked([0.1, None])[1] == 9
    assert picked([1, 5]) == [2, 6], "none meets both, and this one misses least"
    with pytest.raises(ValueError, match="at least one objective"):
        front.by_goals({})
