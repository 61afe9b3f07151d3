"""NumPy versions of those of `jmoga.problems` that pymoo lacks, with the same random instances."""

import numpy as np

from benchmarks.judges.judge import Judge, Values
from jmoga import Integer, Permutation, Real

# For each of LIR-CMOP 5 to 12: the centres (p, q) and the axes (a, b) of its infeasible ellipses.
_ELLIPSES = {
    5: ([1.6, 2.5], [1.6, 2.5], [2, 2], [4, 8]),
    6: ([1.8, 2.8], [1.8, 2.8], [2, 2], [8, 8]),
    7: ([1.2, 2.25, 3.5], [1.2, 2.25, 3.5], [2, 2.5, 2.5], [6, 12, 10]),
    8: ([1.2, 2.25, 3.5], [1.2, 2.25, 3.5], [2, 2.5, 2.5], [6, 12, 10]),
    9: ([1.4], [1.4], [1.5], [6]),
    10: ([1.1], [1.2], [2], [4]),
    11: ([1.2], [1.2], [1.5], [5]),
    12: ([1.6], [1.6], [1.5], [6]),
}
_WAVES = {9: 2, 10: 1, 11: 2.1, 12: 2.5}


def lircmop(number, size=30):
    """Fan et al.'s LIR-CMOP 1 to 12 (2019)."""

    def values(x, library):
        place = x[:, :1]
        angle = np.pi / 2 * place * (np.ones(size) if number <= 4 else np.arange(size) / size)
        odd, even = (x - np.sin(angle))[:, 2::2], (x - np.cos(angle))[:, 1::2]
        g = np.c_[np.sum(odd**2, axis=1), np.sum(even**2, axis=1)]
        shape = np.c_[place, 1 - place ** (0.5 if number in (2, 4, 5, 7, 10, 11) else 2)]
        if number <= 4:
            inequalities = np.c_[(g - 0.51) * (g - 0.5), 0.5 - np.sin(20 * np.pi * place)]
            return Values(shape + g, inequalities[:, : 2 if number <= 2 else 3])
        f = shape + 10 * g + 0.7057 if number <= 8 else 1.7057 * shape * (1 + 10 * g)
        p, q, a, b = map(np.array, _ELLIPSES[number])
        sin, cos = np.sin(-np.pi / 4), np.cos(-np.pi / 4)
        u, v = f[:, :1] - p, f[:, 1:] - q
        inequalities = 0.1 - ((u * cos - v * sin) / a) ** 2 - ((u * sin + v * cos) / b) ** 2
        if number in _WAVES:
            wave = np.sin(4 * np.pi * cos * (f[:, 0] - f[:, 1]))
            inequalities = np.c_[inequalities, _WAVES[number] + wave - cos * f.sum(axis=1)]
        return Values(f, inequalities)

    return Judge(values, Real(0, 1, shape=size))


def knapsack(size=100, seed=0):
    worth, weights = np.random.RandomState(seed).randint(10, 101, (2, 2, size))
    return Judge(
        lambda x, library: Values(-x @ worth.T, x @ weights.T - weights.sum(axis=1) // 2),
        Integer(0, 1, shape=size),
    )


def _two_maps(size, seed):
    places = np.random.RandomState(seed).rand(2, size, 2)
    return np.linalg.norm(places[:, :, None] - places[:, None], axis=3)


def subset_selection(size=100, seed=0):
    prices, distances = np.random.RandomState(seed + 1).rand(size), _two_maps(size, seed)[0]

    def values(x, library):
        nearest = np.where(x[:, None] > 0, distances, 2**0.5).min(axis=2)
        surplus = x.sum(axis=1, keepdims=True) - np.ceil(size / 10)
        return Values(np.c_[x @ prices, nearest.mean(axis=1)], equalities=surplus)

    return Judge(values, Integer(0, 1, shape=size))


def tour(size=40, seed=0):
    maps = _two_maps(size, seed)
    return Judge(
        lambda x, library: Values(maps[:, x, np.roll(x, 1, axis=1)].sum(axis=2).T),
        Permutation(size),
    )


def flow_shop(size=20, n_machines=10, seed=0):
    work = np.random.RandomState(seed).randint(1, 100, (n_machines, size))

    def values(x, library):
        done = np.zeros(x.shape)
        for machine in work:
            free = 0
            for turn in range(size):
                free = done[:, turn] = np.maximum(free, done[:, turn]) + machine[x[:, turn]]
        return Values(np.c_[done[:, -1], done.sum(axis=1)])

    return Judge(values, Permutation(size))


def _squared_distances(x, targets):
    return np.sum((x[:, None] - targets) ** 2, axis=2)


def portfolio(size=30, seed=0):
    random = np.random.RandomState(seed)
    returns, factors = random.uniform(0.02, 0.15, size), random.normal(0, 0.08, (3, size))
    covariance = factors.T @ factors + np.diag(random.uniform(0.05, 0.15, size) + returns) ** 2

    def values(x, library):
        variance = np.sum(x @ covariance * x, axis=1)
        return Values(np.c_[variance, -x @ returns], equalities=x.sum(axis=1, keepdims=True) - 1)

    return Judge(values, Real(0, 1, shape=size))


def balances(size=12, seed=0):
    random = np.random.RandomState(seed)
    targets, rules = random.rand(2, size), random.normal(size=(min(6, size - 2), size))
    inside = random.uniform(0.3, 0.7, size)

    def values(x, library):
        return Values(_squared_distances(x, targets), equalities=(x - inside) @ rules.T)

    return Judge(values, Real(0, 1, shape=size))


def cut_sphere(size=6, seed=0):
    targets = np.random.RandomState(seed).normal(0, 0.7, (2, size))

    def values(x, library):
        surface = np.c_[np.sum(x**2, axis=1) - 1, x[:, 0] * x[:, 1] + x[:, 2] - 0.2]
        return Values(_squared_distances(x, targets), equalities=surface)

    return Judge(values, Real(-1, 1, shape=size))


def dispatch(size=10, seed=0):
    price, wear, dirt, loss = np.random.RandomState(seed).uniform(0.2, 1, (4, size))

    def values(x, library):
        cost = x @ price + x**2 @ wear / 2
        emission = x @ (1.2 - price) + 0.2 * np.exp(2 * x) @ dirt
        surplus = x.sum(axis=1) - (x @ loss) ** 2 / (2 * size) - 0.45 * size
        return Values(np.c_[cost, emission], equalities=surplus[:, None])

    return Judge(values, Real(0, 1, shape=size))
