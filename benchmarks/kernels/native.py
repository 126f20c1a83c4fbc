"""Builds and calls the C kernel."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.ensemble import Ensemble, Objective

FLAGS = ("-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC")
_LARGEST_SQUARED_HALF_ANGLE = 0.14


def compiler() -> str | None:
    return shutil.which(os.environ.get("CC", "cc"))


def objective(ensemble: Ensemble) -> Objective:
    """For transfers with two controls, which stay within the amplitude bound."""
    if not ensemble.transfer or ensemble.channels != 2:
        raise ValueError("the C kernel takes transfers with two controls.")
    if (ensemble.offset**2 + ensemble.b1**2).max() * ensemble.dt**2 / 4 > _LARGEST_SQUARED_HALF_ANGLE:
        raise ValueError("the slices turn too far for the C kernel's polynomials.")
    kernel = _library().cost_and_gradient
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    kernel.argtypes = [ctypes.c_long, array, ctypes.c_long, ctypes.c_double, array, array]
    kernel.restype = ctypes.c_double
    table = np.column_stack([ensemble.offset, ensemble.b1, ensemble.weight, ensemble.goal])

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty((len(controls), 2))
        cost = kernel(len(table), table, len(controls), ensemble.dt, controls, gradient)
        if cost < 0:
            raise MemoryError("the C kernel could not allocate its sums.")
        return cost, gradient

    return evaluate


def _library() -> ctypes.CDLL:
    if (command := compiler()) is None:
        raise RuntimeError("no C compiler was found. Set CC.")
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        subprocess.run([command, *FLAGS, Path(__file__).with_name("kernel.c"), "-o", library], check=True)
        return ctypes.CDLL(str(library))
