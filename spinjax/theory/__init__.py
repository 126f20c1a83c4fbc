"""Closed-form pulses, robustness measures and Pontryagin's maximum principle."""

from spinjax.theory.composite import COMPOSITE_NAMES, composite_pulse
from spinjax.theory.curves import bang_turns_time, five_spin_time, phase_switch_time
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
    "bang_turns_time",
    "composite_pulse",
    "five_spin_time",
    "full_turn_pulse",
    "phase_switch_time",
    "shortest_full_turn_pulse",
    "shortest_full_turn_time",
    "singular_pulse",
    "singular_time",
    "threshold_offset",
]
