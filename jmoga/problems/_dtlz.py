"""Deb, Thiele, Laumanns and Zitzler's scalable problems, with Deb and Jain's variants."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._core.types import AnyArray, HostArray, Number
from jmoga._kernels.directions import automatic
from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.variables import Real
from jmoga.problems import _fronts
from jmoga.problems._benchmark import N_OBJECTIVES, Benchmark, Scalable, documented, products, sizes

_NOT_A_CURVE = (
    "beyond 3 objectives, DTLZ5 and DTLZ6 have optimal points off the intended curve "
    "(Huband et al., 2006), and no formula covers them"
)


def bowl(rest: Array) -> Array:
    return jnp.sum((rest - 0.5) ** 2)


def ripples(rest: Array) -> Array:
    # 1 - cos(2t) as 2 sin(t)^2, because the difference cancels near the optimum in float32.
    return jnp.sum((rest - 0.5) ** 2 + 2 * jnp.sin(10 * np.pi * (rest - 0.5)) ** 2)


def sphere(position: AnyArray, g: Number, library: ModuleType = jnp) -> Any:
    # The cosine as a sine, because cos(pi / 2) is negative in float32.
    cosine = library.sin((1 - position) * np.pi / 2)
    sine = library.sin(position * np.pi / 2)
    return (1 + g) * products(cosine, sine, library)


def _dtlz1(x: Array, m: int) -> Array:
    return 0.5 * (1 + 100 * ripples(x[m - 1 :])) * products(x[: m - 1], 1 - x[: m - 1], jnp)


def _dtlz2(x: Array, m: int) -> Array:
    return sphere(x[: m - 1], bowl(x[m - 1 :]))


def _dtlz3(x: Array, m: int) -> Array:
    return sphere(x[: m - 1], 100 * ripples(x[m - 1 :]))


def _dtlz3_zheng(x: Array, m: int) -> Array:
    return sphere(x[: m - 1], ripples(x[m - 1 :]))


def _dtlz4(x: Array, m: int) -> Array:
    return sphere(x[: m - 1] ** 100, bowl(x[m - 1 :]))


def towards_curve(position: Array, g: Array) -> Array:
    """All but the first position come to 1/2 as g comes to 0."""
    return jnp.concatenate([position[:1], (0.5 + g * position[1:]) / (1 + g)])


def _curve(position: Array, g: Array) -> Array:
    return sphere(towards_curve(position, g), g)


def _dtlz5(x: Array, m: int) -> Array:
    return _curve(x[: m - 1], bowl(x[m - 1 :]))


def _dtlz6(x: Array, m: int) -> Array:
    return _curve(x[: m - 1], jnp.sum(x[m - 1 :] ** 0.1))


def _relief(position: AnyArray, library: ModuleType = np) -> AnyArray:
    return -position * (1 + library.sin(3 * np.pi * position))


def _dtlz7(x: Array, m: int) -> Array:
    last = m * (2 + 9 * jnp.mean(x[m - 1 :])) + jnp.sum(_relief(x[: m - 1], jnp))
    return jnp.concatenate([x[: m - 1], last[None]])


def _inverted_dtlz1(x: Array, m: int) -> Array:
    return 0.5 * (1 + 100 * ripples(x[m - 1 :])) - _dtlz1(x, m)


def _inverted_dtlz2(x: Array, m: int) -> Array:
    g = bowl(x[m - 1 :])
    return (1 + g) * (1 - sphere(x[: m - 1], 0))


def made_convex(f: AnyArray, library: ModuleType = jnp) -> Any:
    return library.concatenate([f[..., :-1] ** 4, f[..., -1:] ** 2], axis=-1)


def _convex_dtlz2(x: Array, m: int) -> Array:
    return made_convex(_dtlz2(x, m))


def _scales(m: int) -> HostArray:
    """Powers of 10, or of less where those would span more than a million."""
    return min(10.0, 1e6 ** (1 / (m - 1))) ** np.arange(m)


def _scaled_dtlz1(x: Array, m: int) -> Array:
    return _dtlz1(x, m) * jnp.asarray(_scales(m), x.dtype)


def _scaled_dtlz2(x: Array, m: int) -> Array:
    return _dtlz2(x, m) * jnp.asarray(_scales(m), x.dtype)


def _c1_dtlz1(x: Array, m: int) -> Evaluation:
    f = _dtlz1(x, m)
    return Evaluation(f, ge_zero=1 - f[-1] / 0.6 - 2 * jnp.sum(f[:-1]))


def _c1_dtlz3(x: Array, m: int) -> Evaluation:
    f = _dtlz3(x, m)
    squared_radius = jnp.sum(f**2)
    outer = 9 if m < 5 else 12.5 if m <= 12 else 15
    return Evaluation(f, ge_zero=(squared_radius - 16) * (squared_radius - outer**2))


def _cap_radius(m: int) -> float:
    return {2: 0.2, 3: 0.4}.get(m, 0.5)


def _outside_caps(f: AnyArray, m: int) -> AnyArray:
    """Negative within the caps around each corner and the centre of the sphere."""
    radius = _cap_radius(m)
    corner = f.max(axis=-1)
    centre = f.sum(axis=-1) / m**0.5
    return (f**2).sum(axis=-1) + 1 - (corner + centre + abs(corner - centre)) - radius**2


def _c2_dtlz2(x: Array, m: int) -> Evaluation:
    f = _dtlz2(x, m)
    return Evaluation(f, le_zero=_outside_caps(f, m))


def _c3_dtlz4(x: Array, m: int) -> Evaluation:
    f = _dtlz4(x, m)
    return Evaluation(f, ge_zero=jnp.sum(f**2) - 0.75 * f**2 - 1)


def plane_front(size: int, m: int) -> HostArray:
    return automatic(m, size) / 2


def sphere_front(size: int, m: int) -> HostArray:
    return automatic(m, size) / np.linalg.norm(automatic(m, size), axis=1, keepdims=True)


def curve_front(size: int, m: int) -> Any:
    return sphere(np.column_stack([np.linspace(0, 1, size), np.full((size, m - 2), 0.5)]), 0, np)


def _dtlz7_front(size: int, m: int) -> HostArray:
    # The last objective is a sum with one term per position, so each position is optimal by itself.
    def objectives(shares: HostArray) -> Any:
        position = _fronts.record_lows(_relief, shares)
        return np.column_stack([position, 2 * m + _relief(position).sum(axis=1)])

    return _fronts.over_cube(objectives, m - 1, size)


def convex_front(size: int, m: int) -> HostArray:
    return _fronts.over_simplex(lambda weights: made_convex(np.sqrt(weights), np), m, size)


def inverted_sphere_front(size: int, m: int) -> Any:
    return 1 - sphere_front(size, m)


def _inverted_front(size: int, m: int) -> HostArray:
    return 0.5 - plane_front(size, m)


def _scaled_plane_front(size: int, m: int) -> HostArray:
    return plane_front(size, m) * _scales(m)


def _scaled_sphere_front(size: int, m: int) -> HostArray:
    return sphere_front(size, m) * _scales(m)


def _caps_front(size: int, m: int) -> HostArray:
    """Each cap is sampled by itself, since with many objectives they hold little of the sphere."""
    centres = np.vstack([np.eye(m), np.full(m, m**-0.5)])
    random = np.random.RandomState(0)
    shape = (m + 1, _fronts.n_candidates(size) // (m + 1), m)
    steps = random.normal(size=shape) * (
        random.rand(*shape) < random.uniform(0.2, 2, (*shape[:2], 1))
    )
    lengths = 1.1 * _cap_radius(m) * random.rand(*shape[:2], 1) ** (1 / min(m - 1, 3))
    steps -= np.sum(steps * centres[:, None], axis=2, keepdims=True) * centres[:, None]
    steps *= lengths / (np.linalg.norm(steps, axis=2, keepdims=True) + 1e-30)
    f = np.vstack([centres, np.abs(centres[:, None] + steps).reshape(-1, m)])
    f /= np.linalg.norm(f, axis=1, keepdims=True)
    return _fronts.evenly(f[_outside_caps(f, m) <= 0], size)


def _c3_front(size: int, m: int) -> Any:
    f = sphere_front(size, m)
    return f / np.sqrt(1 - 0.75 * np.max(f**2, axis=1, keepdims=True))


def family(
    function: Callable[..., Any], front: Callable[..., Any], distance: int, summary: str
) -> Scalable:
    def build(n_objectives: int = 3, n_variables: int | None = None) -> Problem:
        m, size = sizes(n_objectives, n_variables, None, distance)
        benchmark = Benchmark(function, front, (m,))
        if front is curve_front and m > 3:
            benchmark = Benchmark(function, _NOT_A_CURVE, (m,), conventional=front)
        return Problem(benchmark, Real(0, 1, shape=size))

    return documented(
        build,
        function.__name__.lstrip("_"),
        summary,
        n_objectives=N_OBJECTIVES,
        n_variables=f"The number of variables; by default n_objectives + {distance - 1}.",
    )


dtlz1 = family(_dtlz1, plane_front, 5, "A flat front behind many local ones.")
dtlz2 = family(_dtlz2, sphere_front, 10, "A spherical front.")
dtlz3 = family(_dtlz3, sphere_front, 10, "A spherical front behind many local ones.")
dtlz3_zheng = family(
    _dtlz3_zheng, sphere_front, 10, "Zheng et al.'s DTLZ3, without the factor 100."
)
dtlz4 = family(_dtlz4, sphere_front, 10, "A spherical front that is sampled unevenly.")
dtlz5 = family(_dtlz5, curve_front, 10, "A front that is a curve.")
dtlz6 = family(_dtlz6, curve_front, 10, "A front that is a curve, and hard to reach.")
dtlz7 = family(_dtlz7, _dtlz7_front, 20, "A front in many pieces.")
inverted_dtlz1 = family(_inverted_dtlz1, _inverted_front, 5, "DTLZ1 with its simplex upside down.")
inverted_dtlz2 = family(
    _inverted_dtlz2, inverted_sphere_front, 10, "DTLZ2 with its sphere upside down."
)
convex_dtlz2 = family(_convex_dtlz2, convex_front, 10, "A convex front with long, flat tails.")
scaled_dtlz1 = family(_scaled_dtlz1, _scaled_plane_front, 5, "DTLZ1 with very different units.")
scaled_dtlz2 = family(_scaled_dtlz2, _scaled_sphere_front, 10, "DTLZ2 with very different units.")
c1_dtlz1 = family(_c1_dtlz1, plane_front, 5, "DTLZ1, feasible only close to the front.")
c1_dtlz3 = family(_c1_dtlz3, sphere_front, 10, "DTLZ3 behind an infeasible band.")
c2_dtlz2 = family(_c2_dtlz2, _caps_front, 10, "DTLZ2, feasible only in separate caps.")
c3_dtlz4 = family(_c3_dtlz4, _c3_front, 5, "DTLZ4 with its front on the constraints.")
