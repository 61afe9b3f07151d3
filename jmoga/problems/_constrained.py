"""Constrained problems of fixed size."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoga._problem.problem import Evaluation, Problem
from jmoga._problem.variables import Real
from jmoga.problems._benchmark import Benchmark
from jmoga.problems._fronts import along_curve

_NO_FORMULA = "it has no closed form; pool several long runs with indicators.pooled_front"
_SHARES = np.linspace(0, 1, 100_001)


def _example_objectives(a: Any, b: Any) -> list[Any]:
    return [a + b**2, a**2 + b]


def _example(x: Array) -> Evaluation:
    a, b = x
    return Evaluation(
        _example_objectives(a, b), ge_zero=[12 - a - b, 9 - (a - 5) ** 2 - (b - 8) ** 2]
    )


def _example_front(size: int) -> Any:
    # Both objectives rise with both variables, so the front is on the circle's lower left.
    angle = _SHARES * np.pi / 2
    f = _example_objectives(5 - 3 * np.cos(angle), 8 - 3 * np.sin(angle))
    return along_curve(np.column_stack(f), size)


def osyczka_example() -> Problem:
    """Osyczka and Kundu's hand-worked example (section 4.2).

    Returns:
        The problem.
    """
    return Problem(Benchmark(_example, _example_front), Real([2, 5], [7, 10]))


def _osy_objectives(x: Any) -> list[Any]:
    gain = (
        25 * (x[0] - 2) ** 2 + (x[1] - 2) ** 2 + (x[2] - 1) ** 2 + (x[3] - 4) ** 2 + (x[4] - 1) ** 2
    )
    return [-gain, sum(value**2 for value in x)]


def _osy(x: Array) -> Evaluation:
    constraints = [
        x[0] + x[1] - 2,
        6 - x[0] - x[1],
        2 - x[1] + x[0],
        2 - x[0] + 3 * x[1],
        4 - (x[2] - 3) ** 2 - x[3],
        (x[4] - 3) ** 2 + x[5] - 4,
    ]
    return Evaluation(_osy_objectives(x), ge_zero=constraints)


def _osy_front(size: int) -> Any:
    """The front lies on five straight edges of the feasible region."""
    t = _SHARES
    edges: list[Any] = [
        (5, 1, 1 + 4 * t, 0, 5, 0),
        (5, 1, 1 + 4 * t, 0, 1, 0),
        (2 + 3 * t, t, 1, 0, 1, 0),
        (0, 2, 1 + 4 * t, 0, 1, 0),
        (t, 2 - t, 1, 0, 1, 0),
    ]
    pieces = [np.column_stack(_osy_objectives(np.broadcast_arrays(*edge))) for edge in edges]
    return along_curve(np.concatenate(pieces), size)


def osy() -> Problem:
    """Osyczka and Kundu's six-variable problem (section 4.3), with six constraints.

    Returns:
        The problem.
    """
    return Problem(Benchmark(_osy, _osy_front), Real([0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]))


def _bnh_objectives(a: Any, b: Any) -> list[Any]:
    return [4 * (a**2 + b**2), (a - 5) ** 2 + (b - 5) ** 2]


def _bnh(x: Array) -> Evaluation:
    a, b = x
    constraints = [1 - ((a - 5) ** 2 + b**2) / 25, ((a - 8) ** 2 + (b + 3) ** 2) / 7.7 - 1]
    return Evaluation(_bnh_objectives(a, b), ge_zero=constraints)


def _bnh_front(size: int) -> Any:
    return along_curve(
        np.column_stack(_bnh_objectives(5 * _SHARES, np.minimum(5 * _SHARES, 3))), size
    )


def bnh() -> Problem:
    """Binh and Korn's convex problem, with two constraints.

    Returns:
        The problem.
    """
    return Problem(Benchmark(_bnh, _bnh_front), Real(0, [5, 3]))


def _tnk(x: Array) -> Evaluation:
    outside = jnp.sum(x**2) - 1 - 0.1 * jnp.cos(16 * jnp.arctan2(x[0], x[1]))
    return Evaluation(x, ge_zero=[outside, 1 - 2 * jnp.sum((x - 0.5) ** 2)])


def _tnk_front(size: int) -> Any:
    angle = _SHARES[:, None] * np.pi / 2
    rim = np.sqrt(1 + 0.1 * np.cos(16 * angle)) * np.hstack([np.sin(angle), np.cos(angle)])
    return along_curve(rim[np.sum((rim - 0.5) ** 2, axis=1) <= 0.5], size)


def tnk() -> Problem:
    """Tanaka's problem: a front in pieces along a wavy constraint.

    Returns:
        The problem.
    """
    return Problem(Benchmark(_tnk, _tnk_front), Real(0, np.pi, shape=2))


def _welded_beam(x: Array) -> Evaluation:
    weld, length, height, width = x
    load = 6000
    overhang = 14
    radius = jnp.hypot(length, weld + height) / 2
    inertia = 2**0.5 * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (2**0.5 * weld * length)
    twist = load * (overhang + length / 2) * radius / inertia
    shear = jnp.sqrt(direct**2 + twist**2 + direct * twist * length / radius)
    bending = 6 * load * overhang / (width * height**2)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (overhang + length)
    return Evaluation(
        [cost, 2.1952 / (width * height**3)],
        le_zero=[
            shear / 13600 - 1,
            bending / 30000 - 1,
            (weld - width) / 4.875,
            1 - buckling / load,
        ],
    )


def welded_beam() -> Problem:
    """A welded beam's cost against its deflection, with four constraints.

    Returns:
        The problem.
    """
    space = Real([0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5])
    return Problem(
        Benchmark(_welded_beam, _NO_FORMULA), space, objective_names=("cost", "deflection")
    )


def _car_side_impact(x: Array) -> Evaluation:
    """Gu et al.'s response surfaces, with the two materials fixed as in Jain and Deb (2014)."""
    inner, brace, floor, members, beam, belt, rail = x
    steel = 0.345
    panel = 0.192
    weight = 1.98 + jnp.sum(x * jnp.array([4.9, 6.67, 6.98, 4.01, 1.78, 1e-5, 2.73]))
    force = 4.72 - 0.5 * members - 0.19 * brace * floor
    pillar_speed = 10.58 - 0.674 * inner * brace - 1.95 * steel * brace
    door_speed = 16.45 - 0.489 * floor * rail - 0.843 * beam * belt
    abdomen = 1.16 - 0.3717 * brace * members - 0.0092928 * floor
    chest = [
        0.261 - inner * (0.0159 * brace + 0.188 * steel) - 0.019 * brace * rail
        + 0.0144 * floor * beam + 0.08045 * panel * belt,
        0.214 + beam * (0.00817 - 0.00364 * belt) - inner * (0.131 * steel + 0.0704 * panel)
        + brace * (0.03099 * belt - 0.018 * (rail + brace))
        + floor * (0.0208 * steel + 0.121 * panel),
        0.74 + brace * (0.227 * brace - 0.61) - 0.031296 * floor - 0.166 * panel * rail,
    ]  # fmt: skip
    ribs = [
        28.98 + 3.818 * floor - 4.2 * inner * brace + 6.63 * panel * belt - 7.77 * steel * rail,
        33.86
        + 2.95 * floor
        - 5.057 * inner * brace
        + steel * (22 * panel - 11 * brace - 9.98 * rail),
        46.36 - 9.9 * brace - 12.9 * steel * inner,
    ]
    responses = jnp.stack([abdomen, *chest, *ribs, force, pillar_speed, door_speed])
    limits = jnp.array([1, 0.32, 0.32, 0.32, 32, 32, 32, 4, 9.9, 15.7])
    return Evaluation(
        [weight, force, (pillar_speed + door_speed) / 2], le_zero=responses / limits - 1
    )


def car_side_impact() -> Problem:
    """A car's weight, pubic force and intrusion speed, with ten safety constraints.

    Returns:
        The problem.
    """
    space = Real([0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4], [1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2])
    names = ("weight", "force", "speed")
    return Problem(Benchmark(_car_side_impact, _NO_FORMULA), space, objective_names=names)
