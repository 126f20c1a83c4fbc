"""GRAPE as one would first write it in JAX: 3 × 3 matrices for one spin, `vmap` and plain autodiff."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import expm

from benchmarks.ensemble import GENERATORS, Ensemble, Objective
from spinjax.solve.loop import CPU_OPTIONS


def objective(ensemble: Ensemble, formula: Literal["expm", "rodrigues"], *, tuned: bool = False) -> Objective:
    """For transfers with two controls. Call it with float64 enabled."""
    slice_matrix = {"expm": _by_expm, "rodrigues": _by_rodrigues}[formula]

    def error(controls: jax.Array, offset: jax.Array, b1: jax.Array, goal: jax.Array) -> jax.Array:
        def step(total: jax.Array, control: jax.Array) -> tuple[jax.Array, None]:
            return slice_matrix(jnp.append(b1 * control, offset) * ensemble.dt) @ total, None

        return jnp.sum((jax.lax.scan(step, jnp.eye(3), controls)[0][:, 2] - goal) ** 2)

    def cost(controls: jax.Array) -> jax.Array:
        errors = jax.vmap(error, (None, 0, 0, 0))(controls, ensemble.offset, ensemble.b1, ensemble.goal)
        return errors @ ensemble.weight

    compiled = jax.jit(jax.value_and_grad(cost), compiler_options=CPU_OPTIONS if tuned else None)

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled(controls)
        return float(value), np.asarray(gradient)

    return evaluate


def _cross_matrix(vector: jax.Array) -> jax.Array:
    return (vector[:, None, None] * GENERATORS).sum(axis=0)


def _by_expm(turn: jax.Array) -> jax.Array:
    return expm(_cross_matrix(turn))


def _by_rodrigues(turn: jax.Array) -> jax.Array:
    # The tiny term keeps the gradient finite at zero field.
    angle = jnp.sqrt(jnp.sum(turn**2) + 1e-60)
    axis, cosine = turn / angle, jnp.cos(angle)
    return cosine * jnp.eye(3) + jnp.sin(angle) * _cross_matrix(axis) + (1 - cosine) * jnp.outer(axis, axis)
