"""The product of two rotations, as one angle and axis."""

import numpy as np

from spinjax.errors import InputError
from spinjax.model.targets import Rotation


def compose_rotations(first: Rotation, second: Rotation) -> Rotation:
    """The right-handed rotation that `first` and then `second` add up to, with an angle in [0, 2π].

    For the half angles a and b and the axes m and n, the result's half angle g and axis u obey
    cos g = cos a cos b − sin a sin b m·n and u sin g = sin a cos b m + cos a sin b n − sin a sin b m × n.
    The identity has no axis of its own, and keeps that of `first`.

    Example:
        >>> turn = compose_rotations(Rotation("x", "90 deg"), Rotation("y", "90 deg"))
        >>> round(float(np.degrees(turn.angle)))
        120
    """
    if not isinstance(first, Rotation) or not isinstance(second, Rotation):
        raise InputError("both arguments must be rotations, such as Rotation('x', '90 deg').")
    (cos_a, m), (cos_b, n) = ((np.cos(r.angle / 2), np.sin(r.angle / 2) * r.axis) for r in (first, second))
    vector = cos_b * m + cos_a * n - np.cross(m, n)
    angle = 2 * np.arctan2(np.linalg.norm(vector), cos_a * cos_b - m @ n)
    return Rotation(vector if vector.any() else first.axis, angle)
