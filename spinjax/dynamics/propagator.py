"""The ensemble propagator, its Jacobian and its adjoint.

Each loop body is written for one spin. Members and any batch axes ride along by broadcasting, which is
what `vmap` would give, but keeps the batch on the last axis, where the CPU vectorises it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from spinjax.dynamics.fusion import sum_leading, together
from spinjax.dynamics.quaternion import UNIT_VECTORS, Quaternion, Vector, conjugate, dot, multiply, rotate
from spinjax.dynamics.series import ZERO, Scalar, Series, constant, order_of, reverse, terms_of
from spinjax.dynamics.slice import Factors, Slice, with_exact_slices

Result = TypeVar("Result")

_WIDE = 100  # members from which a loop is worth unrolling and specialising


class Field(NamedTuple):
    """A pulse: dM/dt = (b1·x, b1·y, offset) × M for `dt` at a time. Negative `dt` is left-handed.

    `y` may be ZERO. `reach`, if known, bounds the amplitude, and saves a pass over the slices.
    """

    x: Float[Array, "slices *batch"]
    y: Scalar
    dt: Float[Array, "slices *batch"]
    reach: float | None = None


class Members(NamedTuple):
    """Offsets and B1 scales of shape (members, *batch). Either may be a `Series`."""

    offset: Scalar
    b1: Scalar


def final_rotation(field: Field, members: Members) -> Quaternion:
    """Each member's rotation over the whole pulse."""
    return _compose(field, members, keep=False)[0]


def rotation_history(field: Field, members: Members) -> Quaternion:
    """Each member's rotation at the start and after every slice, along a new leading axis."""
    history = _compose(field, members, keep=True)[1]
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), _identity(members), history)


def rotation_and_generators(field: Field, members: Members) -> tuple[Quaternion, tuple[Vector, ...]]:
    """The final rotation q and, for x and for y if present, the vectors w with ∂q/∂control[k] = q·(0, w[k])."""
    units = UNIT_VECTORS[: 1 if field.y is ZERO else 2]

    def run(factors: Factors, unroll: int) -> Any:
        def step(q: Quaternion, now: Field) -> Any:
            turn = _slice(now, members, factors)
            lever = members.b1 * (0.5 * now.dt)
            means = [tuple(lever * part for part in turn.average(unit, backwards=True)) for unit in units]
            return together((multiply(turn.quaternion, q), tuple(rotate(conjugate(q), v) for v in means)))

        return lax.scan(step, _identity(members), field._replace(reach=None), unroll=unroll)

    return _exactly(run, field, members)


def pull_back(field: Field, members: Members, q: Quaternion, cotangent: Quaternion) -> tuple[Field, Members]:
    """The gradients in the field and the members, given the gradient in the final rotation `q`.

    The adjoint of a rotation is one vector per member that precesses like a Bloch vector, so a second
    forward pass gives the exact gradient, and no trajectory is stored.
    """
    channels = 1 if field.y is ZERO else 2
    adjoint = multiply(conjugate(q), tuple(map(reverse, cotangent)))[1:]
    nothing = jax.tree.map(jnp.zeros_like, adjoint[0])

    def run(factors: Factors, unroll: int) -> Any:
        def step(state: tuple[Vector, Members], now: Field) -> Any:
            adjoint, sums = state
            turn = _slice(now, members, factors)
            mean, half = turn.average(adjoint), 0.5 * now.dt
            wanted = [terms_of(members.b1 * part)[-1] for part in mean[:channels]]
            after, pulls = together((turn.rotate(adjoint), wanted))
            x, y = [*(sum_leading(pull) * half for pull in pulls), ZERO][:2]
            # What follows is dropped by the compiler unless those gradients are used.
            dt = 0.5 * sum_leading(terms_of(dot(adjoint, _fields(now, members)))[-1])
            sums = Members(sums.offset + mean[2] * half, sums.b1 + dot(mean[:2], (now.x, now.y)) * half)
            return (after, sums), Field(x, y, dt)

        start = (adjoint, Members(nothing, nothing))
        (_, sums), gradient = lax.scan(step, start, field._replace(reach=None), unroll=unroll)
        return gradient, sums

    gradient, sums = _exactly(run, field, members)
    return gradient, Members(*map(_shaped_like, sums, members))


def _compose(field: Field, members: Members, *, keep: bool) -> tuple[Quaternion, Any]:
    def run(factors: Factors, unroll: int) -> Any:
        @jax.checkpoint
        def advance(q: Quaternion, now: Field) -> Quaternion:
            return together(multiply(_slice(now, members, factors).quaternion, q))

        def step(q: Quaternion, now: Field) -> Any:
            q = advance(q, now)
            return q, (q if keep else None)

        return lax.scan(step, _identity(members), field._replace(reach=None), unroll=unroll)

    return _exactly(run, field, members)


def _fields(now: Field, members: Members) -> Vector:
    return members.b1 * now.x, members.b1 * now.y, members.offset


def _slice(now: Field, members: Members, factors: Factors) -> Slice:
    half = 0.5 * now.dt
    return Slice.of((members.b1 * (now.x * half), members.b1 * (now.y * half), members.offset * half), factors)


def _identity(members: Members) -> Quaternion:
    zero, order = jnp.zeros_like(terms_of(members.offset)[0]), order_of(*members)
    return (constant(zero + 1, order), *[constant(zero, order)] * 3)


def _exactly(run: Callable[[Factors, int], Result], field: Field, members: Members) -> Result:
    def largest(values: jax.Array) -> jax.Array:
        # One lane's NaN must not decide how the others are computed.
        return jnp.max(jnp.where(jnp.isfinite(values), values, 0), axis=0, initial=0)

    offset, b1 = (largest(terms_of(part)[0] ** 2) for part in members)
    if field.reach is None:
        drive, length = largest((field.x * field.x + field.y * field.y) * field.dt**2), largest(field.dt**2)
    else:
        length = largest(field.dt**2)
        drive = field.reach**2 * length
    largest_t = jnp.max(b1 * drive + offset * length) / 4
    order, count = order_of(*members), len(terms_of(members.offset)[0])
    return with_exact_slices(run, largest_t, order=order, wide=count >= _WIDE and not order)


def _shaped_like(total: Scalar, member: Scalar) -> Scalar:
    """The gradient in `member`, from an adjoint sum whose coefficients are in reverse."""
    terms = terms_of(reverse(total))
    if not isinstance(member, Series):
        return terms[0]
    return Series(ZERO if own is ZERO else term for term, own in zip(terms, member.terms, strict=True))
