"""dynamiqs: `sesolve` on a batch of piecewise-constant Hamiltonians, under `jit` and `value_and_grad`."""

import functools

import dynamiqs as dq
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.ensemble import HALF_PAULI, Ensemble, Objective

dq.set_precision("double")
dq.set_progress_meter(False)


def objective(ensemble: Ensemble) -> Objective:
    # These are arguments, so that one compilation serves every cell of a landscape.
    arrays = (
        ensemble.dt * ensemble.offset,
        ensemble.dt * ensemble.b1,
        ensemble.weight,
        ensemble.goal_spinors,
    )
    arrays = jax.device_put(arrays)

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _cost_and_gradient(controls, *arrays, transfer=ensemble.transfer)
        return float(value), np.asarray(gradient)

    return evaluate


@functools.partial(jax.jit, static_argnames="transfer")
@jax.value_and_grad
def _cost_and_gradient(
    controls: jax.Array,
    offset: jax.Array,
    b1: jax.Array,
    weight: jax.Array,
    goal: jax.Array,
    *,
    transfer: bool,
) -> jax.Array:
    edges = jnp.arange(len(controls) + 1.0)
    hamiltonian = dq.constant(offset[:, None, None] * HALF_PAULI[2])
    for values, operator in zip(controls.T, HALF_PAULI, strict=False):
        hamiltonian += dq.pwc(edges, b1[:, None] * values, operator)
    result = dq.sesolve(hamiltonian, dq.basis(2, 0), edges[-1:], t0=0.0, method=dq.method.Expm())
    overlap = (goal.conj() * result.final_state.to_jax()[..., 0]).sum(axis=-1)
    if transfer:
        return 4 * weight @ (1 - overlap.real**2 - overlap.imag**2)
    return 8 / 3 * weight @ (1 - overlap.real**2)
