"""A pulse cut into segments that are propagated side by side.

A CPU vectorises the last axis. Where too few pulses are there to fill it, the segments of each take their
place. The segments' rotations are then joined, and the adjoint is carried to the start of each.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from spinjax.dynamics import steady
from spinjax.dynamics.fusion import COLUMNS, Tree, together
from spinjax.dynamics.propagator import Field, Members, adjoint_of, final_rotation, identity, pull_back
from spinjax.dynamics.quaternion import Quaternion, Vector, multiply, rotate


class Segments(NamedTuple):
    """`lanes` pulses as `parts` segments each. The field has the shape (steps, parts × lanes)."""

    field: Field
    steps: jax.Array
    parts: int
    lanes: int

    @classmethod
    def of(cls, field: Field, slices: jax.Array) -> "Segments":
        """From a field of shape (capacity, lanes) whose rows beyond `slices` have no length."""
        capacity, lanes = field.x.shape
        parts = 1 << max(COLUMNS // lanes, 1).bit_length() - 1
        if parts == 1:
            return cls(field, slices, 1, lanes)
        # An even number of steps suits the unrolled loop.
        rows, steps = 2 * -(-capacity // (2 * parts)), 2 * -(-slices // (2 * parts))
        step, segment = jnp.arange(rows, dtype=jnp.int32)[:, None], jnp.arange(parts, dtype=jnp.int32)
        source = jnp.where(step < steps, segment * steps + step, capacity)
        folded = jax.tree.map(lambda a: a.at[source].get(mode="fill", fill_value=0).reshape(rows, -1), field)
        return cls(folded, steps, parts, lanes)

    def unfolded(self, field: Field, capacity: int) -> Field:
        """Values for the segments' steps, as values for the pulse's slices."""
        if self.parts == 1:
            return field
        index = jnp.arange(capacity, dtype=jnp.int32)
        place = lax.rem(index, self.steps), lax.div(index, self.steps)
        return jax.tree.map(
            lambda a: a.reshape(-1, self.parts, self.lanes).at[place].get(mode="fill", fill_value=0), field
        )

    def propagate(
        self, members: Members, bound: float | None, *, timing: bool = False
    ) -> tuple[Quaternion, Callable[[Quaternion], Field]]:
        """The final rotation, and the map from a gradient in it to that in the segments' field."""
        members = self._repeated(members)
        q, adjoints = self._whole(final_rotation(self.field, members, bound, self.steps), members)

        def gradient(cotangent: Quaternion) -> Field:
            adjoint = adjoints(cotangent)
            return pull_back(
                self.field, members, adjoint, bound, self.steps, timing=timing, in_members=False
            )[0]

        return q, gradient

    def propagate_steady(
        self, members: Members, bound: float | None, *, radial: bool
    ) -> tuple[Quaternion, Callable[[Quaternion], Field]]:
        """The same for steady pulses. Without its `radial` part, the gradient holds for the phases alone."""
        first = jax.tree.map(lambda array: array[:1, : self.lanes], self.field)
        factors = together(self._repeated(steady.Factors.of(first, members, bound)))
        q = steady.final_rotation(self.field, factors, self.steps)
        q, adjoints = self._whole(q, self._repeated(members))

        def gradient(cotangent: Quaternion) -> Field:
            return steady.pull_back(self.field, factors, adjoints(cotangent), self.steps, radial=radial)

        return q, gradient

    def _whole(self, q: Quaternion, members: Members) -> tuple[Quaternion, Callable[[Quaternion], Vector]]:
        """From the segments' rotations: the pulse's, and the map to the adjoint at each segment's start."""
        if self.parts > 1:
            ends = self._joined(q, identity(members))
            q = jax.tree.map(lambda array: array[:, -self.lanes :], ends)

        def adjoints(cotangent: Quaternion) -> Vector:
            adjoint = adjoint_of(q, cotangent)
            if self.parts > 1:
                before = _shifted(ends, identity(members), self.lanes)
                adjoint = rotate(before, self._repeated(together(adjoint)))
            return together(adjoint)

        return q, adjoints

    def _repeated(self, tree: Tree) -> Tree:
        return jax.tree.map(lambda array: jnp.tile(array, self.parts), tree)

    def _joined(self, q: Quaternion, unit: Quaternion) -> Quaternion:
        """The rotation from the pulse's start to each segment's end, by doubling (Hillis and Steele)."""

        def double(level: jax.Array, q: Quaternion) -> Quaternion:
            return together(multiply(q, _shifted(q, unit, self.lanes << level)))

        return lax.fori_loop(0, self.parts.bit_length() - 1, double, q)


def _shifted(q: Quaternion, unit: Quaternion, columns: jax.Array | int) -> Quaternion:
    def shift(array: jax.Array, fill: jax.Array) -> jax.Array:
        width = array.shape[1]
        wide = jnp.concatenate([fill, array], axis=1)
        return lax.dynamic_slice_in_dim(wide, width - columns, width, 1, allow_negative_indices=False)

    return jax.tree.map(shift, q, unit)
