"""What a pulse does, as float64 NumPy arrays whatever JAX's precision is set to."""

from typing import Any

import jax
import numpy as np

from spinjax.model.cost import cost, propagate
from spinjax.model.problem import Problem
from spinjax.model.pulse import Pulse


def rotations(pulse: Pulse, offsets: Any, b1: Any = 1.0, *, trajectory: bool = False) -> np.ndarray:
    """`propagate` in float64."""
    with jax.enable_x64():
        return np.asarray(propagate(pulse, offsets, b1, trajectory=trajectory))


def exact_cost(pulse: Pulse, problem: Problem) -> float:
    """`cost` in float64."""
    with jax.enable_x64():
        return float(cost(pulse, problem))
