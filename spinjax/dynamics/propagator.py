"""The ensemble propagator, its Jacobian and its adjoint, slice after slice: the form for CPUs.

Each loop body is written for one spin. Members and any batch axes ride along by broadcasting, which is
what `vmap` would give, but keeps the batch on the last axis, where the CPU vectorises it.

Two arguments recur. The `bound` is a `rounded_bound`, which saves compile time. With a `count`, only so many
slices are visited, and the others must have no length; one program then serves pulses of many lengths.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from spinjax.dynamics.fusion import constant, pad_rows, padded_length, partial_sums, together
from spinjax.dynamics.loops import scan
from spinjax.dynamics.quaternion import UNIT_VECTORS, Quaternion, Vector, conjugate, dot, multiply, rotate
from spinjax.dynamics.series import ZERO, Scalar, Series, order_of, reverse, terms_of
from spinjax.dynamics.slice import Factors, Slice, with_exact_slices

Result = TypeVar("Result")

_WIDE = 100  # members from which a loop is worth unrolling and specialising


class Field(NamedTuple):
    """A pulse: dM/dt = (b1·x, b1·y, offset) × M for `dt` at a time. Negative `dt` is left-handed.

    Arrays have the shape (slices, *batch). `y` may be ZERO, and `dt` may have length 1 for equal slices.
    """

    x: Scalar
    y: Scalar
    dt: Scalar


class Members(NamedTuple):
    """Offsets and B1 scales of shape (members, *batch). Either may be a `Series`."""

    offset: Scalar
    b1: Scalar

    def expanded(self, parameter: str, order: int) -> "Members":
        """These members, with "offset" or "b1" as the variable of a series of this order."""
        if not order:
            return self
        value = getattr(self, parameter)
        return self._replace(**{parameter: Series.line(value, 0 * value + 1, order)})


def final_rotation(
    field: Field, members: Members, bound: float | None = None, count: jax.Array | None = None
) -> Quaternion:
    """Each member's rotation over the whole pulse."""
    return unpadded(_compose(field, padded(members), bound, count, keep=False)[0], members)


def rotation_history(field: Field, members: Members) -> Quaternion:
    """Each member's rotation at the start and after every slice, along a new leading axis."""
    history = _compose(field, members, None, None, keep=True)[1]
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), identity(members), history)


def rotation_and_generators(
    field: Field, members: Members, bound: float | None, count: jax.Array | None, *, timing: bool
) -> tuple[Quaternion, Field]:
    """The final rotation q, and for each part of the field the vectors w with ∂q/∂part[k] = q·(0, w[k]).

    Those of `dt` are ZERO unless `timing` is set.
    """

    def run(factors: Factors, unroll: int) -> Any:
        def step(q: Quaternion, now: Field, half: Field) -> Any:
            turn = slice_of(half, members, factors)
            return together((turn.after(q), generators_of(turn, q, now, members, timing)))

        return over_slices(step, identity(members), field, count, unroll)

    return _exactly(run, field, members, bound)


def generators_of(turn: Slice, q: Quaternion, now: Field, members: Members, timing: bool) -> Field:
    """Those of the slice `turn`, which follows the rotation `q`."""
    lever = members.b1 * (0.5 * now.dt)

    def at_start(vector: Vector, scale: Scalar) -> Vector:
        return rotate(conjugate(q), tuple(scale * part for part in vector))

    return Field(
        at_start(turn.average(UNIT_VECTORS[0], backwards=True), lever),
        ZERO if now.y is ZERO else at_start(turn.average(UNIT_VECTORS[1], backwards=True), lever),
        at_start(total_field(now, members), 0.5) if timing else ZERO,
    )


def adjoint_of(q: Quaternion, cotangent: Quaternion) -> Vector:
    """The adjoint at the start of the pulse, given the gradient in the final rotation `q`."""
    return multiply(conjugate(q), tuple(map(reverse, cotangent)))[1:]


