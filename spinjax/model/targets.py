"""What a pulse should do to a spin."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from spinjax.errors import InputError
from spinjax.model.units import normalise_text, parse_angle
from spinjax.model.values import Numbers, Value, as_choice, as_numbers, is_traced, require

_DIRECTIONS = {
    prefix + name: sign * row + 0.0
    for prefix, sign in (("", 1.0), ("-", -1.0))
    for name, row in zip("xyz", np.eye(3), strict=True)
}


def as_direction(value: Any, name: str) -> Numbers:
    """The unit vector for "x", "-y", ... or along three numbers."""
    if isinstance(value, str):
        word = normalise_text(value).removeprefix("+").replace(" ", "")
        value = _DIRECTIONS[as_choice(word, name, list(_DIRECTIONS))]
    vector = as_numbers(value, name, ndim=1)
    if len(vector) != 3:
        raise InputError(f"{name} must be 'x', '-y', ... or three numbers, got {len(vector)} numbers.")
    require(vector, name)
    largest = abs(vector).max()
    if not is_traced(vector) and largest == 0:
        raise InputError(
            f"{name} is (0, 0, 0), which has no direction. Give 'x', '-y', ... or three numbers."
        )
    vector = vector / largest
    return as_numbers(vector / (vector**2).sum() ** 0.5, name, ndim=1)


@dataclass(frozen=True, init=False, eq=False)
class Rotation(Value):
    """Turn every state by `angle` about `axis`. The error is ‖R − R*‖²/3, in the Frobenius norm.

    Args:
        axis: "x", "-y", ... or three numbers, which are normalised.
        angle: radians, or text such as "90 deg" or "pi/2".
    """

    axis: Numbers
    angle: Numbers

    def __init__(self, axis: Any, angle: Any) -> None:
        if not isinstance(angle, str):
            angle = as_numbers(angle, "angle", ndim=0)
        if not is_traced(angle):
            angle = as_numbers(parse_angle(angle), "angle", ndim=0)
        self._set(axis=as_direction(axis, "axis"), angle=angle)
        self._check()

    def _check(self) -> None:
        require(self.axis, "axis", "a direction")
        require(self.angle, "angle")


@dataclass(frozen=True, init=False, eq=False)
class Transfer(Value):
    """Take the Bloch vector `start` to `end`. The error is ‖M − M*‖².

    Args:
        start: "z", "-y", ... or three numbers, which are normalised.
        end: the same, or "xy" for anywhere in the transverse plane, with the error 2 − 2|Mxy|.
            That is stored as None.
    """

    start: Numbers
    end: Numbers | None

    def __init__(self, start: Any, end: Any) -> None:
        free_phase = isinstance(end, str) and end.strip().lower() == "xy"
        self._set(
            start=as_direction(start, "the initial state"),
            end=None if free_phase else as_direction(end, "the final state"),
        )

    def _check(self) -> None:
        require(self.start, "the initial state", "a direction")
        if self.end is not None:
            require(self.end, "the final state", "a direction")


Target: TypeAlias = Rotation | Transfer


def as_target(value: Any) -> Target:
    """A target, from itself or from "identity"."""
    if isinstance(value, Rotation | Transfer):
        return value
    if isinstance(value, str) and value.strip().lower() == "identity":
        return Rotation("x", 0.0)
    raise InputError(f"target must be 'identity', a rotation (axis, angle) or a transfer, got {value!r}.")


def describe_target(target: Target) -> str:
    """A few words for a table or a legend."""
    if isinstance(target, Transfer):
        return f"{_name(target.start)} to {'xy' if target.end is None else _name(target.end)}"
    if target.angle == 0:
        return "identity"
    return f"{np.degrees(target.angle):.5g} deg about {_name(target.axis)}"


def _name(direction: np.ndarray) -> str:
    named = (name for name, vector in _DIRECTIONS.items() if np.allclose(vector, direction))
    return next(named, "(" + ", ".join(f"{part:.3g}" for part in direction) + ")")
