"""evosax's strategies on weighted sums of two losses, which share one budget."""

import functools

import jax
import jax.numpy as jnp
import optax
from evosax import algorithms

POPULATION, SNAPSHOTS = 50, 10


def _with_adam(kind, rate, scale):
    schedule = {"std_schedule": optax.constant_schedule(scale)}
    return functools.partial(kind, optimizer=optax.adam(rate), **schedule)


def strategies(scale):
    """Those that suit thousands of weights. Open_ES has no default rate that suits a network."""
    kinds = algorithms.PGPE, algorithms.SNES, algorithms.Sep_CMA_ES, algorithms.CR_FM_NES
    rates = 0.003, 0.01, 0.03
    found = {f"Open_ES {rate}": _with_adam(algorithms.Open_ES, rate, scale) for rate in rates}
    return found | {kind.__name__: kind for kind in kinds}


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3, 4))
def means(function, name, scale, n_sums, evaluations, weights, key):
    """Each sum's mean at several moments, along one axis. Each call gets a key of its own."""
    strategy = strategies(scale)[name](population_size=POPULATION, solution=weights)
    settings = strategy.default_params
    if hasattr(settings, "std_init"):
        settings = settings.replace(std_init=scale)
    generations = evaluations // (n_sums * POPULATION)

    def run(share_and_key):
        share, key = share_and_key

        def generation(state, key):
            asking, telling, noise = jax.random.split(key, 3)
            candidates, state = strategy.ask(asking, state, settings)
            losses = jax.vmap(function)(candidates, jax.random.split(noise, POPULATION))
            fitness = losses @ jnp.stack([share, 1 - share])
            state = strategy.tell(telling, candidates, fitness, state, settings)[0]
            return state, strategy.get_mean(state)

        first = strategy.init(key, weights, settings)
        path = jax.lax.scan(generation, first, jax.random.split(key, generations))[1]
        return jax.tree.map(lambda leaf: leaf[:: -(generations // SNAPSHOTS)], path)

    found = jax.lax.map(run, (jnp.linspace(0, 1, n_sums), jax.random.split(key, n_sums)))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), found)