def pull_back(
    field: Field,
    members: Members,
    adjoint: Vector,
    bound: float | None = None,
    count: jax.Array | None = None,
    *,
    timing: bool = True,
    in_members: bool = True,
) -> tuple[Field, Members | None]:
    """The gradients in the field and, if wanted, in its durations and the members.

    The adjoint of a rotation is one vector per member that precesses like a Bloch vector, so a second
    forward pass gives the exact gradient, and no trajectory is stored.
    """
    channels = 1 if field.y is ZERO else 2
    given, members, adjoint = members, padded(members), padded(adjoint)
    nothing = jax.tree.map(jnp.zeros_like, adjoint[0])

    def run(factors: Factors, unroll: int) -> Any:
        def step(state: tuple[Vector, Members | None], now: Field, half: Field) -> Any:
            adjoint, sums = state
            turn = slice_of(half, members, factors)
            mean = turn.average(adjoint)
            wanted = [terms_of(members.b1 * part)[-1] for part in mean[:channels]]
            after, pulls = together((turn.rotate(adjoint), wanted))
            dt = partial_sums(terms_of(dot(adjoint, total_field(now, members)))[-1]) if timing else ZERO
            if sums is not None:
                sums = Members(sums.offset + mean[2] * half.dt, sums.b1 + dot(mean[:2], half[:2]))
            return (after, sums), (jnp.stack([partial_sums(pull) for pull in pulls]), dt)

        start = (adjoint, Members(nothing, nothing) if in_members else None)
        (_, sums), gradient = over_slices(step, start, field, count, unroll)
        return gradient, sums

    (pulls, dt), sums = _exactly(run, field, members, bound)
    x, y = [*(0.5 * pulls[:, channel].sum(axis=1) * field.dt for channel in range(channels)), ZERO][:2]
    dt = 0.5 * dt.sum(axis=1) if timing else jnp.zeros_like(field.dt)
    dt = dt if len(field.dt) == len(dt) else dt.sum(axis=0, keepdims=True)
    return Field(x, y, dt), sums and member_gradients(unpadded(sums, given), given)


def half_angles(field: Field) -> Field:
    """Half of each slice's turn at a B1 scale of 1, and at an offset of 1."""
    half = 0.5 * field.dt
    return Field(field.x * half, field.y * half, half)


def slice_of(half: Field, members: Members, factors: Factors) -> Slice:
    return Slice.of((members.b1 * half.x, members.b1 * half.y, members.offset * half.dt), factors)


def identity(members: Members) -> Quaternion:
    zero, order = jnp.zeros_like(terms_of(members.offset)[0]), order_of(*members)
    return (constant(zero + 1, order), *[constant(zero, order)] * 3)


def _compose(
    field: Field, members: Members, bound: float | None, count: jax.Array | None, *, keep: bool
) -> tuple[Quaternion, Any]:
    def run(factors: Factors, unroll: int) -> Any:
        @jax.checkpoint
        def advance(q: Quaternion, half: Field) -> Quaternion:
            return together(slice_of(half, members, factors).after(q))

        def step(q: Quaternion, _: Field, half: Field) -> Any:
            q = advance(q, half)
            return q, (q if keep else None)

        return over_slices(step, identity(members), field, count, unroll)

    return _exactly(run, field, members, bound)


def over_slices(
    step: Callable[[Any, Field, Field], Any], start: Any, field: Field, count: jax.Array | None, unroll: int
) -> Any:
    """Scan `step(state, slice, its half_angles)`."""
    field = field._replace(dt=jnp.broadcast_to(field.dt, (len(field.x), *field.dt.shape[1:])))
    return scan(lambda state, now: step(state, *now), start, (field, half_angles(field)), count, unroll)


def padded(tree: Result) -> Result:
    return jax.tree.map(lambda array: pad_rows(array, padded_length(array.shape)), tree)


def unpadded(tree: Result, members: Members) -> Result:
    return jax.tree.map(lambda array: array[: len(terms_of(members.offset)[0])], tree)


def total_field(now: Field, members: Members) -> Vector:
    return members.b1 * now.x, members.b1 * now.y, members.offset


def _exactly(
    run: Callable[[Factors, int], Result], field: Field, members: Members, bound: float | None
) -> Result:
    def largest(values: jax.Array) -> jax.Array:
        # One lane's NaN must not decide how the others are computed.
        return jnp.max(jnp.where(jnp.isfinite(values), values, 0), axis=0, initial=0)

    offset, b1 = (terms_of(part)[0] for part in members)
    drive = largest(dot(field[:2], field[:2]) * field.dt**2)
    largest_t = jnp.max(largest(b1**2) * drive + largest(offset**2) * largest(field.dt**2)) / 4
    wide = (len(offset) if bound is None else offset.size) >= _WIDE
    return with_exact_slices(run, largest_t, known=bound, order=order_of(*members), wide=wide)


def member_gradients(sums: Members, members: Members) -> Members:
    """From the adjoint's sums over the slices, whose coefficients are in reverse."""
    return Members(*map(_shaped_like, sums, members))


def _shaped_like(total: Scalar, member: Scalar) -> Scalar:
    terms = terms_of(reverse(total))
    if not isinstance(member, Series):
        return terms[0]
    return Series(ZERO if own is ZERO else term for term, own in zip(terms, member.terms, strict=True))
