"""Published suites that pymoo lacks or cannot compile, written from their definitions."""

import numpy as np

from benchmarks.judges.judge import Judge, Values
from jmoga import Real


def _uf_deviations(x, number, library):
    """How far each variable is from its best value, which depends on the place on the front."""
    size, place = x.shape[-1], x[..., :1]
    index = np.arange(1.0, size + 1)
    phase = library.asarray(index * np.pi / size)
    angle = 6 * np.pi * place + phase
    if number > 7:
        return x - 2 * x[..., 1:2] * library.sin(2 * np.pi * place + phase)
    if number == 2:
        reach = 0.3 * place**2 * library.cos(24 * np.pi * place + 4 * phase) + 0.6 * place
        return x - reach * library.where(index % 2 == 1, library.cos(angle), library.sin(angle))
    if number == 3:
        return x - place ** library.asarray(0.5 * (1 + 3 * (index - 2) / (size - 2)))
    return x - library.sin(angle)


def _uf_distance(deviations, columns, number, library):
    y = deviations[..., columns]
    if number in (3, 6):
        waves = library.prod(library.cos(20 * np.pi * y / np.sqrt(columns + 1.0)), axis=-1)
        return 2 / len(columns) * (4 * library.sum(y**2, axis=-1) - 2 * waves + 2)
    if number == 4:
        terms = library.abs(y) / (1 + library.exp(2 * library.abs(y)))
    elif number == 5:
        terms = 2 * y**2 - library.cos(4 * np.pi * y) + 1
    elif number == 10:
        terms = 4 * y**2 - library.cos(8 * np.pi * y) + 1
    else:
        terms = y**2
    return 2 * library.mean(terms, axis=-1)


def _uf_shape(first, second, number, library):
    sin, cos = library.sin, library.cos
    if number in (8, 10):
        a, b = np.pi / 2 * first, np.pi / 2 * second
        return [cos(a) * cos(b), cos(a) * sin(b), sin(a)]
    if number == 9:
        bump = library.maximum(1.1 * (1 - 4 * (2 * first - 1) ** 2), 0)
        return [(bump + 2 * first) * second / 2, (bump - 2 * first + 2) * second / 2, 1 - second]
    if number == 5:
        ripple = 0.15 * library.abs(sin(20 * np.pi * first))
        return [first + ripple, 1 - first + ripple]
    if number == 6:
        ripple = library.maximum(0.7 * sin(4 * np.pi * first), 0)
        return [first + ripple, 1 - first + ripple]
    if number == 7:
        return [first**0.2, 1 - first**0.2]
    return [first, 1 - first ** (2 if number == 4 else 0.5)]


def uf(number):
    """Zhang et al.'s UF1 to UF10 for CEC 2009, with 30 variables."""
    m = 3 if number > 7 else 2
    index = np.arange(1, 31)
    groups = [np.flatnonzero((index >= m) & (index % m == (k + 1) % m)) for k in range(m)]

    def values(x, library):
        deviations = _uf_deviations(x, number, library)
        shape = _uf_shape(x[..., 0], x[..., 1], number, library)
        distances = [_uf_distance(deviations, columns, number, library) for columns in groups]
        return Values(library.stack(shape, axis=-1) + library.stack(distances, axis=-1))

    reach = 2.0 if number in (4, 8, 9, 10) else 1.0
    lower = np.where(index < m, 0, 0 if number == 3 else -reach)
    return Judge(values, Real(lower, np.where(index < m, 1, reach)))


def uf_front(number):
    if number > 7:
        grid = np.array([(a, b, 60 - a - b) for a in range(61) for b in range(61 - a)]) / 60
        gap = np.abs(grid[:, 0] - grid[:, 1]) >= (1 - grid[:, 2]) / 2
        return grid[gap] if number == 9 else grid / np.linalg.norm(grid, axis=1, keepdims=True)
    t = np.linspace(0, 1, 21 if number == 5 else 1000)
    if number == 6:
        t = t[np.sin(4 * np.pi * t) <= 1e-9]
    return np.c_[t, 1 - t ** (0.5 if number < 4 else 2 if number == 4 else 1)]


