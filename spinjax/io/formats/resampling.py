"""Putting a pulse on the time grid of a format. A pulse that already fits is returned itself."""

import math
from fractions import Fraction

import numpy as np

from spinjax.errors import InputError
from spinjax.model.limits import MAX_SLICES
from spinjax.model.pulse import Pulse
from spinjax.model.units import format_time

RASTER = 1e-6

# The smallest limit known for a console is 4096 samples.
_MOST_SLICES = 4096


def has_equal_slices(pulse: Pulse) -> bool:
    return bool(np.ptp(pulse.durations) <= 1e-9 * pulse.durations.max())


def common_ticks(pulse: Pulse) -> np.ndarray | None:
    """Each slice's length in the coarsest common step, or None if that needs too many steps."""
    if has_equal_slices(pulse):
        return np.ones(pulse.slices, dtype=int)
    most = max(_MOST_SLICES, 4 * pulse.slices)
    edges, steps = pulse.edges / pulse.duration, 1
    while (off_grid := np.abs(edges - np.round(edges * steps) / steps) > 1e-10).any():
        finer = math.lcm(steps, Fraction(edges[off_grid][0]).limit_denominator(most).denominator)
        if not steps < finer <= most:
            return None
        steps = finer
    return np.diff(np.round(edges * steps)).astype(int)


def on_equal_slices(pulse: Pulse) -> Pulse:
    """Equal slices: exactly if the lengths have a common step, else finely."""
    if has_equal_slices(pulse):
        return pulse
    ticks = common_ticks(pulse)
    if ticks is None or ticks.sum() > MAX_SLICES:
        return pulse.resampled(min(max(1000, min(4 * pulse.slices, 4000), pulse.slices), MAX_SLICES))
    x, y = np.repeat(pulse.x, ticks), np.repeat(pulse.y, ticks)
    return Pulse(pulse.duration / len(x), x, y, handedness=pulse.handedness, time_unit=pulse.time_unit)


def on_ticks(pulse: Pulse) -> Pulse:
    """Slices that each last a whole number of one step."""
    return pulse if common_ticks(pulse) is not None else on_equal_slices(pulse)


def on_raster(pulse: Pulse) -> Pulse:
    """Slices of one microsecond. A pulse is stretched to fill the last, and weakened to keep its area."""
    steps = math.ceil(min(pulse.duration / RASTER - 1e-6, 2 * MAX_SLICES))
    if not 2 <= steps <= MAX_SLICES:
        raise InputError(
            f"the pulse lasts {format_time(pulse.duration, 's')}, and must fill 2 to {MAX_SLICES:,} steps "
            "of the 1 us raster. Choose another format or duration."
        )
    stretch = steps * RASTER / pulse.duration
    if steps == pulse.slices and has_equal_slices(pulse) and math.isclose(stretch, 1):
        return pulse
    even = pulse.resampled(steps)
    return Pulse(RASTER, even.x / stretch, even.y / stretch, handedness=pulse.handedness, time_unit="s")
