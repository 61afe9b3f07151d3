"""Evolves a small equinox policy on noisy rollouts, stepped by `Search` inside our own scan."""

import equinox as eqx
import jax
import jax.numpy as jnp

import jmoga

policy = eqx.nn.MLP(2, "scalar", 4, 1, activation=jnp.tanh, key=jax.random.key(0))
weights, rest = eqx.partition(policy, eqx.is_array)
space = jmoga.around(weights, 0.5)


def rollout(weights, key):
    """Steers a cart to the origin through gusts: its distance against its fuel."""

    def move(state, gust):
        push = jnp.tanh(eqx.combine(weights, rest)(state))
        state = state + 0.1 * jnp.stack([state[1], 2 * push + gust])
        return state, jnp.stack([jnp.abs(state[0]), push**2])

    gusts = 0.5 * jax.random.normal(key, (40,))
    return jax.lax.scan(move, jnp.array([1.0, 0]), gusts)[1].mean(axis=0)


problem = jmoga.Problem(rollout, space, stochastic=True, objective_names=["distance", "fuel"])
search = jmoga.Search(problem, jmoga.NSGA2(40), generations=60)


def generation(state, _):
    candidates = search.ask(state)
    scores = jax.vmap(rollout)(candidates, search.keys(state))
    return search.tell(state, candidates, scores), jnp.median(scores[:, 0])


state, typical_distance = jax.lax.scan(generation, search.init(jax.random.key(1)), length=60)
front = search.result(state).front()
closest = front[0]
print(f"Distance {closest.objectives[0]:.3f} +- {closest.standard_errors[0]:.3f}")
trained = eqx.combine(closest.x, rest)
