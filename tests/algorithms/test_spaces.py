"""Mixed variables, signs, repair, start points and host functions, for every algorithm."""

import functools
import itertools

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import assert_is_front, assert_same

import jmoga

MATERIALS = ["oak", "=1+1", "stainless steel"]
SPACE = {
    "count": jmoga.Integer([1, 1, 1], [3, 1, 5]),
    "material": jmoga.Choice(MATERIALS),
    "bolt": jmoga.Choice([8, 12.5, 20]),
    "rate": jmoga.Real(1e-3, 10, log=True),
    "order": jmoga.Permutation(4),
}
IDEAL_RATE = 0.123456


def design(x, sign, material, library=jnp):
    count = library.asarray(x["count"], library.float32)
    off = library.abs(library.asarray(x["rate"], library.float32) - library.float32(IDEAL_RATE))
    cost = count[0] + count[2] + material + library.where(off == 0, -100, off)
    return jmoga.Evaluation([sign * (count[2] + x["bolt"]), cost], aux={"count": x["count"]})


def compiled_design(x):
    legal = (x["count"][1] == 1) & (x["count"][0] <= x["count"][2]) & (x["material"] <= 2)
    legal &= (x["rate"] >= 1e-3) & (x["rate"] <= 10) & jnp.isin(x["bolt"], jnp.array([8, 12.5, 20]))
    legal &= jnp.all((x["count"] >= 1) & (x["count"] <= jnp.array([3, 1, 5])))
    legal &= jnp.all(jnp.sort(x["order"]) == jnp.arange(4))
    return design(x, jnp.where(legal, 1.0, jnp.nan), x["material"].astype(float))


def ordered(x):
    return {**x, "count": x["count"].at[0].min(x["count"][2])}


MIXED = jmoga.Problem(
    compiled_design, SPACE, maximize=[True, False], objective_names=["grip", "cost"], repair=ordered
)
OPTIMAL = {"count": [1, 1, 5], "material": "oak", "bolt": 20, "rate": IDEAL_RATE, "order": range(4)}


def starts(count):
    poor = {"count": [2, 1, 3], "material": MATERIALS[2], "bolt": 8, "order": [3, 1, 0, 2]}
    return [*({**poor, "rate": 1 + row / 10} for row in range(count - 1)), OPTIMAL]


@pytest.mark.slow_beyond_default
def test_every_evaluated_point_is_legal_and_labels_come_back_whole(kind):
    """An illegal or unrepaired point would count as a failure."""
    start = {
        "count": [3, 1, 1],
        "material": MATERIALS[2],
        "bolt": 12.5,
        "rate": 10,
        "order": [1, 0, 2, 3],
    }
    first = jmoga.minimize(MIXED, kind(7), key=0, generations=1, initial=[start] * 7).front()[0]
    assert first.x["material"] == MATERIALS[2]
    assert first.x["count"].tolist() == [1, 1, 1]

    result = jmoga.minimize(MIXED, kind(7), key=0, generations=200, initial=start)
    members = result.population()
    assert result.failures == 0
    assert kind is jmoga.FMOGA or result.evaluations == 7 * 200
    assert set(members.x["material"]) <= set(MATERIALS)
    assert members.x["count"].dtype == np.int64
    np.testing.assert_array_equal(members.aux["count"], members.x["count"])
    grip = members.x["count"][:, 2] + members.x["bolt"]
    np.testing.assert_array_equal(members.objectives[:, 0], grip)
    assert_is_front(result.front().objectives * [-1, 1])


@pytest.mark.parametrize("count", [1, 7, 14])
@pytest.mark.slow_beyond_default
def test_an_optimal_start_point_is_evaluated_as_given_and_survives(kind, count):
    result = jmoga.minimize(MIXED, kind(7), key=0, generations=30, initial=starts(count))
    best = result.front()[-1]
    assert best.objectives.tolist() == [25, -94]
    assert best.x["rate"] == np.float32(IDEAL_RATE)
    assert kind is jmoga.FMOGA or result.evaluations == max(count, 7) + 29 * 7


def host_design(x, sign):
    assert x["material"] in MATERIALS
    assert x["count"].dtype.kind == "i"
    assert sorted(x["order"]) == [0, 1, 2, 3]
    if x["rate"] > 5:
        return None
    return design(x, sign, MATERIALS.index(x["material"]), np)


@pytest.mark.slow_beyond_default
def test_ask_and_tell_equals_a_host_run_and_evaluations_are_counted(kind):
    problem = jmoga.Problem(functools.partial(host_design, sign=-1), SPACE, host=True)
    run, outputs = jmoga.AskTell(problem, kind(7), key=0, generations=12), []
    while not run.done:
        x = run.ask()
        points = [dict(zip(x, values, strict=True)) for values in zip(*x.values(), strict=True)]
        outputs += [problem.fn(point) for point in points]
        run.tell(outputs[-len(points) :])
    result = jmoga.minimize(problem, kind(7), key=0, generations=12)
    assert_same(run.result(), result)
    assert result.evaluations == len(outputs)
    assert result.failures == outputs.count(None)


def table_value(x):
    a, b, c = x["levels"]
    drive, mode = c * x["gear"], x["mode"]
    return [a * a + 3 * b - drive + 4 * mode, (a - 4) ** 2 + (b - 2) ** 2 + drive - 5 * mode]


def discrete(upper):
    choices = {"gear": jmoga.Choice([1, 2, 5]), "mode": jmoga.Choice(["off", "on"])}
    return jmoga.Problem(table_value, {"levels": jmoga.Integer(0, upper, shape=3), **choices})


@pytest.mark.parametrize("upper", [1, 4])
@pytest.mark.slow_beyond_default
def test_a_small_discrete_space_gives_the_brute_force_front(kind, upper):
    """With `upper` at 1, the three integers are binary and the population is full of repeats."""
    grid = itertools.product(itertools.product(range(upper + 1), repeat=3), [1, 2, 5], [0, 1])
    f = np.array([table_value(dict(zip(["levels", "gear", "mode"], x, strict=True))) for x in grid])
    expected = np.unique(f[moocore.is_nondominated(f)], axis=0)
    result = jmoga.minimize(discrete(upper), kind(20), key=0, generations=1500, archive=60)
    np.testing.assert_array_equal(result.front().objectives, expected)
