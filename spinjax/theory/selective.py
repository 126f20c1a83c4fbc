"""Selective pulses in closed form: a rotation about x on resonance, and the identity at one offset."""

from typing import Any, Literal

import numpy as np

from spinjax.errors import InputError
from spinjax.model.limits import MAX_SLICES
from spinjax.model.pulse import Pulse
from spinjax.model.units import TimeUnit, format_frequency
from spinjax.model.values import Numbers, as_choice, as_count
from spinjax.theory import families
from spinjax.theory.arguments import (
    as_angle,
    as_angles,
    broadcast,
    in_common_units,
    plain,
    scalars_in_common_units,
)

Branch = Literal["direct", "reverse"]
BRANCHES = ("direct", "reverse")


def singular_time(angle: Any, offset: Any, branch: Branch = "direct", *, turns: int = 1) -> Numbers:
    """The duration sqrt((2π·turns)² − a²)/|offset| of the constant selective pulse of area a.

    This is the whole curve, whatever the amplitude bound: see `threshold_offset`. It is infinite at offset 0.

    Args:
        angle: radians of any shape, or a text such as "90 deg".
        offset: angular frequencies of any shape, or a text such as "1 kHz", which gives seconds.
        branch: "direct" has a = angle. "reverse" goes the other way round, with a = angle ∓ 2π.
        turns: how often the spin at `offset` goes round.

    Example:
        >>> round(singular_time("180 deg", 1.0), 5)
        5.4414
    """
    (offset,), _ = in_common_units(offset=offset)
    area, offset = broadcast(angle=branch_area(as_angles(angle), branch), offset=offset)
    product = families.turn_product(area, as_count(turns, "turns", 1, MAX_SLICES))
    with np.errstate(all="ignore"):
        return plain(np.where(offset == 0, np.inf, product / np.abs(offset)))


def threshold_offset(angle: Any, max_amplitude: Any = 1.0, branch: Branch = "direct") -> Numbers:
    """Δ0 = max_amplitude·sqrt(4π² − a²)/|a|, the largest offset at which the constant pulse is admissible.

    The arguments are those of `singular_time`. A text with a unit gives rad/s.
    """
    (bound,), _ = in_common_units(max_amplitude=max_amplitude)
    area, bound = broadcast(angle=branch_area(as_angles(angle), branch), max_amplitude=bound)
    with np.errstate(all="ignore"):
        return plain(bound * families.turn_product(area) / np.abs(area))


def singular_pulse(angle: Any, offset: Any, max_amplitude: Any = 1.0, branch: Branch = "direct") -> Pulse:
    """The constant pulse that turns by `angle` on resonance, and once round at `offset`.

    It raises InputError above `threshold_offset`, where it would exceed `max_amplitude`.
    """
    return full_turn_pulse(angle, offset, max_amplitude, branch=branch)


def full_turn_pulse(
    angle: Any,
    offset: Any,
    max_amplitude: Any = 1.0,
    *,
    positive: int = 0,
    negative: int = 0,
    branch: Branch = "direct",
) -> Pulse:
    """One member of the full-turn family: bang turns, then a singular turn with the remaining area.

    Args:
        positive, negative: the numbers of bang turns at +max_amplitude and at −max_amplitude.
        branch: which of the two areas that complete the rotation the singular turn has.
    """
    angle, offset, bound, unit = _selective_arguments(angle, offset, max_amplitude)
    positive, negative = (
        as_count(positive, "positive", 0, MAX_SLICES),
        as_count(negative, "negative", 0, MAX_SLICES),
    )
    area = branch_area(angle - (positive - negative) * families.bang_turn_time(offset / bound), branch)
    durations, amplitudes = families.full_turn_members(area, offset / bound, positive, negative)
    if np.isnan(durations).any():
        limit = format_frequency(threshold_offset(area, bound), unit)
        raise InputError(
            f"the singular turn of area {area:.6g} rad exceeds max_amplitude at offsets above {limit}, and "
            f"offset is {format_frequency(abs(offset), unit)}. Try the other branch, or the shortest "
            "full-turn pulse, which exists at every offset."
        )
    return pulse_from_segments(durations, amplitudes, bound, unit)


def shortest_full_turn_pulse(angle: Any, offset: Any, max_amplitude: Any = 1.0) -> Pulse:
    """The shortest member of the full-turn family, bang turns first. It exists at every offset but 0.

    No shorter pulse is known for this problem, which is numerical evidence and not a proof.

    Example:
        >>> shortest_full_turn_pulse("pi", 2.5).x.round(5).tolist()
        [1.0, 0.32422]
    """
    angle, offset, bound, unit = _selective_arguments(angle, offset, max_amplitude)
    durations, amplitudes = families.shortest_full_turn_segments(angle, offset / bound)
    if np.isnan(durations).any():
        raise InputError(
            f"offset is {abs(offset / bound):.3g} times max_amplitude, which float64 cannot resolve. "
            "Check the units of both."
        )
    return pulse_from_segments(durations[0], amplitudes[0], bound, unit)


def shortest_full_turn_time(angle: Any, offset: Any, max_amplitude: Any = 1.0) -> Numbers:
    """The duration of `shortest_full_turn_pulse`, for arrays of any shape. Infinite at offset 0."""
    (offset, bound), _ = in_common_units(offset=offset, max_amplitude=max_amplitude)
    angle, offset, bound = broadcast(angle=as_angles(angle), offset=offset, max_amplitude=bound)
    durations, _ = families.shortest_full_turn_segments(angle, offset / bound)
    times = durations.sum(axis=-1).reshape(angle.shape) / bound
    return plain(np.where(np.isnan(times), np.inf, times))


def pulse_from_segments(durations: Numbers, amplitudes: Numbers, bound: float, unit: TimeUnit) -> Pulse:
    """The pulse for one member of a family, scaled from the bound 1 and without its unused segments."""
    used = durations > 0
    return Pulse(durations[used] / bound, amplitudes[used] * bound, time_unit=unit)


def branch_area(angle: Numbers, branch: Branch) -> Numbers:
    """The area with which the named branch rotates by `angle`."""
    return families.branch_areas(angle)[..., BRANCHES.index(as_choice(branch, "branch", BRANCHES))]


def _selective_arguments(angle: Any, offset: Any, max_amplitude: Any) -> tuple[float, float, float, TimeUnit]:
    (offset, bound), unit = scalars_in_common_units(offset=offset, max_amplitude=max_amplitude)
    if offset == 0:
        raise InputError("offset is 0, so no pulse can tell the two spins apart. Give a non-zero offset.")
    return as_angle(angle), offset, bound, unit
