"""Problems on which a plain genetic algorithm stalls: many constraints or variables, lost ends."""

import jax
import jax.numpy as jnp
import numpy as np

from jmoga import Evaluation, Problem, Real


def _bowls(targets):
    return lambda x, library: library.sum((x[..., None, :] - targets) ** 2, axis=-1)


def constrained(name):
    """Its size, and its objectives and inequalities as functions of `x` and an array library."""
    size = {"ordered": 40, "polytope": 40, "facets": 30, "balls": 20, "cones": 30}[name]
    random = np.random.RandomState(len(name) + size)
    inside, targets = random.uniform(0.3, 0.7, size), random.uniform(0.1, 0.9, (2, size))
    normals = random.randn({"facets": 400, "balls": 60}.get(name, 90), size)
    axes = random.randn(30, 4, size)
    radii = np.linalg.norm(0.3 * normals, axis=1) + 0.15

    def limits(x, library):
        if name == "ordered":
            return x[..., :-1] - x[..., 1:]
        if name == "balls":
            return library.linalg.norm(x[..., None, :] - inside - 0.3 * normals, axis=-1) - radii
        if name == "cones":
            across = library.einsum("kjd,...d->...kj", axes, x - inside)
            return (
                library.sqrt(library.sum(across**2, -1) + 0.01)
                + (x - inside) @ normals[:30].T
                - 0.6
            )
        return (x - inside) @ normals.T - (0.02 if name == "polytope" else 0.3)

    return size, _bowls(targets), limits


def with_limits(name, host=False):
    size, objectives, limits = constrained(name)
    library = np if host else jnp

    def function(x):
        return Evaluation(objectives(x, library), le_zero=limits(x, library))

    return Problem(function, Real(0, 1, shape=size), host=host, vectorized=host)


def slsqp_front(name, points=40):
    from scipy.optimize import minimize

    size, objectives, limits = constrained(name)
    x, front, met = np.full(size, 0.5), [], {"type": "ineq", "fun": lambda x: -limits(x, np)}
    for weight in np.linspace(0.001, 0.999, points):
        x = minimize(
            lambda x, w=weight: objectives(x, np) @ [w, 1 - w], x, method="SLSQP",
            bounds=[(0, 1)] * size, constraints=met, options={"ftol": 1e-10, "maxiter": 500},
        ).x  # fmt: skip
        assert limits(x, np).max() < 1e-6
        front.append(objectives(x, np))
    return np.array(front)


def _uf(x, number):
    """Zhang et al.'s problems for CEC 2009."""
    size, m, t = len(x), 2 + (number > 7), x[0]
    j = np.arange(1.0, size + 1, dtype=np.float32)
    angle = 6 * np.pi * t + j * np.pi / size
    y = x - jnp.sin(angle)
    if number == 2:
        reach = 0.3 * t**2 * jnp.cos(24 * np.pi * t + 4 * j * np.pi / size) + 0.6 * t
        y = x - reach * jnp.where(j % 2 == 1, jnp.cos(angle), jnp.sin(angle))
    if number == 3:
        y = x - t ** (0.5 * (1 + 3 * (j - 2) / (size - 2)))
    if m == 3:
        y = x - 2 * x[1] * jnp.sin(2 * np.pi * t + j * np.pi / size)

    def distance(own):
        z = y[own]
        if number in (3, 6):
            waves = jnp.prod(jnp.cos(20 * z * np.pi / np.sqrt(j[own])))
            return 2 / len(own) * (4 * jnp.sum(z**2) - 2 * waves + 2)
        terms = {
            4: jnp.abs(z) / (1 + jnp.exp(2 * jnp.abs(z))),
            5: 2 * z**2 - jnp.cos(4 * np.pi * z) + 1,
            10: 4 * z**2 - jnp.cos(8 * np.pi * z) + 1,
        }
        return 2 * jnp.mean(terms.get(number, z**2))

    ripple = {
        5: 0.15 * jnp.abs(jnp.sin(20 * np.pi * t)),
        6: jnp.maximum(0.7 * jnp.sin(4 * np.pi * t), 0),
    }
    if number in (8, 10):
        a, b = np.pi / 2 * t, np.pi / 2 * x[1]
        shape = [jnp.cos(a) * jnp.cos(b), jnp.cos(a) * jnp.sin(b), jnp.sin(a)]
    elif number == 9:
        bump = jnp.maximum(1.1 * (1 - 4 * (2 * t - 1) ** 2), 0)
        shape = [(bump + 2 * t) * x[1] / 2, (bump - 2 * t + 2) * x[1] / 2, 1 - x[1]]
    elif number in ripple:
        shape = [t + ripple[number], 1 - t + ripple[number]]
    else:
        shape = [t**0.2, 1 - t**0.2] if number == 7 else [t, 1 - t ** (2 if number == 4 else 0.5)]
    groups = (np.flatnonzero((j >= m) & (j % m == (k + 1) % m)) for k in range(m))
    return jnp.stack([part + distance(own) for part, own in zip(shape, groups, strict=True)])


