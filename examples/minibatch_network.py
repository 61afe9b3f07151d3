"""Trains a flax network on two losses that disagree, with a new minibatch in every generation."""

import flax.linen as nn
import jax
import jax.numpy as jnp

import jmoga

GENERATIONS = 150

inputs = jax.random.uniform(jax.random.key(0), (1024, 2), minval=-1, maxval=1)
wave = jnp.sin(2 * inputs[:, 0])
targets = jnp.stack([wave + inputs[:, 1] / 2, wave - inputs[:, 1] / 2], axis=1)

network = nn.Sequential([nn.Dense(24), nn.tanh, nn.Dense(24), nn.tanh, nn.Dense(1)])
weights = network.init(jax.random.key(1), inputs[:1])


def losses(weights, samples):
    """The one output's squared error on each of the two targets."""
    return jnp.mean((network.apply(weights, inputs[samples]) - targets[samples]) ** 2, axis=0)


score = jax.vmap(losses, in_axes=(0, None))
search = jmoga.Search(jmoga.around(weights, 0.05), outputs=jnp.zeros(2), generations=GENERATIONS)


def generation(state, key):
    samples = jax.random.randint(key, (64,), 0, len(inputs))
    # Members and candidates meet the same minibatch, so none survives by an easy one.
    state = search.rescore(state, score(search.members(state), samples))
    candidates = search.ask(state)
    return search.tell(state, candidates, score(candidates, samples)), None


keys = jax.random.split(jax.random.key(2), GENERATIONS)
state, _ = jax.lax.scan(generation, search.init(0), keys)

everything = jnp.arange(len(inputs))
state = search.rescore(state, score(search.members(state), everything))
front = search.result(state).front()
print("Untrained:", losses(weights, everything))
print("Five trade-offs, on all the data:\n", front.spread(5).objectives.round(3))
