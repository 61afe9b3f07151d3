"""jmoga inside another JAX program: a jitted scan that follows a front as its parameters drift."""

import jax
import jax.numpy as jnp

import jmoga


def distances(x, sites):
    return jnp.sum((x[None] - sites) ** 2, axis=1)


def solve(sites, key, initial=None):
    problem = jmoga.Problem(distances, jmoga.Real(-2, 2, shape=2), params=sites)
    return jmoga.minimize(problem, jmoga.NSGA2(40), key=key, generations=15, initial=initial)


@jax.jit
def follow(path, key):
    def step(previous, inputs):
        result = solve(*inputs, initial=previous)
        worst = jnp.where(result.mask, result.objectives.max(axis=1), jnp.inf)
        return result, result.x[jnp.argmin(worst)]

    keys = jax.random.split(key, len(path))
    return jax.lax.scan(step, solve(path[0], key), (path, keys))[1]


angles = jnp.linspace(0, jnp.pi, 12)
path = jnp.stack([jnp.zeros((12, 2)), jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=1)], 1)
compromises = follow(path, jax.random.key(0))
print("The fairest place between two sites, as one circles the other:\n", compromises.round(2))
