"""qopt: one Schrödinger solver per member, with derivatives from the spectral decomposition."""

import numpy as np
from qopt import DenseOperator, OperationInfidelity, SchroedingerSolver, StateInfidelity

from benchmarks.ensemble import HALF_PAULI, Ensemble, Objective


def objective(ensemble: Ensemble) -> Objective:
    infidelities = []
    for offset, b1, (a, b) in zip(ensemble.offset, ensemble.b1, ensemble.goal_spinors, strict=True):
        solver = SchroedingerSolver(
            h_drift=[DenseOperator(offset * HALF_PAULI[2])] * ensemble.slices,
            h_ctrl=[DenseOperator(b1 * operator) for operator in HALF_PAULI[: ensemble.channels]],
            tau=np.full(ensemble.slices, ensemble.dt),
            initial_state=DenseOperator(np.eye(2, 1 if ensemble.transfer else 2, dtype=complex)),
            exponential_method="spectral",
        )
        unitary = np.array([[a, -b.conjugate()], [b, a.conjugate()]])
        if ensemble.transfer:
            infidelities.append(StateInfidelity(solver, DenseOperator(unitary[:, :1])))
        else:
            infidelities.append(OperationInfidelity(solver, DenseOperator(unitary)))
    weights = (4 if ensemble.transfer else 8 / 3) * ensemble.weight

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = 0.0, np.zeros_like(controls)
        for infidelity, weight in zip(infidelities, weights, strict=True):
            infidelity.solver.set_optimization_parameters(controls.copy())
            cost += weight * float(np.squeeze(infidelity.costs()))
            gradient += weight * infidelity.grad()
        return cost, gradient

    return evaluate
