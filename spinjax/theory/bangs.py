"""Bang-bang pulses in closed form: the one- and two-switch families, and the many-switch limit."""

from typing import Any

import numpy as np

from spinjax.errors import InputError
from spinjax.model.limits import MAX_SLICES
from spinjax.model.pulse import Pulse
from spinjax.model.values import as_count, as_numbers, require_positive
from spinjax.theory import families
from spinjax.theory.arguments import as_angle, for_pulse, scalars_in_common_units, single
from spinjax.theory.selective import Branch, branch_area, pulse_from_segments


def bang_pulse(
    angle: Any,
    n: int,
    k: int,
    max_amplitude: Any = 1.0,
    *,
    switches: int = 2,
    alpha: float = 1.0,
    branch: Branch = "direct",
) -> Pulse:
    """Member (n, k) of a bang-bang family: `angle` about x on resonance, the identity at `identity_offset`.

    With T0 = angle/max_amplitude, one switch has the signs + −, t2 = T0(n/k − 1)/2 and t1 = t2 + T0.
    Two switches have the signs − + −, t1 + t3 = T0(n/k − 1), t1 = alpha·t3 and t2 = t1 + t3 + T0.

    Args:
        angle: radians, or a text such as "90 deg". A negative angle reverses the signs.
        n, k: whole numbers with n >= k >= 1. n = k is the square pulse.
        max_amplitude: an angular frequency, or a text such as "25 kHz".
        branch: "reverse" uses the area angle ∓ 2π.

    Example:
        >>> np.degrees(bang_pulse("pi", 5, 3).durations).round().tolist()
        [60.0, 300.0, 60.0]
    """
    area, n, k, switches = _member(angle, n, k, switches, branch)
    (bound,), unit = scalars_in_common_units(max_amplitude=max_amplitude)
    alpha = single(alpha, "alpha")
    require_positive(as_numbers(alpha, "alpha", ndim=0), "alpha")
    if switches == 1 and alpha != 1:
        raise InputError("alpha is the ratio t1/t3 of a two-switch pulse. Leave it out, or use two switches.")
    return pulse_from_segments(*families.bang_members(area, n, k, switches, alpha), bound, unit)


def identity_offset(
    angle: Any, n: int, k: int, max_amplitude: Any = 1.0, *, switches: int = 2, branch: Branch = "direct"
) -> float:
    """The offset sqrt((2πk/T0)² − max_amplitude²) at which `bang_pulse` gives the identity, for any alpha.

    With one switch and an odd n − k, each bang is half a turn out there, so that of (2n, 2k) is returned.
    """
    area, n, k, switches = _member(angle, n, k, switches, branch)
    (bound,), _ = scalars_in_common_units(max_amplitude=max_amplitude)
    turns = 2 * k if switches == 1 and (n - k) % 2 else k
    return float(bound * families.turn_product(area, turns) / abs(area))


def chattering_pulse(pulse: Pulse, periods: int, max_amplitude: Any = 1.0) -> Pulse:
    """A bang-bang pulse with the mean field of `pulse` in each of `periods` equal parts, as − + −.

    Its rotation tends to that of `pulse` as 1/periods². So many switches approach a singular arc.
    """
    bound = single(for_pulse(pulse, max_amplitude, "max_amplitude"), "max_amplitude")
    require_positive(np.asarray(bound), "max_amplitude")
    if pulse.y.any() or pulse.peak_amplitude > bound * (1 + families.ROUNDING):
        raise InputError("the pulse must lie along x and within max_amplitude, for bangs to match its mean.")
    parts = pulse.resampled(as_count(periods, "periods", 1, MAX_SLICES // 2 - 1))
    positive = parts.durations * (1 + np.clip(parts.x / bound, -1, 1)) / 2
    halves = (parts.durations - positive) / 2
    durations = np.empty(2 * parts.slices + 1)
    durations[1::2], durations[::2] = positive, np.append(halves, 0.0) + np.append(0.0, halves)
    signs = np.resize([-1.0, 1.0], len(durations))
    used = durations > 0
    return Pulse(durations[used], bound * signs[used], handedness=pulse.handedness, time_unit=pulse.time_unit)


def _member(angle: Any, n: int, k: int, switches: int, branch: Branch) -> tuple[float, int, int, int]:
    area = float(branch_area(as_angle(angle), branch))
    n, k = as_count(n, "n", 1, MAX_SLICES), as_count(k, "k", 1, MAX_SLICES)
    if n < k:
        raise InputError(f"n = {n} is below k = {k}, which gives a negative duration. Choose n >= k.")
    if as_count(switches, "switches", 1) > 2:
        raise InputError(f"the closed forms have 1 or 2 switches, got {switches}.")
    if area == 0:
        raise InputError("the area is 0, so every bang has no length. Change the angle or the branch.")
    return area, n, k, switches
