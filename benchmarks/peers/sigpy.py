"""SigPy: `blochsim` and `deriv`, which alternate hard pulses with free precession."""

import numpy as np
from sigpy.mri.rf.optcont import blochsim, deriv

from benchmarks.ensemble import Ensemble, Objective


def objective(ensemble: Ensemble) -> Objective:
    # SigPy is left-handed, so time runs backwards for it.
    blips = np.full(ensemble.slices, -ensemble.dt)
    # Moving half a slice of precession into the goal centres the hard pulses, which is one order better.
    goals = ensemble.goal_spinors
    goals[:, 1] *= np.exp(0.5j * ensemble.offset * ensemble.dt)
    # It has no B1 scale per spin, so each scale is a call.
    groups = [(b1, ensemble.b1 == b1) for b1 in np.unique(ensemble.b1)]

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        field = controls @ np.array([1, 1j])[: ensemble.channels]
        cost, gradient = 0.0, np.zeros(ensemble.slices, complex)
        for b1, chosen in groups:
            rf, offset, goal = -b1 * ensemble.dt * field, ensemble.offset[chosen], goals[chosen].T
            a, b = blochsim(rf, offset, blips)
            overlap = goal[0].conj() * a + goal[1].conj() * b
            scale, overlap = (4, overlap) if ensemble.transfer else (8 / 3, overlap.real)
            weight = scale * ensemble.weight[chosen]
            cost += weight @ (1 - np.abs(overlap) ** 2)
            pull = -2 * weight * overlap * goal
            gradient -= b1 * ensemble.dt * deriv(rf, offset, blips, pull[0], pull[1], a, b)
        return cost, np.column_stack([gradient.real, gradient.imag])[:, : ensemble.channels]

    return evaluate
