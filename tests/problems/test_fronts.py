"""Fronts of many objectives lie on their closed forms, span their ranges and have no holes."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from test_problems import values

import jmoga
from jmoga import problems

SIZE = 500


def doubling(m):
    return 2.0 ** np.arange(1, m + 1)


def radius(f):
    return np.linalg.norm(f, axis=1)


def on_convex_wfg(f, last_shape):
    """Undoes the shape factor by factor, and gives the last objective over the one it implies."""
    f = f / (2 * np.arange(1, f.shape[1] + 1))
    product = f[:, 0]
    for closing in f[:, 1:-1].T:
        product = product + closing + np.sqrt(2 * product * closing)
    first = np.arccos(1 - np.minimum(product, 1)) * 2 / np.pi
    return 1 + f[:, -1] - last_shape(first)


def mixed(x):
    return 1 - x - np.cos(10 * np.pi * x + np.pi / 2) / (10 * np.pi)


def in_pieces(x):
    return 1 - x * np.cos(5 * np.pi * x) ** 2


def on_dtlz7(f):
    x = f[:, :-1]
    assert np.all((x < 0.25142) | ((x > 0.63162) & (x < 0.85941)))
    return (f[:, -1] + np.sum(x * (1 + np.sin(3 * np.pi * x)), axis=1)) / (2 * f.shape[1])


def patch_range(m):
    factors = np.r_[m - 1, np.arange(m - 1, 0, -1)]
    return np.sin(np.pi / 8) ** factors, np.cos(np.pi / 8) ** factors


def dtlz7_range(m):
    return np.r_[np.zeros(m - 1), 2 * m - 1.693 * (m - 1)], np.r_[np.full(m - 1, 0.8594), 2 * m]


def wfg_range(m):
    return 0, 2 * np.arange(1, m + 1)


# For each: what is 1 on the front, and each objective's least and greatest value.
FORMS = {
    "dtlz1": (lambda f: 2 * f.sum(axis=1), lambda m: (0, 0.5)),
    "dtlz2": (radius, lambda m: (0, 1)),
    "dtlz7": (on_dtlz7, dtlz7_range),
    "c2_dtlz2": (radius, lambda m: (0, 1)),
    "c3_dtlz4": (lambda f: radius(f) ** 2 - 0.75 * f.max(axis=1) ** 2, lambda m: (0, 2)),
    "convex_dtlz2": (lambda f: np.sqrt(f[:, :-1]).sum(axis=1) + f[:, -1], lambda m: (0, 1)),
    "inverted_dtlz2": (lambda f: radius(1 - f), lambda m: (0, 1)),
    "wfg1": (lambda f: on_convex_wfg(f, mixed), wfg_range),
    "wfg2": (lambda f: on_convex_wfg(f, in_pieces), wfg_range),
    "maf1": (lambda f: (1 - f).sum(axis=1), lambda m: (0, 1)),
    "maf2": (radius, patch_range),
    "maf4": (lambda f: radius(1 - f / doubling(f.shape[1])), lambda m: (0, doubling(m))),
    "maf5": (lambda f: radius(f / doubling(f.shape[1])[::-1]), lambda m: (0, doubling(m)[::-1])),
    "maf6": (radius, lambda m: (0, 0.5 ** (np.r_[m - 2, np.arange(m - 2, -1, -1)] / 2))),
    "maf12": (lambda f: radius(f / wfg_range(f.shape[1])[1]), wfg_range),
    "maf14": (lambda f: f.sum(axis=1), lambda m: (0, 1)),
    "maf15": (lambda f: radius(1 - f), lambda m: (0, 1)),
}


@pytest.mark.parametrize("m", [2, 3, 10, 20])
@pytest.mark.parametrize("name", FORMS)
def test_a_front_lies_on_its_closed_form_and_spans_its_range(name, m):
    level, ends = FORMS[name]
    front, (low, high) = problems.true_front(getattr(problems, name)(m), SIZE), ends(m)
    assert 0.9 * SIZE <= len(front) <= SIZE
    np.testing.assert_allclose(level(front), 1, atol=1e-3)
    span = np.broadcast_to(high - low, m)
    np.testing.assert_allclose((front.min(axis=0) - low) / span, 0, atol=2e-3)
    np.testing.assert_allclose((front.max(axis=0) - high) / span, 0, atol=2e-3)


@pytest.mark.parametrize("name", ["wfg1", "wfg2", "dtlz7", "c2_dtlz2", "maf2", "maf3", "maf1"])
def test_a_front_leaves_no_hole_much_wider_than_its_spacing(name):
    """Other points of the front lie about as near to it as its own do to each other."""
    problem = getattr(problems, name)(8)
    front, others = problems.true_front(problem, SIZE), problems.true_front(problem, 6000)
    span = np.ptp(front, axis=0)
    tree = KDTree(front / span)
    ends = np.r_[front.argmin(axis=0), front.argmax(axis=0)]  # which may lie close together
    spacings = np.delete(tree.query(front / span, 2)[0][:, 1], ends)
    assert tree.query(others / span)[0].max() < 2 * np.median(spacings)
    assert np.quantile(spacings, 0.01) > 0.3 * np.median(spacings)


@pytest.mark.parametrize("m", [3, 5, 10])
def test_the_polygons_fronts_are_their_insides(m):
    longest = 2 * np.sin(np.pi * (m // 2) / m)
    to_corners = problems.true_front(problems.maf8(m), SIZE)
    np.testing.assert_allclose([to_corners.min(0), longest - to_corners.max(0)], 0, atol=1e-9)
    # Viviani's theorem: only inside is the sum of the distances to the sides constant.
    to_sides = problems.true_front(problems.maf9(m), SIZE)
    np.testing.assert_allclose(to_sides.sum(axis=1), m * np.cos(np.pi / m))
    np.testing.assert_allclose(to_sides.min(axis=0), 0, atol=1e-9)


def test_maf13s_front_spans_its_repeated_objective():
    front = problems.true_front(problems.maf13(6), SIZE)
    np.testing.assert_allclose(radius(front[:, :3]), 1)
    np.testing.assert_allclose([front.min(0), front.max(0)], [[0] * 3 + [1 / 16] * 3, [1] * 6])


@pytest.mark.parametrize(("name", "optimum"), [("dtlz5", 0.5), ("dtlz6", 0), ("wfg3", 0.35)])
def test_a_conventional_curve_is_that_of_the_optimal_distance_variables(x64, name, optimum):
    problem = problems.wfg3(5, n_position=4) if name == "wfg3" else getattr(problems, name)(5)
    unit = np.full((50, len(problem.space.upper)), optimum, float)
    unit[:, 0], unit[:, 1:4] = np.linspace(0, 1, 50), np.random.default_rng(0).random((50, 3))
    found = values(problem, unit * problem.space.upper)[0]
    np.testing.assert_allclose(
        problems.true_front(problem, 50, conventional=True), found, atol=1e-9
    )
    with pytest.raises(ValueError, match="conventional=True"):
        problems.true_front(problem)


@pytest.mark.parametrize(("m", "size", "least"), [(5, 1000, 0.094), (3, 2000, 0.012)])
def test_many_directions_keep_apart(m, size, least):
    """0.094 is that of pymoo's published set. With three objectives, it is half a lattice step."""
    directions = jmoga.reference_directions(m, size)
    np.testing.assert_allclose(directions.sum(axis=1), np.ones(size))
    assert KDTree(directions).query(directions, 2)[0][:, 1].min() > least
