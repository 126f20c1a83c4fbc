"""qutip-qtrl: GRAPE on a block-diagonal generator with one 3 × 3 block per member."""

from typing import Any

import numpy as np
from qutip import Qobj
from qutip_qtrl.pulseoptim import create_pulse_optimizer
from scipy.linalg import block_diag, expm

from benchmarks.ensemble import GENERATORS, Ensemble, Objective
from benchmarks.peers.search import ITERATIONS, MEMORY, SMALLEST_GRADIENT, STALL


def optimise(ensemble: Ensemble, guess: np.ndarray, target: float) -> np.ndarray:
    """One start, through its own driver of L-BFGS-B."""
    optimizer = _optimizer(
        ensemble,
        amp_lbound=-1.0,
        amp_ubound=1.0,
        fid_err_targ=target,
        min_grad=SMALLEST_GRADIENT,
        max_iter=ITERATIONS,
        method_params={"max_metric_corr": MEMORY, "accuracy_factor": STALL / np.finfo(float).eps},
    )
    optimizer.dynamics.initialize_controls(guess)
    return optimizer.run_optimization().final_amps


def objective(ensemble: Ensemble) -> Objective:
    """Member by member, since the work on one generator grows as the cube of their number."""
    systems = [_optimizer(ensemble.subset(np.array([member]))).dynamics for member in range(ensemble.members)]
    for system in systems:
        system.initialize_controls(np.zeros((ensemble.slices, ensemble.channels)))

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = 0.0, np.zeros_like(controls)
        for system, weight in zip(systems, ensemble.weight, strict=True):
            system.update_ctrl_amps(controls.copy())
            cost += weight * system.fid_computer.get_fid_err()
            gradient += weight * system.fid_computer.get_fid_err_gradient()
        return cost, gradient

    return evaluate


def _optimizer(ensemble: Ensemble, **options: Any) -> Any:
    # With these factors on the blocks, its trace difference is the cost C.
    roots = np.sqrt(ensemble.weight)
    if ensemble.transfer:
        start, goal = np.kron(roots, [0, 0, 1])[:, None], (roots[:, None] * ensemble.goal).reshape(-1, 1)
    else:
        start = np.kron(np.diag(roots), np.eye(3))
        goal = start @ block_diag(*expm(np.tensordot(ensemble.goal, GENERATORS, 1)))
    return create_pulse_optimizer(
        Qobj(np.kron(np.diag(ensemble.offset), GENERATORS[2])),
        [Qobj(np.kron(np.diag(ensemble.b1), generator)) for generator in GENERATORS[: ensemble.channels]],
        Qobj(start),
        Qobj(goal),
        tau=np.full(ensemble.slices, ensemble.dt),  # from evo_time it would make them in float32
        dyn_type="GEN_MAT",
        dyn_params={"oper_dtype": np.ndarray},
        fid_params={"scale_factor": 1.0 if ensemble.transfer else 1 / 3},
        **options,
    )
