"""Linear models that learn a batch at a time. Products avoid a GPU's TF32."""

import jax.numpy as jnp
from jax import Array

_MOST_ROWS = 512


def times(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def refitted(model: Array, features: Array, targets: Array, mask: Array, ridge: float) -> Array:
    """The least change to the model that fits the masked rows, so what they do not show is kept."""
    features, targets, mask = (part[:_MOST_ROWS] for part in (features, targets, mask[:, None]))
    features = jnp.where(mask, features, 0)
    missed, few = jnp.where(mask, targets - times(features, model), 0), len(features) < len(model)
    gram = times(features, features.T) if few else times(features.T, features)
    gram += ridge * jnp.eye(len(gram), dtype=model.dtype)
    if few:
        change = times(features.T, jnp.linalg.solve(gram, missed))
    else:
        change = jnp.linalg.solve(gram, times(features.T, missed))
    return jnp.where(jnp.all(jnp.isfinite(model + change)), model + change, model)
