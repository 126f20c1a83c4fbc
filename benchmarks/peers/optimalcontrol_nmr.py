"""optimalcontrol-nmr: its general GRAPE engine on spinors, and its phase-only kernel for spins 1/2."""

import numpy as np
from optimalcontrol._accelerator import RUST_ACCELERATOR_AVAILABLE
from optimalcontrol.grape import ControlProblem, grape_xy_and_gradient
from optimalcontrol.ocseed import Band, SeedlessSpec

from benchmarks.ensemble import HALF_PAULI, Ensemble, Objective

VARIANT = "Rust kernel" if RUST_ACCELERATOR_AVAILABLE else "NumPy path only"
_GENERATORS = -1j * HALF_PAULI


def objective(ensemble: Ensemble) -> Objective:
    return _transfer(ensemble) if ensemble.transfer else _rotation(ensemble)


def phase_objective(ensemble: Ensemble) -> Objective:
    """z to x at full amplitude, from phases of shape (slices, 1). The offsets must be evenly spaced."""
    offsets, scales = np.unique(ensemble.offset) / (2 * np.pi), np.unique(ensemble.b1)
    spec = SeedlessSpec(
        spectrometer_mhz=1.0,  # so that 1 ppm is 1 Hz
        carrier_ppm=0.0,
        rf_max_hz=1 / (2 * np.pi),
        duration_s=ensemble.duration,
        n_steps=ensemble.slices,
        bands=[Band(offsets[0], offsets[-1], "s2s", n_offsets=len(offsets), init="z", targ="x")],
        b1_scales=tuple(scales),
        b1_weights=(1 / len(scales),) * len(scales),
    )

    def evaluate(phases: np.ndarray) -> tuple[float, np.ndarray]:
        infidelity, gradient = spec.objective(phases[:, 0])
        return 2 * infidelity, 2 * gradient[:, None]

    return evaluate


def _transfer(ensemble: Ensemble) -> Objective:
    """One call for the whole grid of offsets and B1 values, which must share a goal and a weight."""
    problem = _problem(
        ensemble,
        drifts=[np.zeros((2, 2), complex)],
        rho_targ=[ensemble.goal_spinors[0]],
        pwr_levels=np.unique(ensemble.b1).tolist(),
        fidelity_mode="abs2",
        offsets=np.unique(ensemble.offset).tolist(),
        offset_operators=[_GENERATORS[2]],
    )

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        fidelity, gradient = grape_xy_and_gradient(problem, controls)
        return 4 * (1 - fidelity), -4 * gradient

    return evaluate


def _rotation(ensemble: Ensemble) -> Objective:
    """One spinor per member is enough: the real part of its overlap is that of the error quaternion."""
    problems = [
        _problem(ensemble, drifts=[offset * _GENERATORS[2]], rho_targ=[goal], pwr_levels=[b1])
        for offset, b1, goal in zip(ensemble.offset, ensemble.b1, ensemble.goal_spinors, strict=True)
    ]

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = 0.0, np.zeros_like(controls)
        for problem, weight in zip(problems, ensemble.weight, strict=True):
            overlap, slope = grape_xy_and_gradient(problem, controls)
            cost += 8 / 3 * weight * (1 - overlap**2)
            gradient -= 16 / 3 * weight * overlap * slope
        return cost, gradient

    return evaluate


def _problem(ensemble: Ensemble, **fields: object) -> ControlProblem:
    return ControlProblem(
        operators=list(_GENERATORS[: ensemble.channels]),
        rho_init=[np.array([1, 0], complex)],
        pulse_dt=ensemble.dt,
        freeze=None,
        **fields,
    )
