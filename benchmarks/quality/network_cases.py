"""Small flax networks with two losses that disagree, and data for them."""

from collections.abc import Callable
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax

N_SAMPLES, FIXED_BATCH, MINIBATCH = 2048, 128, 64


class Network(nn.Module):
    widths: tuple[int, ...]
    activation: Callable

    @nn.compact
    def __call__(self, x):
        for width in self.widths[:-1]:
            x = self.activation(nn.Dense(width)(x))
        return nn.Dense(self.widths[-1])(x)


class Case(NamedTuple):
    network: Network
    inputs: jax.Array
    targets: jax.Array  # a column for each loss
    loss: Callable  # of the outputs and one column of targets, for each sample

    def weights(self, seed):
        return self.network.init(jax.random.key(1000 + seed), self.inputs[:1])

    def losses(self, weights, samples):
        outputs = self.network.apply(weights, self.inputs[samples])
        return jnp.stack([self.loss(outputs, column).mean() for column in self.targets[samples].T])

    def function(self, noisy):
        """On a minibatch that a key draws, or on fixed samples."""

        def on_minibatch(weights, key):
            return self.losses(weights, jax.random.randint(key, (MINIBATCH,), 0, N_SAMPLES))

        def on_fixed_samples(weights, key=None):
            return self.losses(weights, slice(FIXED_BATCH))

        return on_minibatch if noisy else on_fixed_samples

    def hypervolume(self, many_weights, seed, noisy):
        """Of the true losses, as a share of the box from 0 to the untrained network's."""
        samples = slice(None if noisy else FIXED_BATCH)
        found = jax.lax.map(lambda weights: self.losses(weights, samples), many_weights)
        untrained = self.losses(self.weights(seed), samples)
        return moocore.hypervolume(np.asarray(found / untrained, float), ref=1)


def _squared_error(outputs, targets):
    return (outputs[:, 0] - targets) ** 2


def _teachers(seed, n_inputs, n_outputs):
    """Inputs, and the outputs of two random functions that have a part in common."""
    draws = np.random.default_rng(seed)
    inputs = draws.normal(size=(N_SAMPLES, n_inputs))

    def teacher():
        hidden = np.sin(inputs @ draws.normal(size=(n_inputs, 6)) / n_inputs**0.5)
        outputs = hidden @ draws.normal(size=(6, n_outputs))
        return outputs / outputs.std()

    common = teacher()
    return jnp.float32(inputs), np.stack([common + 0.6 * teacher() for _ in range(2)], axis=1)


def regression(seed, n_inputs, widths, activation):
    inputs, targets = _teachers(seed, n_inputs, 1)
    network = Network((*widths, 1), activation)
    return Case(network, inputs, jnp.float32(targets[..., 0]), _squared_error)


def classification(seed, n_inputs, widths, activation, n_classes):
    inputs, logits = _teachers(seed, n_inputs, n_classes)
    network = Network((*widths, n_classes), activation)
    loss = optax.softmax_cross_entropy_with_integer_labels
    return Case(network, inputs, jnp.int32(logits.argmax(axis=2)), loss)


TUNED_ON = {
    "Regression, tanh": lambda: regression(0, 16, (48, 48), nn.tanh),
    "Classes, ReLU": lambda: classification(1, 12, (48, 44), nn.relu, 4),
}
HELD_OUT = {
    "Regression, ReLU, 3 layers": lambda: regression(2, 6, (36, 36, 36), nn.relu),
    "Classes, GELU, 1 layer": lambda: classification(3, 24, (100,), nn.gelu, 5),
}
