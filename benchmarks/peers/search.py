"""Optimisation for the peers that bring a gradient but no bounded optimiser: SciPy's L-BFGS-B."""

import time
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from benchmarks.ensemble import Ensemble, Objective

ITERATIONS = 500
MEMORY = 20
# SciPy takes this for an absolute gain once the cost is below 1, so it must lie well below the target.
STALL = 1e-13
SMALLEST_GRADIENT = 1e-9

_KNOTS = 8
_COARSE_STARTS, _COARSE_ITERATIONS, _COARSE_OFFSETS, _COARSENING = 8, 150, 15, 15


class Descent(NamedTuple):
    variables: np.ndarray
    cost: float
    evaluations: int


def descend(
    objective: Objective,
    guess: np.ndarray,
    target: float,
    *,
    bounded: bool,
    iterations: int = ITERATIONS,
    deadline: float = np.inf,
) -> Descent:
    def flat(variables: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = objective(variables.reshape(guess.shape))
        return cost, gradient.ravel()

    def stop_when_done(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun <= target or time.perf_counter() > deadline:
            raise StopIteration

    result = minimize(
        flat,
        guess.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * guess.size if bounded else None,
        callback=stop_when_done,
        options={"maxiter": iterations, "maxcor": MEMORY, "ftol": STALL, "gtol": SMALLEST_GRADIENT},
    )
    return Descent(result.x.reshape(guess.shape), float(result.fun), result.nfev)


def smooth_guess(slices: int, random: np.random.Generator) -> np.ndarray:
    """A random line through a few knots in [−1, 1]. White noise would average to no field at all."""
    return stretched(random.uniform(-1, 1, (_KNOTS, 1)), slices)


def stretched(values: np.ndarray, slices: int) -> np.ndarray:
    old, new = ((np.arange(count) + 0.5) / count for count in (len(values), slices))
    return np.interp(new, old, values[:, 0])[:, None]


def at_full_amplitude(phases: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(phases), np.sin(phases)])


def phase_objective(adapter: ModuleType, ensemble: Ensemble) -> Objective:
    """The cost of the phases of a pulse at full amplitude, by the peer's own kernel if it has one."""
    if hasattr(adapter, "phase_objective"):
        return adapter.phase_objective(ensemble)
    objective = adapter.objective(ensemble)

    def evaluate(phases: np.ndarray) -> tuple[float, np.ndarray]:
        controls = at_full_amplitude(phases)
        cost, gradient = objective(controls)
        return cost, controls[:, :1] * gradient[:, 1:] - controls[:, 1:] * gradient[:, :1]

    return evaluate


def coarse_winner(
    adapter: ModuleType, ensemble: Ensemble, random: np.random.Generator, deadline: float
) -> np.ndarray:
    """The best of several starts on few slices and offsets, stretched to the full number of slices."""
    # Evenly spaced offsets, which a subset of the full grid would not be.
    scales, band = np.unique(ensemble.b1), np.linspace(*ensemble.offset[[0, -1]], _COARSE_OFFSETS)
    coarse = replace(
        ensemble.subset(np.arange(len(band) * len(scales))),
        offset=np.repeat(band, len(scales)),
        slices=ensemble.slices // _COARSENING,
    )
    objective = phase_objective(adapter, coarse)
    guesses = (np.pi * smooth_guess(coarse.slices, random) for _ in range(_COARSE_STARTS))
    race = [
        descend(objective, guess, 0.0, bounded=False, iterations=_COARSE_ITERATIONS, deadline=deadline)
        for guess in guesses
    ]
    winner = min(race, key=lambda descent: descent.cost).variables
    return stretched(np.unwrap(winner, axis=0), ensemble.slices)
