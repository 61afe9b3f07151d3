"""Zitzler, Deb and Thiele's two-objective problems."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks, hardware
from jmoga._core.types import AnyArray, HostArray, Number
from jmoga._problem.problem import Problem
from jmoga._problem.variables import Real
from jmoga.problems._benchmark import Benchmark
from jmoga.problems._fronts import along_curve


def _first(x: AnyArray, number: int, library: ModuleType) -> AnyArray:
    return 1 - library.exp(-4 * x) * library.sin(6 * np.pi * x) ** 6 if number == 6 else x


def _second(first: AnyArray, g: Number, number: int, library: ModuleType) -> AnyArray:
    if number in (2, 6):
        return g - first**2 / g
    ripple = first * library.sin(10 * np.pi * first) if number == 3 else 0
    return g - library.sqrt(first * g) - ripple


def _evaluate(x: Array, number: int) -> Array:
    first = _first(x[0], number, jnp)
    rest = x[1:]
    if number == 4:
        g = 1 + jnp.sum(rest**2 + 20 * jnp.sin(2 * np.pi * rest) ** 2)
    else:
        g = 1 + 9 * (jnp.mean(rest) ** 0.25 if number == 6 else jnp.mean(rest))
    return jnp.stack([first, _second(first, g, number, jnp)])


def _front(size: int, number: int) -> HostArray:
    first = _first(np.linspace(0, 1, 400_001) ** 2, number, np)
    return along_curve(np.column_stack([first, _second(first, 1.0, number, np)]), size)


def _problem(number: int, n_variables: int) -> Problem:
    size = checks.whole("n_variables", n_variables, 2)
    checks.fits("n_variables", 64 * size, "use fewer variables", hardware.host_memory())
    wide = (np.arange(size) > 0) & (number == 4)
    space = Real(np.where(wide, -5, 0), np.where(wide, 5, 1))
    return Problem(Benchmark(_evaluate, _front, (number,)), space)


def zdt1(n_variables: int = 30) -> Problem:
    """A convex front.

    Args:
        n_variables: The number of variables; by default 30.

    Returns:
        The problem.
    """
    return _problem(1, n_variables)


def zdt2(n_variables: int = 30) -> Problem:
    """A concave front.

    Args:
        n_variables: The number of variables; by default 30.

    Returns:
        The problem.
    """
    return _problem(2, n_variables)


def zdt3(n_variables: int = 30) -> Problem:
    """A front in five pieces.

    Args:
        n_variables: The number of variables; by default 30.

    Returns:
        The problem.
    """
    return _problem(3, n_variables)


def zdt4(n_variables: int = 10) -> Problem:
    """ZDT1's front behind many local ones.

    Args:
        n_variables: The number of variables; by default 10.

    Returns:
        The problem.
    """
    return _problem(4, n_variables)


def zdt6(n_variables: int = 10) -> Problem:
    """A concave front that is sampled unevenly.

    Args:
        n_variables: The number of variables; by default 10.

    Returns:
        The problem.
    """
    return _problem(6, n_variables)