def _smop_shape(place, number, library):
    if number < 4:
        return library.stack([place, 1 - place], axis=-1)
    angle = np.pi / 2 * place
    return 1 - library.stack([library.cos(angle), library.sin(angle)], axis=-1)


def smop(number, size):
    """Tian et al.'s SMOP1, 2 or 5 (2020), in which a tenth of the variables should not be 0."""
    needed = -(-(size - 1) // 10)

    def values(x, library):
        def rippled(y):
            return 2 * y**2 + library.sin(2 * np.pi * y) ** 2

        def deceptive(y):
            return 4 - y - 4 / library.exp(100 * y**2)

        y = x[..., 1:]
        used, unused = y[..., :needed] - np.pi / 3, y[..., needed:]
        if number == 1:
            g = library.sum(used**2, axis=-1) + library.sum(rippled(unused), axis=-1)
        elif number == 2:
            g = library.sum(rippled(used), axis=-1) + library.sum(deceptive(unused), axis=-1)
        else:
            surplus = library.sum(y != 0, axis=-1) - needed
            g = library.sum((y - np.pi / 3) ** 2 * rippled(y), axis=-1) + library.abs(surplus)
        return Values((1 + g[..., None] / (size - 1)) * _smop_shape(x[..., 0], number, library))

    return Judge(values, Real(np.r_[0, np.full(size - 1, -1)], np.r_[1, np.full(size - 1, 2)]))


def smop_front(number):
    return _smop_shape(np.linspace(0, 1, 1000), number, np)


def das_cmop(number, eta, zeta, gamma):
    """Fan et al.'s DAS-CMOP 1, 2, 4 or 5 (2020), for a `zeta` strictly between 0 and 1."""
    centres = np.array([[0, 1, 0, 1, 2, 0, 1, 2, 3], [3, 1, 5, 3, 1, 7, 5, 3, 1]]) / [[1], [2]]

    def values(x, library):
        place, others = x[..., :1], x[..., 1:]
        if number < 4:
            terms = (others - library.sin(np.pi / 2 * place)) ** 2
        else:
            terms = 1 + (others - 0.5) ** 2 - library.cos(20 * np.pi * (others - 0.5))
        g = library.sum(terms, axis=-1, keepdims=True)
        first, second = place + g, 1 - place ** (2 if number % 3 == 1 else 0.5) + g
        a, b = first - centres[0], second - centres[1]
        inequalities = [
            2 * eta - 1 - library.sin(20 * np.pi * place),
            (g - 0.5 + np.log(zeta)) * (g - 0.5),
            gamma / 2 - (a + b) ** 2 / 0.6 - (b - a) ** 2 / 2.4,
        ]
        return Values(
            library.concatenate([first, second], axis=-1),
            library.concatenate(inequalities, axis=-1),
        )

    return Judge(values, Real(0, 1, shape=30))


def _on_sphere(angles, library):
    """With the cosine as a user would write it, which in float32 is below 0 at a right angle."""
    ones = library.ones_like(angles[..., :1])
    cosines = library.cumprod(library.concatenate([ones, library.cos(angles)], axis=-1), axis=-1)
    return (cosines * library.concatenate([library.sin(angles), ones], axis=-1))[..., ::-1]


def maf(number, n_objectives):
    """Cheng et al.'s MaF3, MaF4 or MaF6 (2017): convex, inverted, and a curve."""
    m = n_objectives

    def values(x, library):
        place, away = x[..., : m - 1], x[..., m - 1 :] - 0.5
        if number == 6:
            g = library.sum(away**2, axis=-1, keepdims=True)
            place = library.where(np.arange(m - 1) == 0, place, (0.5 + g * place) / (1 + g))
        else:
            g = library.sum(1 + away**2 - library.cos(20 * np.pi * away), axis=-1, keepdims=True)
        radius, unit = 1 + 100 * g, _on_sphere(np.pi / 2 * place, library)
        if number == 3:
            squares = (radius * unit) ** 2
            return Values(library.where(np.arange(m) < m - 1, squares**2, squares))
        if number == 4:
            return Values(radius * (1 - unit) * library.asarray(2.0 ** np.arange(1, m + 1)))
        return Values(radius * unit)

    return Judge(values, Real(0, 1, shape=m + 9))
