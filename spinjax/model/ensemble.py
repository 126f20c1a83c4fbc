"""A problem's spins as flat arrays, with each member's error and its least-squares residuals."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from spinjax.dynamics.propagator import Members
from spinjax.dynamics.quaternion import Quaternion, conjugate, matrix_rows, multiply, rotate
from spinjax.dynamics.series import Scalar, terms_of
from spinjax.model import pytrees  # noqa: F401  (registers the value types)
from spinjax.model.problem import Problem
from spinjax.model.spins import Spins
from spinjax.model.targets import Rotation
from spinjax.model.values import Numbers, namespace, static

Kind = Literal["rotation", "transfer", "plane"]
Parameter = Literal["offset", "b1"]

# ‖R − R*‖²/3 is 8/3 times the squared vector part of the error quaternion.
ROTATION_SCALE = math.sqrt(8 / 3)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Part:
    """Members that share a kind of target and of robustness. Arrays have the shape (members, *batch).

    Offsets are precession frequencies in units of the amplitude bound, and the weights of all parts'
    members make the cost. `aim` holds the target quaternion, or the initial and the final state.
    A robust part counts the Taylor coefficients 1…`order` in `parameter`, and the plain error as well
    unless another part has it. A `resonant` part only ever turns about x, and so do its targets.
    """

    offset: Numbers
    b1: Numbers
    weight: Numbers
    aim: tuple[Numbers, ...]
    kind: Kind = static()
    parameter: Parameter = static("offset")
    order: int = static(0)
    has_error: bool = static(True)
    resonant: bool = static(False)

    @property
    def members(self) -> Members:
        return Members(self.offset, self.b1).expanded(self.parameter, self.order)

    @property
    def residuals_per_member(self) -> int:
        plain, per_order = {"rotation": (3, 9), "transfer": (3, 3), "plane": (1, 1)}[self.kind]
        return 1 if self.resonant else plain * self.has_error + per_order * self.order

    def mismatch(self, q: Quaternion) -> Quaternion:
        """The error quaternion of a rotation target."""
        return multiply(conjugate(self.aim), _plain(q))

    def residuals(self, q: Quaternion) -> list[jax.Array]:
        """Smooth terms whose squares add up to each member's error, with Mz² standing in for 2 − 2|Mxy|."""
        if self.kind == "rotation":
            plain = [ROTATION_SCALE * part for part in self.mismatch(q)[1 : 2 if self.resonant else 4]]
            response = [entry * 3**-0.5 for row in matrix_rows(q) for entry in row] if self.order else []
        elif self.kind == "transfer":
            response = list(rotate(q, self.aim[:3]))
            plain = [got - wanted for got, wanted in zip(_plain(response), self.aim[3:], strict=True)]
        else:
            response = [rotate(q, self.aim)[2]]
            plain = list(_plain(response))
        return plain * self.has_error + [term for entry in response for term in terms_of(entry)[1:]]

    def errors(self, q: Quaternion) -> jax.Array:
        """Each member's error, as it enters the cost."""
        squares = [residual**2 for residual in self.residuals(q)]
        if self.kind == "plane" and self.has_error:
            mx, my, _ = rotate(_plain(q), self.aim)
            # This is 2 − 2|Mxy| without its cancellation. At a pole the guard makes the gradient zero.
            off_pole = mx**2 + my**2 > 0
            transverse = jnp.where(off_pole, jnp.sqrt(jnp.where(off_pole, mx**2 + my**2, 1)), 0)
            squares[0] = 2 * squares[0] / (1 + transverse)
        return sum(squares[1:], squares[0])


def parts_of(problem: Problem, turn: float) -> tuple[Part, ...]:
    """The problem's members, for rotations in the sense `turn` (1 or −1).

    The problem's arrays may have leading batch axes. These come last in the parts.
    """
    xp = namespace(*jax.tree.leaves(problem))
    shares = [group.members if group.weight is None else group.weight for group in problem.spins]
    alike: dict[Any, list[Part]] = {}
    for group, share in zip(problem.spins, shares, strict=True):
        part = _group_part(xp, group, problem, share / sum(shares), turn)
        orders: list[tuple[Parameter, int]] = [("offset", group.robust_offset), ("b1", group.robust_b1)]
        for index, (parameter, order) in enumerate([entry for entry in orders if entry[1]] or orders[:1]):
            variant = dataclasses.replace(part, parameter=parameter, order=order, has_error=index == 0)
            alike.setdefault((part.kind, parameter, order, index), []).append(variant)
    return tuple(jax.tree.map(lambda *arrays: xp.concatenate(arrays), *parts) for parts in alike.values())


def _group_part(xp: Any, group: Spins, problem: Problem, share: Numbers, turn: float) -> Part:
    def leading(array: Numbers) -> Numbers:
        return xp.moveaxis(array, -1, 0)

    def per_member(array: Numbers) -> Numbers:
        return xp.broadcast_to(array, (len(offset), len(b1), *batch)).reshape(group.members, *batch)

    batch = np.shape(problem.duration)
    offset = leading(group.offset) * (problem.offset_sign / problem.max_amplitude)
    b1, b1_weights = leading(group.b1), leading(group.b1_weights)
    target, kind = group.target, "rotation"
    if isinstance(target, Rotation):
        half = turn * target.angle / 2
        aim = [xp.cos(half), *(xp.sin(half) * leading(target.axis))]
    elif target.end is None:
        kind, aim = "plane", list(leading(target.start))
    else:
        kind, aim = "transfer", [*leading(target.start), *leading(target.end)]
    return Part(
        offset=per_member(offset[:, None]),
        b1=per_member(b1),
        weight=per_member(share * b1_weights / (b1_weights.sum(axis=0) * len(offset))),
        aim=tuple(map(per_member, aim)),
        kind=kind,  # type: ignore[arg-type]
    )


def _plain(values: Any) -> tuple[Scalar, ...]:
    return tuple(terms_of(value)[0] for value in values)
