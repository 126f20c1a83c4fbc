"""The CPU's propagator for a pulse of one amplitude and equal slices, such as phase control gives.

A member's slices then differ only by a turn about z, so their factors are computed once. A turn about z
conserves z, so the gradient in a slice's phase is what that slice adds to the adjoint's z.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from spinjax.dynamics.fusion import partial_sums, together
from spinjax.dynamics.propagator import (
    Field,
    Members,
    half_angles,
    identity,
    over_slices,
    padded,
    slice_of,
    unpadded,
)
from spinjax.dynamics.quaternion import Quaternion, Vector, dot, multiply, rotate
from spinjax.dynamics.slice import loop_free_factors

# In weaker slices the change of z would drown in its rounding.
_LEAST_ANGLE = 1e-3


def applies(field: Field) -> jax.Array:
    """Whether a field without padding is steady."""
    sizes = jnp.stack(jnp.broadcast_arrays(field.x**2 + field.y**2, field.dt**2))
    even = jnp.abs(sizes - sizes[:, :1]) <= 16 * jnp.finfo(sizes.dtype).eps * sizes
    return even.all() & (sizes[0] * sizes[1] >= _LEAST_ANGLE**2).all()


class Factors(NamedTuple):
    """What a member's slices have in common.

    A slice is the quaternion (cosine, drive·x, drive·y, offset·dt), in `half_angles`. Its gradient in the
    amplitude weighs the adjoint's parts `along` the drive, `across` it and `up` the z axis.
    """

    cosine: jax.Array
    drive: jax.Array
    offset: jax.Array
    along: jax.Array
    across: jax.Array
    up: jax.Array

    @classmethod
    def of(cls, field: Field, members: Members, bound: float | None = None) -> "Factors":
        half = half_angles(jax.tree.map(lambda array: array[0], field))
        (x, y, z), cosine, sinc, bend = slice_of(half, members, loop_free_factors(bound, 0))
        b1, offset = members.b1, members.offset
        radial = b1 * (1 - bend * z**2), -b1 * z * sinc**2, z * bend * (x**2 + y**2)
        return together(cls(cosine, sinc * b1, sinc * offset, *radial))

    def turn(self, half: Field) -> Quaternion:
        cosine = jnp.where(half.dt == 0, 1, self.cosine)
        return cosine, self.drive * half.x, self.drive * half.y, self.offset * half.dt


def final_rotation(field: Field, factors: Factors, count: jax.Array | None = None) -> Quaternion:
    """Each member's rotation over the whole pulse."""
    members, factors = Members(factors.offset, factors.drive), padded(factors)

    def step(q: Quaternion, _: Field, half: Field) -> tuple[Quaternion, None]:
        return together(multiply(factors.turn(half), q)), None

    return unpadded(over_slices(step, identity(padded(members)), field, count, 2)[0], members)


def pull_back(
    field: Field, factors: Factors, adjoint: Vector, count: jax.Array | None = None, *, radial: bool = True
) -> Field:
    """The gradient in x and y. Its `radial` part, which would change the amplitude, can be spared."""
    factors, adjoint = padded(factors), padded(adjoint)

    def step(v: Vector, _: Field, half: Field) -> tuple[Vector, jax.Array]:
        parts = half.x * v[0] + half.y * v[1], half.x * v[1] - half.y * v[0], v[2]
        after = rotate(factors.turn(half), v)
        pushes = [dot((factors.along, factors.across, factors.up), parts)] if radial else []
        after, pushes = together((after, pushes))
        return after, jnp.stack([partial_sums(each) for each in (after[2], *pushes)])

    sums = over_slices(step, adjoint, field, count, 2)[1].sum(axis=2)
    in_phase = jnp.diff(sums[:, 0], axis=0, prepend=adjoint[2].sum(axis=0, keepdims=True)) / 2
    in_gain = sums[:, 1] if radial else 0
    inverse = jnp.where(field.dt == 0, 0, 1 / (field.x**2 + field.y**2))
    x, y = in_gain * field.x - in_phase * field.y, in_gain * field.y + in_phase * field.x
    return Field(inverse * x, inverse * y, jnp.zeros_like(field.dt))
