"""Guide curves for the paper's four- and five-spin landscapes. They are not exact solutions.

The third family of curves, sqrt(4k²π² − φ²)/Δ2, is `singular_time` with `turns` = k.
"""

from typing import Any

import numpy as np

from spinjax.errors import InputError
from spinjax.model.limits import MAX_SLICES
from spinjax.model.values import Numbers, as_count
from spinjax.theory.arguments import as_angles, broadcast, in_common_units, plain
from spinjax.theory.families import bang_turn_time
from spinjax.theory.selective import singular_time


def bang_turns_time(offset: Any, turns: int = 1, max_amplitude: Any = 1.0) -> Numbers:
    """T = 2π·turns/sqrt(max_amplitude² + offset²): that many full turns at full amplitude.

    The valleys of the four-spin landscape follow these curves.
    """
    (offset, bound), _ = in_common_units(offset=offset, max_amplitude=max_amplitude)
    offset, bound = broadcast(offset=offset, max_amplitude=bound)
    return plain(as_count(turns, "turns", 1, MAX_SLICES) * bang_turn_time(offset / bound) / bound)


def phase_switch_time(offset: Any, n: int, sign: int = 1) -> Numbers:
    """T = |(4n + sign)π/offset|, with sign = ±1. The five-spin landscape has ridges near these."""
    if sign not in (-1, 1):
        raise InputError(f"sign must be -1 or 1, got {sign!r}.")
    (offset,), _ = in_common_units(offset=offset)
    with np.errstate(all="ignore"):
        return plain(np.abs((4 * as_count(n, "n", 0, MAX_SLICES) + sign) * np.pi / offset))


def five_spin_time(angle: Any, inner_offset: Any, outer_offset: Any) -> Numbers:
    """T = sqrt(4π² − φ²)(1/Δ1 + 1/|Δ2 − Δ1|): the paper's heuristic bound for five spins."""
    (inner, outer), _ = in_common_units(inner_offset=inner_offset, outer_offset=outer_offset)
    _, inner, outer = broadcast(angle=as_angles(angle), inner_offset=inner, outer_offset=outer)
    return singular_time(angle, inner) + singular_time(angle, np.abs(outer) - np.abs(inner))
