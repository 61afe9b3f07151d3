"""Fan et al.'s problems with large infeasible regions, LIR-CMOP 1 to 12 (2019)."""

from types import ModuleType
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core import checks
from jmoga._core.types import AnyArray, HostArray
from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.variables import Real
from jmoga.problems._benchmark import Benchmark, documented
from jmoga.problems._fronts import along_curve

_CONVEX = (2, 4, 5, 7, 10, 11)
_THREE = ((1.2, 1.2, 2, 6), (2.25, 2.25, 2.5, 12), (3.5, 3.5, 2.5, 10))
# Infeasible ellipses, each as its centre and its axes across and along the front.
_ELLIPSES = {
    5: ((1.6, 1.6, 2, 4), (2.5, 2.5, 2, 8)),
    6: ((1.8, 1.8, 2, 8), (2.8, 2.8, 2, 8)),
    7: _THREE,
    8: _THREE,
    9: ((1.4, 1.4, 1.5, 6),),
    10: ((1.1, 1.2, 2, 4),),
    11: ((1.2, 1.2, 1.5, 5),),
    12: ((1.6, 1.6, 1.5, 6),),
}
_WAVE_HEIGHT = {9: 2, 10: 1, 11: 2.1, 12: 2.5}
_OFFSET = 0.7057
_STRETCH = 1.7057


def _shape(position: AnyArray, number: int) -> AnyArray:
    return 1 - position ** (0.5 if number in _CONVEX else 2)


def _margins(a: AnyArray, b: AnyArray, number: int, library: ModuleType) -> list[Any]:
    """The constraints of problems 5 to 12, which depend on the two objectives alone."""
    margins = [
        ((a - p + b - q) / across) ** 2 / 2 + ((b - q - a + p) / along) ** 2 / 2 - 0.1
        for p, q, across, along in _ELLIPSES[number]
    ]
    if number in _WAVE_HEIGHT:
        wave = library.sin(8**0.5 * np.pi * (a - b))
        margins.append((a + b) / 2**0.5 - wave - _WAVE_HEIGHT[number])
    return margins


def _evaluate(x: Array, number: int) -> Evaluation:
    position = x[0]
    index = jnp.arange(len(x), dtype=x.dtype)
    angle = np.pi / 2 * position * (jnp.ones_like(x) if number <= 4 else index / len(x))
    g = jnp.sum((x - jnp.sin(angle))[2::2] ** 2), jnp.sum((x - jnp.cos(angle))[1::2] ** 2)
    pairs = list(zip((position, _shape(position, number)), g, strict=True))
    if number <= 4:
        margins = [(0.51 - gap) * (gap - 0.5) for gap in g]
        if number > 2:
            margins.append(jnp.sin(20 * np.pi * position) - 0.5)
        return Evaluation([base + gap for base, gap in pairs], ge_zero=margins)
    a, b = (
        base + 10 * gap + _OFFSET if number <= 8 else _STRETCH * base * (1 + 10 * gap)
        for base, gap in pairs
    )
    return Evaluation([a, b], ge_zero=_margins(a, b, number, jnp))


def _front(size: int, number: int) -> HostArray:
    if number <= 4:
        position = np.linspace(0, 1, 100_001)
        position = position[(number <= 2) | (np.sin(20 * np.pi * position) >= 0.5)]
        return along_curve(np.column_stack([position, _shape(position, number)]) + 0.5, size)
    # Everything behind the unconstrained front can be reached, so the plane itself is searched.
    reach = np.linspace(0, 1.3, 3000) ** 2 * 1.5
    rise = np.linspace(0, 1.7, 3000) ** 2
    lowest = _shape(np.minimum(reach, 1), number)
    a, floor = (v + _OFFSET if number <= 8 else v * _STRETCH for v in (reach, lowest))
    feasible = np.all(np.array(_margins(a[:, None], floor[:, None] + rise, number, np)) >= 0, 0)
    f = np.column_stack([a, floor + rise[feasible.argmax(axis=1)]])
    return along_curve(f[feasible.any(axis=1)], size)


class _TwoObjectives(Protocol):
    def __call__(self, n_variables: int = 30) -> Problem: ...


def _numbered(number: int, summary: str) -> _TwoObjectives:
    def build(n_variables: int = 30) -> Problem:
        space = Real(0, 1, shape=checks.whole("n_variables", n_variables, 3))
        return Problem(Benchmark(_evaluate, _front, (number,)), space)

    n_variables = "The number of variables; by default 30."
    return documented(build, f"lircmop{number}", summary, n_variables=n_variables)


lircmop1 = _numbered(1, "A concave front in a narrow feasible band.")
lircmop2 = _numbered(2, "A convex front in a narrow feasible band.")
lircmop3 = _numbered(3, "LIR-CMOP1 with its band in ten pieces.")
lircmop4 = _numbered(4, "LIR-CMOP2 with its band in ten pieces.")
lircmop5 = _numbered(5, "A convex front behind two infeasible bands.")
lircmop6 = _numbered(6, "A concave front behind two infeasible bands.")
lircmop7 = _numbered(7, "A front on the last of three infeasible bands, before a convex one.")
lircmop8 = _numbered(8, "A front on the last of three infeasible bands, before a concave one.")
lircmop9 = _numbered(9, "A concave front cut by a wave, behind an infeasible band.")
lircmop10 = _numbered(10, "A convex front cut by a wave, behind an infeasible band.")
lircmop11 = _numbered(11, "A few corners of a wave, before a convex front.")
lircmop12 = _numbered(12, "A few corners of a wave, before a concave front.")
