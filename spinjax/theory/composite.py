"""Named composite pulses: a few segments at full amplitude that cancel one kind of error."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from spinjax.errors import InputError
from spinjax.model.pulse import Pulse
from spinjax.model.units import TAU
from spinjax.model.values import as_choice
from spinjax.theory.arguments import as_angle, scalars_in_common_units

# Flip angles and phases, in radians.
Recipe = list[tuple[float, float]]

# sin(x)/x falls from π/2 to its first minimum, the root of tan(x) = x.
_SINC_MINIMUM = 4.493409457909064


def _square(angle: float) -> Recipe:
    return [(angle, 0.0)]


def _short_corpse(angle: float) -> Recipe:
    trim = math.asin(math.sin(angle / 2) / 2)
    return [(angle / 2 - trim, 0.0), (TAU - 2 * trim, math.pi), (angle / 2 - trim, 0.0)]


def _corpse(angle: float) -> Recipe:
    (first, _), *rest = _short_corpse(angle)
    return [(first + TAU, 0.0), *rest]


def _correction_phase(name: str, angle: float) -> float:
    if angle > 2 * TAU * (1 + 1e-12):
        raise _undefined(name, angle, "up to 720 deg")
    return math.acos(max(-angle / (2 * TAU), -1.0))


def _bb1(angle: float) -> Recipe:
    phase = _correction_phase("bb1", angle)
    return [(angle, 0.0), (math.pi, phase), (TAU, 3 * phase), (math.pi, phase)]


def _sk1(angle: float) -> Recipe:
    phase = _correction_phase("sk1", angle)
    return [(angle, 0.0), (TAU, -phase), (TAU, phase)]


def _scrofulous(angle: float) -> Recipe:
    largest = 2 * math.acos(math.pi / 2 * math.sin(_SINC_MINIMUM) / _SINC_MINIMUM)
    if angle > largest:
        raise _undefined("scrofulous", angle, f"up to {math.floor(math.degrees(largest) * 10) / 10} deg")
    # Solve sinc(π/2 + excess) = (2/π) cos(angle/2), in a form that does not cancel at small angles.
    drop, low, high = 2 * math.sin(angle / 4) ** 2, 0.0, _SINC_MINIMUM - math.pi / 2
    while low < (excess := (low + high) / 2) < high:
        short = 2 * (math.pi * math.sin(excess / 2) ** 2 + excess) < drop * (math.pi + 2 * excess)
        low, high = (excess, high) if short else (low, excess)
    outer = math.pi / 2 + excess
    phase = math.acos(min(math.pi * math.sin(excess) / (2 * outer * math.sin(angle / 2)), 1.0))
    step = math.pi - math.atan2(math.sqrt(excess * (math.pi + excess)), math.pi / 2)
    return [(outer, phase), (math.pi, phase - step), (outer, phase)]


def _knill(angle: float) -> Recipe:
    if not math.isclose(angle, math.pi, rel_tol=1e-9):
        raise _undefined("knill", angle, "of 180 deg")
    # The usual phases 30, 0, 90, 0, 30 turn about an axis at −30 deg. These turn about x, like the others.
    return [(math.pi, math.radians(phase)) for phase in (60, 30, 120, 30, 60)]


def _undefined(name: str, angle: float, domain: str) -> InputError:
    return InputError(
        f"{name} is defined only for an angle {domain}, got {math.degrees(angle):.10g} deg. "
        "Change the angle, or use corpse, which takes any."
    )


_RECIPES: dict[str, Callable[[float], Recipe]] = {
    "square": _square,
    "corpse": _corpse,
    "short-corpse": _short_corpse,
    "bb1": _bb1,
    "sk1": _sk1,
    "scrofulous": _scrofulous,
    "knill": _knill,
}
COMPOSITE_NAMES = tuple(_RECIPES)


def composite_pulse(name: str, angle: Any, max_amplitude: Any = 1.0, *, phase: Any = 0.0) -> Pulse:
    """A named composite rotation by `angle` about the transverse axis at `phase` from x.

    Args:
        name: "corpse" and "short-corpse" resist offsets; "bb1", "sk1" (both up to 720 deg) and
            "scrofulous" (up to 219.9 deg) resist amplitude errors; "knill" (180 deg only) resists both;
            "square" is the plain pulse.
        angle, phase: radians, or texts such as "90 deg". The angle may be negative.
        max_amplitude: the field of every segment: an angular frequency, or a text such as "25 kHz".

    Example:
        >>> np.degrees(composite_pulse("corpse", "180 deg").durations).round().tolist()
        [420.0, 300.0, 60.0]
    """
    recipe = _RECIPES[
        as_choice(re.sub(r"[\s_]+", "-", str(name).strip()), "the pulse's name", COMPOSITE_NAMES)
    ]
    angle, phase = as_angle(angle), as_angle(phase, "phase")
    (bound,), unit = scalars_in_common_units(max_amplitude=max_amplitude)
    if angle == 0:
        raise InputError("angle is 0, which needs no pulse. Give an angle such as '90 deg'.")
    flips, phases = np.array(recipe(abs(angle))).T
    field = math.copysign(1.0, angle) * np.stack([np.cos(phases + phase), np.sin(phases + phase)])
    # sin(π) is not quite 0, and a pulse along ±x must count as having one control.
    x, y = np.where(np.abs(field) < 1e-15, 0.0, bound * field)
    return Pulse(flips / bound, x, y, time_unit=unit)
