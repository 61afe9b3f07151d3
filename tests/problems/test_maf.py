"""MaF against pymoo's problems that it is built from, and against literal formulas."""

import itertools
import math
from unittest import mock

import numpy as np
import pytest
from matplotlib.path import Path
from pymoo.problems import get_problem
from test_problems import random_points, values

from jmoga import problems

M = 5
DOUBLING = 2.0 ** np.arange(1, M + 1)


def pymoos(name, x, **options):
    return get_problem(name, n_var=x.shape[1], n_obj=M, **options).evaluate(x)


def with_optimal_distance(x):
    return np.c_[x[:, : M - 1], np.full((len(x), 10), 0.5)]


def one_plus_g(name, x):
    return np.linalg.norm(pymoos(name, x), axis=1, keepdims=True)


def literal_maf2(x):
    y = x / 2 + 0.25
    g = ((y[:, M - 1 :] - 0.5) ** 2).reshape(len(x), M, 2).sum(axis=2)
    return (1 + g) * pymoos("dtlz2", with_optimal_distance(y))


def literal_maf8(x):
    corners = np.exp(1j * (np.pi / 2 - 2 * np.pi * np.arange(1, M + 1) / M))
    return np.abs(x[:, :1] + 1j * x[:, 1:] - corners)


def literal_maf9(x):
    """By Heron's formula, from the triangle that a point makes with a side."""
    a, b, side = literal_maf8(x), np.roll(literal_maf8(x), -1, axis=1), 2 * np.sin(np.pi / M)
    half = (a + b + side) / 2
    return 2 * np.sqrt(half * (half - a) * (half - b) * (half - side)) / side


def literal_maf13(x):
    y = x - 2 * x[:, 1:2] * np.sin(2 * np.pi * x[:, :1] + np.arange(1, 6) * np.pi / 5)
    a, b = (x[:, :2] * np.pi / 2).T
    f = [np.sin(a), np.cos(a) * np.sin(b), np.cos(a) * np.cos(b)] + 2 * y[:, [3, 4, 2]].T ** 2
    repeated = f[0] ** 2 + f[1] ** 10 + f[2] ** 10 + y[:, 3] ** 2 + y[:, 4] ** 2
    return np.c_[f.T, repeated, repeated]


def rounded_wfg1(x):
    """pymoo's, with its flat bias rounded as the competition's code has it."""
    from pymoo.problems.many import wfg

    flat = wfg._transformation_bias_flat
    with mock.patch.object(wfg, "_transformation_bias_flat", lambda *a: np.round(flat(*a), 6)):
        return pymoos("wfg1", x, k=M - 1)


ORACLES = {
    1: lambda x: one_plus_g("dtlz2", x) * (1 - 2 * pymoos("dtlz1", with_optimal_distance(x))),
    2: literal_maf2,
    3: lambda x: pymoos("dtlz3", x) ** [4, 4, 4, 4, 2],
    4: lambda x: (one_plus_g("dtlz3", x) - pymoos("dtlz3", x)) * DOUBLING,
    5: lambda x: pymoos("dtlz4", x) * DOUBLING[::-1],
    6: lambda x: pymoos("dtlz5", x) * (100 - 99 / one_plus_g("dtlz5", x)),
    7: lambda x: pymoos("dtlz7", x),
    8: literal_maf8,
    9: literal_maf9,
    10: rounded_wfg1,
    11: lambda x: pymoos("wfg2", x, k=M - 1),
    12: lambda x: pymoos("wfg9", x, k=M - 1),
    13: literal_maf13,
}


@pytest.mark.parametrize("number", ORACLES)
def test_values(x64, number):
    problem = getattr(problems, f"maf{number}")(M)
    x = random_points(problem) / (3000 if number in (8, 9) else 1)
    assert x.shape[1] == {7: M + 19, 8: 2, 9: 2, 13: 5}.get(number, M + 9)
    np.testing.assert_allclose(values(problem, x)[0], ORACLES[number](x), rtol=1e-7, atol=1e-9)


def test_maf15_by_its_definition_and_maf14_at_its_optimum(x64):
    """Three objectives with 60 variables have blocks of 5, 14 and 8."""
    x, index = random_points(problems.maf15(3, 60)), np.arange(1, 61)
    y = ((1 + np.cos(index / 60 * np.pi / 2)) * x - 10 * x[:, :1])[:, 2:]

    def griewank(z):
        waves = np.cos(z / np.sqrt(np.arange(1, z.shape[1] + 1))).prod(axis=1)
        return (z**2).sum(axis=1) / 4000 - waves + 1

    g = np.c_[
        (griewank(y[:, :5]) + griewank(y[:, 5:10])) / 10,
        (y[:, 10:38] ** 2).mean(axis=1),
        (griewank(y[:, 38:46]) + griewank(y[:, 46:54])) / 16,
    ]
    sphere = get_problem("dtlz2", n_var=3).evaluate(np.c_[x[:, :2], np.full(len(x), 0.5)])
    expected = (1 + g + np.c_[g[:, 1:], np.zeros(len(x))]) * (1 - sphere)
    np.testing.assert_allclose(values(problems.maf15(3, 60), x)[0], expected, rtol=1e-9)
    is_rosenbrock = (index > 12) & (index <= 40)
    x[:, 2:] = ((10 * x[:, :1] + is_rosenbrock) / (1 + index / 60))[:, 2:]
    np.testing.assert_allclose(values(problems.maf14(3, 60), x)[0].sum(axis=1), 1)


def forbidden_polygons(corners):
    """Each chain of corners, and its mirror image through the crossing of the sides beside it."""
    m = len(corners)
    for first, length in itertools.product(range(m), range(1, math.ceil(m / 2 - 2) + 1)):
        before, *chain, after = corners[np.arange(first - 1, first + length + 2) % m]
        along = np.linalg.solve(np.c_[chain[0] - before, after - chain[-1]], after - before)[0]
        crossing = before + along * (chain[0] - before)
        yield Path(np.r_[chain, 2 * crossing - chain])


@pytest.mark.parametrize("m", [5, 10])
def test_maf9_forbids_the_published_regions(x64, m):
    x, angles = np.random.default_rng(0).uniform(-4, 4, (1500, 2)), np.arange(m) * 2 * np.pi / m
    corners = np.c_[np.sin(angles), np.cos(angles)]
    forbidden = np.any([each.contains_points(x) for each in forbidden_polygons(corners)], axis=0)
    forbidden &= ~Path(corners).contains_points(x)
    assert forbidden.any()
    np.testing.assert_array_equal(values(problems.maf9(m), x)[1][:, 0] > 0, forbidden)
