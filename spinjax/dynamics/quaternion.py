"""Quaternions and vectors as tuples of components, so that every component is one contiguous array."""

from typing import TypeAlias

from spinjax.dynamics.series import ZERO, Scalar

Vector: TypeAlias = tuple[Scalar, ...]  # x, y, z
Quaternion: TypeAlias = tuple[Scalar, ...]  # real part, x, y, z

UNIT_VECTORS: tuple[Vector, ...] = ((1.0, ZERO, ZERO), (ZERO, 1.0, ZERO), (ZERO, ZERO, 1.0))


def dot(a: Vector, b: Vector) -> Scalar:
    return sum((p * q for p, q in zip(a, b, strict=True)), ZERO)


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def conjugate(q: Quaternion) -> Quaternion:
    return (q[0], -q[1], -q[2], -q[3])


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b followed by a."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] + a[2] * b[0] + a[3] * b[1] - a[1] * b[3],
        a[0] * b[3] + a[3] * b[0] + a[1] * b[2] - a[2] * b[1],
    )


def swing(axis: Vector, v: Vector, first: Scalar, second: Scalar) -> Vector:
    """v + first·(axis × v) + second·axis × (axis × v): the form of a rotation, and of its time average."""
    once = cross(axis, v)
    twice = cross(axis, once)
    return tuple(a + first * b + second * c for a, b, c in zip(v, once, twice, strict=True))


def rotate(q: Quaternion, v: Vector) -> Vector:
    """The vector v after the right-handed rotation of the unit quaternion q."""
    return swing(q[1:], v, 2.0 * q[0], 2.0)


def matrix_rows(q: Quaternion) -> tuple[Vector, ...]:
    """The rotation matrix of a unit quaternion, row by row."""
    return tuple(rotate(conjugate(q), unit) for unit in UNIT_VECTORS)
