"""Cheng et al.'s MaF1 to MaF15 (2017), as the CEC 2017 competition ran them."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks, hardware
from jmoga._problem.problem import Problem
from jmoga._problem.variables import Real
from jmoga.problems import _dtlz, _fronts, _large_scale, _polygons, _wfg
from jmoga.problems._benchmark import Benchmark, products, sizes
from jmoga.problems._dtlz import bowl, family, ripples, sphere


def _doubling(m: int) -> Any:
    return 2.0 ** np.arange(1, m + 1)


def _maf1(x: Array, m: int) -> Array:
    return (1 + bowl(x[m - 1 :])) * (1 - products(x[: m - 1], 1 - x[: m - 1], jnp))


def _maf2(x: Array, m: int) -> Array:
    squares = (x[m - 1 :] / 2 - 0.25) ** 2
    block = len(squares) // m
    g = jnp.sum(squares[: m * block].reshape(m, block), axis=1)
    return sphere(x[: m - 1] / 2 + 0.25, g.at[-1].add(jnp.sum(squares[m * block :])))


def _maf3(x: Array, m: int) -> Array:
    return _dtlz.made_convex(sphere(x[: m - 1], 100 * ripples(x[m - 1 :])))


def _maf4(x: Array, m: int) -> Array:
    inverted = (1 + 100 * ripples(x[m - 1 :])) * (1 - sphere(x[: m - 1], 0))
    return inverted * jnp.asarray(_doubling(m), x.dtype)


def _maf5(x: Array, m: int) -> Array:
    return sphere(x[: m - 1] ** 100, bowl(x[m - 1 :])) * jnp.asarray(_doubling(m)[::-1], x.dtype)


def _maf6(x: Array, m: int) -> Array:
    g = bowl(x[m - 1 :])
    return sphere(_dtlz.towards_curve(x[: m - 1], g), 100 * g)


def _maf13(x: Array, m: int) -> Array:
    phases = jnp.arange(1, len(x) + 1, dtype=x.dtype) * np.pi / len(x)
    squares = (x - 2 * x[1] * jnp.sin(2 * np.pi * x[0] + phases)) ** 2
    distances = jnp.stack([2 * jnp.mean(squares[first::3]) for first in (3, 4, 2)])
    f = sphere(x[:2], 0)[::-1] + distances
    repeated = f[0] ** 2 + f[1] ** 10 + f[2] ** 10 + 2 * jnp.mean(squares[3:])
    return jnp.concatenate([f, jnp.full(m - 3, repeated)])


def _maf1_front(size: int, m: int) -> Any:
    return 1 - 2 * _dtlz.plane_front(size, m)


def _maf2_front(size: int, m: int) -> Any:
    return _fronts.over_cube(lambda position: sphere(position / 2 + 0.25, 0, np), m - 1, size)


def _maf4_front(size: int, m: int) -> Any:
    return _dtlz.inverted_sphere_front(size, m) * _doubling(m)


def _maf5_front(size: int, m: int) -> Any:
    return _dtlz.sphere_front(size, m) * _doubling(m)[::-1]


def _maf13_front(size: int, m: int) -> Any:
    least_repeated = np.array([[0, 0.5**0.5, 0.5**0.5]])
    f = np.vstack([_dtlz.sphere_front(_fronts.n_candidates(size), 3), least_repeated])
    f = np.random.RandomState(0).permutation(f)
    repeated = f[:, :1] ** 2 + f[:, 1:2] ** 10 + f[:, 2:] ** 10
    return _fronts.evenly(np.hstack([f, np.tile(repeated, m - 3)]), size)


def _maf14_front(size: int, m: int, halves: _large_scale.Halves) -> Any:
    return 2 * _dtlz.plane_front(size, m)


def _maf15_front(size: int, m: int, halves: _large_scale.Halves) -> Any:
    return _dtlz.inverted_sphere_front(size, m)


maf1 = family(_maf1, _maf1_front, 10, "An inverted flat front.")
maf2 = family(_maf2, _maf2_front, 10, "A patch of a sphere; each objective has its own variables.")
maf3 = family(_maf3, _dtlz.convex_front, 10, "A convex front behind many local ones.")
maf4 = family(_maf4, _maf4_front, 10, "An inverted, badly scaled sphere behind many local ones.")
maf5 = family(_maf5, _maf5_front, 10, "A badly scaled sphere that is sampled unevenly.")


def maf6(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
    """A front that is a curve.

    From seven objectives on, some points far from the curve are optimal too. `true_front` gives the
    curve, as the suite does.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables. By default there are n_objectives + 9 variables.

    Returns:
        The problem.
    """
    m, size = sizes(n_objectives, n_variables, None, 10)
    # Far out, the first objective can fall below the curve's.
    g = (size - m + 1) / 4
    partial = (1 + 100 * g) * (2**0.5 * np.sin(np.pi / 4 / (1 + g))) ** (m - 2) < 1
    conventional = _dtlz.curve_front if partial else None
    return Problem(Benchmark(_maf6, _dtlz.curve_front, (m,), conventional), Real(0, 1, shape=size))


def maf7(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
    """DTLZ7: a front in many pieces.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables. By default there are n_objectives + 19 variables.

    Returns:
        The problem.
    """
    return _dtlz.dtlz7(n_objectives, n_variables)


def _in_plane(function: Any, front: Any, n_objectives: int) -> Problem:
    m = checks.whole("n_objectives", n_objectives, 3, checks.MAX_OBJECTIVES)
    return Problem(Benchmark(function, front, (m,)), Real(-10_000, 10_000, shape=2))


def maf8(n_objectives: int = 10) -> Problem:
    """Two variables, and their distances to the corners of a small regular polygon.

    Args:
        n_objectives: The number of objectives; by default 10.

    Returns:
        The problem.
    """
    return _in_plane(_polygons.to_corners, _polygons.corners_front, n_objectives)


def maf9(n_objectives: int = 10) -> Problem:
    """Two variables, and their distances to the lines of a small regular polygon's sides.

    From five objectives on, a constraint forbids the regions outside that would be optimal too. The
    competition drew such a point again instead.

    Args:
        n_objectives: The number of objectives; by default 10.

    Returns:
        The problem.
    """
    return _in_plane(_polygons.to_lines, _polygons.lines_front, n_objectives)


def _from_wfg(build: Any, n_objectives: int, n_variables: int | None) -> Problem:
    m, size = sizes(n_objectives, n_variables, None, 10)
    problem: Problem = build(m, size, n_position=m - 1)
    return problem


def maf10(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
    """WFG1, with the competition's rounding: a mixed front, flat regions and a strong bias.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables. By default there are n_objectives - 1 position
            variables, and 10 more.

    Returns:
        The problem.
    """
    problem = _from_wfg(_wfg.wfg1, n_objectives, n_variables)
    changes: Any = {"function": _wfg.evaluate_rounded, "in_float32": ""}
    return Problem(dataclasses.replace(problem.fn, **changes), problem.space)  # type: ignore[type-var]


def maf11(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
    """WFG2: a convex front in pieces, with linked variables.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables. By default there are n_objectives - 1 position
            variables, and 10 more.

    Returns:
        The problem.
    """
    return _from_wfg(_wfg.wfg2, n_objectives, n_variables)


def maf12(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
    """WFG9: a concave front that is deceptive, multimodal and linked.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables. By default there are n_objectives - 1 position
            variables, and 10 more.

    Returns:
        The problem.
    """
    return _from_wfg(_wfg.wfg9, n_objectives, n_variables)


def maf13(n_objectives: int = 3, n_variables: int = 5) -> Problem:
    """A sphere in three objectives; all others repeat one function of those.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables; by default 5.

    Returns:
        The problem.
    """
    m = checks.whole("n_objectives", n_objectives, 3, checks.MAX_OBJECTIVES)
    placing = np.arange(checks.whole("n_variables", n_variables, 5, checks.MAX_ROWS)) < 2
    space = Real(np.where(placing, 0, -2), np.where(placing, 1, 2))
    return Problem(Benchmark(_maf13, _maf13_front, (m,)), space)


def _in_groups(function: Any, front: Any, n_objectives: int, n_variables: int | None) -> Problem:
    m, size = sizes(n_objectives, n_variables, None, 1)
    halves, size = _large_scale.halves_for(m, None if n_variables is None else size)
    checks.fits("n_variables", 64 * size, "use fewer variables", hardware.host_memory())
    space = Real(0, np.where(np.arange(size) < m - 1, 1, 10))
    return Problem(Benchmark(function, front, (m, halves)), space)


def maf14(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
    """A flat front, with many linked variables in rugged groups.

    Later versions of the suite have `n_variables=20 * n_objectives`.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables. By default there are as many as in the competition, a
            little over 21 for each objective.

    Returns:
        The problem.
    """
    return _in_groups(_large_scale.on_plane, _maf14_front, n_objectives, n_variables)


def maf15(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
    """An inverted sphere, with many linked variables in groups.

    Args:
        n_objectives: The number of objectives; by default 3.
        n_variables: The number of variables. By default there are as many variables as `maf14`.

    Returns:
        The problem.
    """
    return _in_groups(_large_scale.on_inverted_sphere, _maf15_front, n_objectives, n_variables)
