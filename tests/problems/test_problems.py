import jax
import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from pymoo.problems.many import dtlz as pymoo_dtlz
from scipy.spatial import KDTree

from jmoga import problems
from jmoga._problem.compiled import compile_problem, outputs

FIXED = [
    "zdt1",
    "zdt2",
    "zdt3",
    "zdt4",
    "zdt6",
    "osy",
    "bnh",
    "tnk",
    "welded_beam",
    "car_side_impact",
]
SCALABLE = [
    *(f"dtlz{i}" for i in range(1, 8)), *(f"wfg{i}" for i in range(1, 10)),
    "convex_dtlz2", "c1_dtlz3",
    "c1_dtlz1", "c2_dtlz2", "c3_dtlz4", "inverted_dtlz1", "scaled_dtlz1", "scaled_dtlz2",
]  # fmt: skip


def pymoos(name, **sizes):
    if name.startswith("scaled"):
        return pymoo_dtlz.ScaledProblem(get_problem(name[-5:], **sizes), 10)
    if name == "inverted_dtlz1":
        return pymoo_dtlz.InvertedDTLZ1(**sizes)
    special = {"convex_dtlz2": "convex_dtlz2"}
    special |= {"welded_beam": "welded_beam", "car_side_impact": "carside"}
    return get_problem(special.get(name, name.replace("_", "")), **sizes)


def values(problem, x):
    """Objectives, and constraints as values that must be at most 0."""
    out = jax.device_get(jax.jit(outputs)(compile_problem(problem, []), x))
    return out.objectives, out.inequalities


def random_points(problem, size=200):
    lower, upper = problem.space.lower, problem.space.upper
    return np.random.default_rng(0).uniform(lower, upper, (size, len(lower)))


@pytest.mark.parametrize(
    ("name", "m"), [(name, None) for name in FIXED] + [(n, m) for n in SCALABLE for m in (3, 6)]
)
def test_values_equal_pymoos(x64, name, m):
    ours = getattr(problems, name)(*[m] if m else [])
    theirs = pymoos(name, **{"n_obj": m, "n_var": len(ours.space.lower)} if m else {})
    x = random_points(ours)
    (f, g), (their_f, their_g) = values(ours, x), theirs.evaluate(x, return_values_of=["F", "G"])
    # pymoo divides some constraints by a constant; jmoga keeps them as published.
    divisors = {"osy": [2, 6, 2, 2, 4, 4]}.get(name, 1)
    np.testing.assert_allclose(f, their_f, rtol=1e-9)
    np.testing.assert_allclose(g / divisors, their_g, rtol=1e-9)
    np.testing.assert_allclose([ours.space.lower, ours.space.upper], theirs.bounds(), atol=1e-12)


def test_zhengs_dtlz3_lacks_the_factor_100(x64):
    x = random_points(problems.dtlz3_zheng())
    radius, full = (
        np.linalg.norm(values(p(), x)[0], axis=1) for p in (problems.dtlz3_zheng, problems.dtlz3)
    )
    assert x.shape[1] == 12
    np.testing.assert_allclose(100 * (radius - 1), full - 1, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "m", "optimum"),
    [(f"zdt{i}", None, 0) for i in (1, 2, 3, 4, 6)]
    + [(name, 3, 0.5) for name in SCALABLE if "dtlz" in name and name[-1] not in "467"]
    + [("dtlz6", 3, 0), ("dtlz7", 3, 0), ("dtlz7", 4, 0), ("dtlz2", 4, 0.5)]
    + [(f"wfg{i}", m, 0.35) for i, m in ((2, 2), (2, 3), (3, 2), (4, 3))],
)
@pytest.mark.slow
def test_true_fronts_match_the_best_of_optimal_points(x64, name, m, optimum):
    """Distance variables sit at their published optimum, and positions are sampled densely."""
    positions = (m or 2) - 1
    build = getattr(problems, name)
    problem = build(m, n_position=positions) if "wfg" in name else build(*[m] if m else [])
    x = random_points(problem, 60_000)
    x[:, positions:] = optimum * problem.space.upper[positions:]
    f, g = values(problem, x)
    f, front = f[np.all(g <= 1e-12, axis=1)], problems.true_front(problem, 2000)
    f, front = (f - front.min(0)) / np.ptp(front, 0), (front - front.min(0)) / np.ptp(front, 0)
    best, spacing = f[moocore.is_nondominated(f)], 1.2 * 2000 ** (-1 / positions)
    assert np.quantile(KDTree(best).query(front)[0], 0.9) < spacing
    assert np.quantile(KDTree(front).query(best)[0], 0.9) < spacing
    assert moocore.is_nondominated(np.concatenate([front - 1e-4, best]))[: len(front)].all()


@pytest.mark.parametrize("name", ["osy", "bnh", "tnk", "osyczka_example", "c3_dtlz4"])
def test_no_feasible_point_beats_a_constrained_front(x64, name):
    problem = getattr(problems, name)()
    f, g = values(problem, random_points(problem, 60_000))
    f, front = f[np.all(g <= 0, axis=1)], problems.true_front(problem, 500)
    assert moocore.is_nondominated(np.concatenate([front - 1e-4, f]))[: len(front)].all()
    if name == "osy":
        dense = problems.true_front(problem, 20_000)
        assert moocore.hypervolume(dense, ref=[0, 80]) == pytest.approx(16_796, abs=1)
    else:
        assert moocore.igd_plus(f / np.ptp(front, 0), ref=front / np.ptp(front, 0)) < 0.2


@pytest.mark.parametrize("problem", [problems.dtlz5(4), problems.dtlz6(5), problems.wfg3(3)])
def test_unknown_fronts_are_refused_with_the_reason(problem):
    with pytest.raises(ValueError, match=r"not known: \w+"):
        problems.true_front(problem)
