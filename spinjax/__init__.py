"""Control pulses for ensembles of spin-1/2 systems, with JAX.

Names load on first use, so that importing spinjax is instant and changes nothing in JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from spinjax.errors import InputError, SpinjaxWarning
from spinjax.version import __version__

if TYPE_CHECKING:
    from spinjax.model.cost import cost, propagate
    from spinjax.model.problem import Penalties, Problem, selective_problem
    from spinjax.model.pulse import Pulse
    from spinjax.model.spins import Spectrometer, Spins
    from spinjax.model.targets import Rotation, Transfer

_HOMES = {
    "read_landscape": "io.landscape_file",
    "write_landscape": "io.landscape_file",
    "read_problem": "io.problem_file",
    "read_pulse": "io.pulse_files",
    "write_pulse": "io.pulse_files",
    "landscape": "api.sweeps",
    "Penalties": "model.problem",
    "Problem": "model.problem",
    "Pulse": "model.pulse",
    "Rotation": "model.targets",
    "Spectrometer": "model.spins",
    "Spins": "model.spins",
    "Transfer": "model.targets",
    "cost": "model.cost",
    "propagate": "model.cost",
    "selective_problem": "model.problem",
}
_NAMESPACES = ("paper", "plot", "theory")


def __getattr__(name: str) -> Any:
    if name not in _HOMES and name not in _NAMESPACES:
        raise AttributeError(f"module 'spinjax' has no attribute '{name}'")
    importlib.import_module("spinjax.model.pytrees")
    if name in _NAMESPACES:
        return importlib.import_module(f"spinjax.{name}")
    globals()[name] = getattr(importlib.import_module(f"spinjax.{_HOMES[name]}"), name)
    return globals()[name]
