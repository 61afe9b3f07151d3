"""Evolves a policy on noisy rollouts, with running statistics of its observations and a live log.

The statistics are part of what the policy computes, so each change makes the old scores stale. They
are therefore updated only between epochs, and the members are then scored again.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

import jmoga

EPOCHS, GENERATIONS_PER_EPOCH = 4, 30

policy = nn.Sequential([nn.Dense(8), nn.tanh, nn.Dense(1), nn.tanh])
weights = policy.init(jax.random.key(0), jnp.zeros((1, 2)))


class Statistics(NamedTuple):
    n_seen: jax.Array
    mean: jax.Array
    mean_square: jax.Array

    def including(self, observations):
        observations = observations.reshape(-1, 2)
        n_seen = self.n_seen + len(observations)
        share = len(observations) / n_seen
        return Statistics(
            n_seen,
            self.mean + share * (observations.mean(axis=0) - self.mean),
            self.mean_square + share * ((observations**2).mean(axis=0) - self.mean_square),
        )

    def normalised(self, observation):
        return (observation - self.mean) / jnp.sqrt(self.mean_square - self.mean**2)


def rollout(weights, key, statistics):
    """Steers a cart to the origin through gusts: its distance against its fuel."""

    def move(cart, gust):
        observation = cart * jnp.array([1000.0, 1.0])  # millimetres, and metres per second
        push = policy.apply(weights, statistics.normalised(observation)[None])[0, 0]
        cart = cart + 0.1 * jnp.stack([cart[1], 2 * push + gust])
        return cart, (jnp.stack([jnp.abs(cart[0]), push**2]), observation)

    gusts = 0.3 * jax.random.normal(key, (40,))
    costs, observations = jax.lax.scan(move, jnp.array([1.0, 0.0]), gusts)[1]
    return costs.mean(axis=0), observations


rollouts = jax.vmap(rollout, in_axes=(0, 0, None))
statistics = Statistics(jnp.float32(1), jnp.zeros(2), jnp.ones(2))
problem = jmoga.Problem(
    lambda weights, key: rollout(weights, key, statistics)[0],
    jmoga.around(weights, 0.3),
    stochastic=True,
    objective_names=["distance", "fuel"],
)
search = jmoga.Search(problem, generations=EPOCHS * GENERATIONS_PER_EPOCH)
log: list[tuple[int, int, float]] = []


def report(generation, n_points, least_distance):
    log.append((int(generation), int(n_points), float(least_distance)))
    print("Generation {}: {} points on the front, least distance {:.3f}".format(*log[-1]))


def epoch(carry, key):
    state, seen, latest = carry
    frozen = seen.including(latest)
    members = search.members(state)
    keys = jax.random.split(key, len(jax.tree.leaves(members)[0]))
    state = search.rescore(state, rollouts(members, keys, frozen)[0])

    def generation(carry, _):
        state = carry[0]
        candidates = search.ask(state)
        costs, observations = rollouts(candidates, search.keys(state), frozen)
        return (search.tell(state, candidates, costs), observations), None

    (state, latest), _ = jax.lax.scan(generation, (state, latest), length=GENERATIONS_PER_EPOCH)
    result = search.result(state)
    distances = jnp.where(result.mask, result.objectives[:, 0], jnp.inf)
    jax.debug.callback(report, result.generations, result.mask.sum(), distances.min(), ordered=True)
    return (state, frozen, latest), None


state = search.init(1)
first_observations = rollouts(search.ask(state), search.keys(state), statistics)[1]
epoch_keys = jax.random.split(jax.random.key(2), EPOCHS)
(state, statistics, _), _ = jax.lax.scan(epoch, (state, statistics, first_observations), epoch_keys)
jax.effects_barrier()
front = search.result(state).front()
print(front.spread(5).objectives.round(3))
