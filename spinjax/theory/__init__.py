"""Closed-form pulses, robustness measures and Pontryagin's maximum principle.

The closed forms need only NumPy. JAX loads when a function first has to propagate a pulse.
"""

from spinjax.theory.bangs import bang_pulse, chattering_pulse, identity_offset
from spinjax.theory.composite import COMPOSITE_NAMES, composite_pulse
from spinjax.theory.composition import compose_rotations
from spinjax.theory.curves import bang_turns_time, five_spin_time, phase_switch_time
from spinjax.theory.extremals import adjoint_flow, regular_extremal, singular_control
from spinjax.theory.pmp import PmpCheck, check_pmp
from spinjax.theory.ranking import rank_bang_pulses
from spinjax.theory.robustness import deviation, deviation_derivatives, deviation_on_interval
from spinjax.theory.selective import (
    full_turn_pulse,
    shortest_full_turn_pulse,
    shortest_full_turn_time,
    singular_pulse,
    singular_time,
    threshold_offset,
)

__all__ = [
    "COMPOSITE_NAMES",
    "PmpCheck",
    "adjoint_flow",
    "bang_pulse",
    "bang_turns_time",
    "chattering_pulse",
    "check_pmp",
    "compose_rotations",
    "composite_pulse",
    "deviation",
    "deviation_derivatives",
    "deviation_on_interval",
    "five_spin_time",
    "full_turn_pulse",
    "identity_offset",
    "phase_switch_time",
    "rank_bang_pulses",
    "regular_extremal",
    "shortest_full_turn_pulse",
    "shortest_full_turn_time",
    "singular_control",
    "singular_pulse",
    "singular_time",
    "threshold_offset",
]
