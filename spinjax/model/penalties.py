"""The terms that `Penalties` weighs. Sums run over the first axis."""

import jax
import jax.numpy as jnp

_WORST_POWER = 8


def shape_penalties(x: jax.Array, y: jax.Array, durations: jax.Array) -> dict[str, jax.Array]:
    """The mean squared amplitude and the mean squared step, for fields in units of the bound."""
    steps = jnp.diff(x, axis=0) ** 2 + jnp.diff(y, axis=0) ** 2
    return {
        "power": ((x**2 + y**2) * durations).sum(axis=0) / durations.sum(axis=0),
        "smoothness": steps.sum(axis=0) / max(len(steps), 1),
    }


def soft_worst(errors: jax.Array, weights: jax.Array) -> jax.Array:
    """The weighted power mean of the errors, which lies between their mean and their maximum."""
    errors = jnp.where(weights > 0, errors, 0)
    # Scaling keeps the powers in range; the tiny term keeps the gradient finite when all errors vanish.
    scale = jax.lax.stop_gradient(errors.max(axis=0)) + 1e-30
    return scale * ((weights * (errors / scale) ** _WORST_POWER).sum(axis=0) + 1e-30) ** (1 / _WORST_POWER)