def uf(number):
    m, wide = 2 + (number > 7), 2.0 if number in (4, 8, 9, 10) else 1.0
    lower = np.r_[np.zeros(m - 1), np.full(31 - m, 0 if number == 3 else -wide)]
    upper = np.r_[np.ones(m - 1), np.full(31 - m, wide)]
    return Problem(lambda x: _uf(x, number), Real(lower, upper))


def uf_front(number):
    t = np.linspace(0, 1, 21 if number == 5 else 1000)
    if number > 7:
        grid = np.array([(a, b, 60 - a - b) for a in range(61) for b in range(61 - a)]) / 60
        gap = np.abs(grid[:, 0] - grid[:, 1]) >= (1 - grid[:, 2]) / 2
        return grid[gap] if number == 9 else grid / np.linalg.norm(grid, axis=1, keepdims=True)
    if number == 6:
        t = t[np.sin(4 * np.pi * t) <= 1e-9]
    return np.c_[t, 1 - t ** (0.5 if number < 4 else 2 if number == 4 else 1)]


SAFE_PHOSPHORUS = 0.5445


def lake():
    """Carpenter's shallow lake: 100 yearly releases, any excess of which tips it for good."""
    variance = np.log(1 + (0.001 / 0.02) ** 2)
    inflow = np.random.RandomState(0).lognormal(
        np.log(0.02) - variance / 2, variance**0.5, (100, 100)
    )

    def function(releases):
        def year(p, added):
            p = 0.58 * p + p**2 / (1 + p**2) + added
            return p, p

        p = jax.lax.scan(year, jnp.zeros(100), releases[:, None] + inflow)[1]
        profit = jnp.sum(0.4 * releases * 0.98 ** np.arange(100))
        changes = jnp.mean(jnp.abs(jnp.diff(releases)) > 0.02)
        return [p.mean(axis=1).max(), profit, changes, jnp.mean(p < SAFE_PHOSPHORUS)]

    return Problem(function, Real(0, 0.1, shape=100), maximize=[False, True, True, True])


def distances(size, seed):
    """Two squared distances to random targets, and the true front."""
    targets = np.random.RandomState(seed).uniform(0.1, 0.9, (2, size))
    targets[1] = targets[0] + (targets[1] - targets[0]) / np.linalg.norm(targets[1] - targets[0])
    t, objectives = np.linspace(0, 1, 500), _bowls(targets)
    return Problem(lambda x: objectives(x, jnp), Real(0, 1, shape=size)), np.c_[t**2, (1 - t) ** 2]


POLICY_WEIGHTS = 3 * 28 + 28 + 28 * 28 + 28 + 28 + 1


def pendulum(weights):
    """A network swings a pendulum up from two starts: its mean height against its effort."""
    a, a0, b, b0, c, c0 = jnp.split(weights, np.cumsum([84, 28, 784, 28, 28]))

    def step(state, _):
        angle, speed = state
        seen = jnp.stack([jnp.cos(angle), jnp.sin(angle), speed / 4], axis=1)
        hidden = jnp.tanh(jnp.tanh(seen @ a.reshape(3, 28) + a0) @ b.reshape(28, 28) / 28**0.5 + b0)
        torque = jnp.tanh(hidden @ c / 28**0.5 * 3 + c0)
        speed = jnp.clip(speed + 0.1 * (15 * jnp.sin(angle) + 6 * torque), -8, 8)
        return (angle + 0.1 * speed, speed), jnp.stack([(1 - jnp.cos(angle)) / 2, torque**2])

    return jax.lax.scan(step, (jnp.array([3.0, -2.5]), jnp.zeros(2)), length=50)[1].mean((0, 2))


def policy():
    return Problem(pendulum, Real(-2, 2, shape=POLICY_WEIGHTS))
