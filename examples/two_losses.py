"""Trains a small network on two targets that disagree, and plots the trade-off."""

import jax.numpy as jnp
import matplotlib.pyplot as plt

import jmoga

HIDDEN = 8
inputs = jnp.linspace(-1, 1, 32)[:, None]
targets = jnp.stack([jnp.sin(3 * inputs[:, 0]), jnp.abs(inputs[:, 0])])
space = {
    "hidden": {
        "w": jmoga.Real(-4, 4, shape=(1, HIDDEN)),
        "b": jmoga.Real(-3, 3, shape=(1, HIDDEN)),
    },
    "output": {"w": jmoga.Real(-2, 2, shape=HIDDEN), "b": jmoga.Real(-2, 2)},
}


def losses(weights):
    hidden = jnp.tanh(inputs @ weights["hidden"]["w"] + weights["hidden"]["b"])
    prediction = hidden @ weights["output"]["w"] + weights["output"]["b"]
    return jnp.mean((prediction[None] - targets) ** 2, axis=1)


problem = jmoga.Problem(losses, space, objective_names=["loss on sin(3x)", "loss on |x|"])
evolved = jmoga.minimize(problem, jmoga.NSGA2(50), key=0, generations=40)
trained = jmoga.refine(problem, evolved, steps=1000)

ax = jmoga.plot.front(evolved, label="evolution alone")
jmoga.plot.front(trained, ax=ax, label="after refine")
plt.savefig("two_losses.png")
print(trained.message)
