"""The closed-form durations that belong on a landscape, as functions of its other axis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spinjax.model.units import TAU
from spinjax.theory import (
    bang_turns_time,
    five_spin_time,
    phase_switch_time,
    shortest_full_turn_time,
    singular_time,
    threshold_offset,
)
from spinjax.theory.selective import BRANCHES

_MOST_MEMBERS = 24  # of one family: more would hide the landscape


class Family(NamedTuple):
    """Curves with one legend entry. `times` has a row for each, with NaN where it does not apply."""

    label: str
    colour: str
    style: str
    times: np.ndarray


def families_at(theory: dict[str, Any], axis: np.ndarray, points: np.ndarray, longest: float) -> list[Family]:
    """The curves of `Landscape.theory`, whose parameters lie along `axis`, at `points` of that axis."""
    angle, bound = (_along(axis, theory[name], points) for name in ("angle", "max_amplitude"))
    offsets = [_along(axis, values, points) for values in theory["offsets"]]
    bound = np.maximum(bound, 1e-6 * min(theory["max_amplitude"]))
    with np.errstate(all="ignore"):
        if theory["kind"] == "selective":
            families = _selective(angle, offsets[0], bound)
        elif theory["kind"] == "band":
            times = _members(lambda k: bang_turns_time(offsets[0], k, bound), longest)
            families = [Family("whole turns at full amplitude", "#e6550d", "-", times)]
        else:
            families = _notch(angle, offsets, bound, longest)
    return [
        family._replace(times=np.where(np.isfinite(family.times), family.times, np.nan))
        for family in families
    ]


def _selective(angle: np.ndarray, offset: np.ndarray, bound: np.ndarray) -> list[Family]:
    direct, reverse = (
        np.where(
            offset <= threshold_offset(angle, bound, branch) * (1 + 1e-9),  # type: ignore[arg-type]
            singular_time(angle, offset, branch),  # type: ignore[arg-type]
            np.nan,
        )
        for branch in BRANCHES
    )
    if np.allclose(direct, reverse, rtol=1e-9, atol=0, equal_nan=True):
        reverse = np.full_like(reverse, np.nan)
    shortest = shortest_full_turn_time(angle, offset, bound)
    drawn = np.isclose(shortest, [direct, reverse], rtol=1e-9, atol=0).any(axis=0)
    return [
        Family("constant pulse of area φ", "#d7191c", "-", direct[None]),
        Family("constant pulse of area φ − 2π", "#c51b8a", "-.", reverse[None]),
        Family(
            "shortest full-turn pulse", "black", "--", _without_jumps(np.where(drawn, np.nan, shortest))[None]
        ),
    ]


def _notch(angle: np.ndarray, offsets: list[np.ndarray], bound: np.ndarray, longest: float) -> list[Family]:
    swept = max(offsets, key=lambda offset: (np.ptp(offset), offset.max()))
    constant = _members(lambda k: singular_time(angle, swept, turns=k), longest)
    switches = [_members(lambda n, sign=sign: phase_switch_time(swept, n, sign), longest) for sign in (-1, 1)]  # type: ignore[misc]
    return [
        Family(
            "constant pulse, whole turns",
            "#d7191c",
            "-.",
            np.where(constant * bound >= angle % TAU, constant, np.nan),
        ),
        Family(
            "phase switching, (4n ± 1)π/Δ₂",
            "#fd8d3c",
            "--",
            np.vstack([phase_switch_time(swept, 0), *switches]),
        ),
        Family(
            "heuristic bound",
            "black",
            "-",
            five_spin_time(angle, np.minimum(*offsets), np.maximum(*offsets))[None],
        ),
    ]


def _members(time_of: Callable[[int], np.ndarray], longest: float) -> np.ndarray:
    times = np.array([time_of(count) for count in range(1, _MOST_MEMBERS + 1)])
    return times[(times <= longest).any(axis=1)]


def _along(axis: np.ndarray, values: list[float], points: np.ndarray) -> np.ndarray:
    """A parameter between and just beyond the cells. It is stored without its sign, so it may have a kink."""
    order = np.argsort(axis)
    axis, sizes = axis[order], np.array(values)[order]
    # The usual case is exact: the size of something linear in the axis, such as an offset in ppm.
    for last in (sizes[-1], -sizes[-1]) if len(axis) > 1 else ():
        slope = (last - sizes[0]) / (axis[-1] - axis[0])
        if np.allclose(np.abs(sizes[0] + slope * (axis - axis[0])), sizes, rtol=0, atol=1e-9 * sizes.max()):
            return np.abs(sizes[0] + slope * (points - axis[0]))
    return np.interp(points, axis, sizes)


def _without_jumps(times: np.ndarray) -> np.ndarray:
    """The shortest member changes by leaps, and a line across one would show durations that no member has."""
    steps = np.pad(np.abs(np.diff(times, append=np.nan)), 1, constant_values=np.nan)
    return np.where(steps[1:-1] > 3 * np.fmax(steps[:-2], steps[2:]) + 1e-9 * times, np.nan, times)
