"""What the optimiser sees: the loss of a batch of parameters, with its gradient or its Jacobian."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from spinjax.dynamics.fusion import settled, together, total
from spinjax.dynamics.propagator import Field, final_rotation, pull_back, rotation_and_generators
from spinjax.dynamics.quaternion import Quaternion, multiply
from spinjax.dynamics.series import ZERO, Series, terms_of
from spinjax.model.ensemble import ROTATION_SCALE, Part
from spinjax.model.penalties import shape_penalties, soft_worst
from spinjax.model.pulse import Pulse
from spinjax.model.values import Numbers
from spinjax.solve.waveform import Parametrisation

UserLoss = Callable[[Pulse], Any]


class Case(NamedTuple):
    """The numbers of one problem per lane, in units of the amplitude bound. Lanes are on the last axis.

    Where `signs` holds ±1 for a member of a rotation part, q and −q count as different. `haste` weighs
    the squared duration, over its limit.
    """

    parts: tuple[Part, ...]
    duration: Numbers
    max_amplitude: Numbers
    max_rms: Numbers | None
    penalties: dict[str, Numbers]
    signs: tuple[Numbers | None, ...] | None = None
    haste: Numbers | None = None


class Evaluation(NamedTuple):
    """`loss` is the smooth form that is minimised. Pulses are ranked by `merit`: `cost` plus penalties."""

    loss: jax.Array
    merit: jax.Array
    cost: jax.Array


@dataclass(frozen=True)
class Objective:
    """The structure of a batch of problems. Equal objectives share one compilation."""

    waveform: Parametrisation
    turn: float
    bound: float | None = None
    user_loss: UserLoss | None = None

    def with_gradient(self, params: jax.Array, case: Case) -> tuple[Evaluation, jax.Array]:
        (field, extra), to_params = jax.vjp(functools.partial(self._field_and_extra, case=case), params)
        rotations = [final_rotation(field, part.members, self.bound) for part in case.parts]
        score: Any = functools.partial(_score, case=case)
        loss, to_rotations, (merit, cost) = jax.vjp(score, rotations, has_aux=True)
        gradients = [
            pull_back(field, part.members, q, cotangent, self.bound)[0]
            for part, q, cotangent in zip(
                case.parts, rotations, to_rotations(jnp.ones_like(loss))[0], strict=True
            )
        ]
        (gradient,) = to_params((jax.tree.map(_add, *gradients), jnp.ones_like(extra)))
        return Evaluation(loss + extra, merit + extra, cost), gradient

    def with_jacobian(self, params: jax.Array, case: Case) -> tuple[Evaluation, jax.Array, jax.Array]:
        """The residuals (rows, lanes) whose squares make the loss, and their Jacobian in the parameters."""
        field, to_params = jax.vjp(functools.partial(self._field, case=case), params)
        residuals, slopes, costs = zip(*(self._linearise(field, part) for part in case.parts), strict=True)
        merit = cost = _add(*costs)
        if case.haste is not None:
            haste = self._haste(field, case)
            per_slice = self.turn * jnp.sqrt(case.haste) / case.duration + jnp.zeros_like(field.x)[:, None]
            nothing = jax.tree.map(lambda _: jnp.zeros_like(per_slice), field)
            residuals, slopes = (*residuals, haste[None]), (*slopes, nothing._replace(dt=per_slice))
            merit = cost + haste**2
        residual = settled(jnp.concatenate(residuals))
        slope = jax.tree.map(lambda *blocks: jnp.concatenate(blocks, axis=1), *slopes)
        if slope.dt is ZERO:
            slope = slope._replace(dt=jnp.zeros((len(field.dt), *residual.shape), residual.dtype))
        elif len(field.dt) == 1:
            slope = slope._replace(dt=total(slope.dt)[None])
        (jacobian,) = jax.vmap(to_params, in_axes=1, out_axes=2)(slope)
        return Evaluation(total(residual**2), merit, cost), residual, jacobian

    def _field(self, params: jax.Array, case: Case) -> Field:
        return self.waveform.field(params, self.turn * case.duration, case.max_rms)

    def _haste(self, field: Field, case: Case) -> jax.Array:
        duration = self.turn * total(field.dt) * (len(field.x) / len(field.dt))
        return jnp.sqrt(case.haste) * duration / case.duration  # type: ignore[arg-type]

    def _field_and_extra(self, params: jax.Array, case: Case) -> tuple[Field, jax.Array]:
        field = self._field(params, case)
        x, y, dt = jnp.broadcast_arrays(field.x, field.y + jnp.zeros_like(field.x), self.turn * field.dt)
        terms = shape_penalties(x, y, dt)
        extra = [weight * terms[name] for name, weight in case.penalties.items() if name in terms]
        if case.haste is not None:
            extra.append(self._haste(field, case) ** 2)
        if self.user_loss is not None:
            bound = case.max_amplitude[None]
            handedness = "right" if self.turn > 0 else "left"
            pulses = Pulse.unchecked(
                durations=dt / bound, x=x * bound, y=y * bound, handedness=handedness, time_unit="1"
            )
            extra.append(jax.vmap(self.user_loss, in_axes=1)(pulses).astype(x.dtype))
        return field, _add(jnp.zeros_like(case.duration), *extra)

    def _linearise(self, field: Field, part: Part) -> tuple[jax.Array, Field, jax.Array]:
        """A part's weighted residuals, their derivatives (slices, rows, lanes) in the field, and its cost."""
        timing = self.waveform.timed
        if part.resonant:
            q, generators = _resonant_rotation(field, part, timing)
        else:
            q, generators = rotation_and_generators(field, part.members, self.bound, timing=timing)

        def nudged(turn: jax.Array) -> jax.Array:
            """The residuals after a further small turn, given term by term, in the frame of the start."""
            vector = [Series(row) if part.order else row[0] for row in turn]
            return jnp.sqrt(part.weight) * jnp.stack(part.residuals(multiply(q, (1.0, *vector))))

        axes, terms = 3, part.order + 1
        still = jnp.zeros((axes, terms), field.x.dtype)
        residual, slopes = jax.linearize(nudged, still)
        sensitivity = settled(
            jax.vmap(slopes)(jnp.eye(still.size, dtype=still.dtype).reshape(-1, axes, terms))
        )

        def chain(vector: Any) -> Any:
            if vector is ZERO:
                return ZERO
            slope = sum(
                sensitivity[axis * terms + power] * (term if term is ZERO else term[:, None])
                for axis in range(axes)
                for power, term in enumerate(terms_of(vector[axis]))
            )
            slope = jnp.broadcast_to(slope, (len(field.x), *residual.shape))
            return slope.reshape(len(field.x), -1, residual.shape[-1])

        cost = total(part.weight * part.errors(q))
        return residual.reshape(-1, residual.shape[-1]), Field(*map(chain, generators)), cost


def _resonant_rotation(field: Field, part: Part, timing: bool) -> tuple[Quaternion, Field]:
    """With no offset and one control, a spin turns about x by the pulse's area."""
    lever = 0.5 * part.b1
    half_angle = lever * total(field.x * field.dt)
    in_time = (lever * field.x[:, None], ZERO, ZERO) if timing else ZERO
    generators: Any = ((lever * field.dt[:, None], ZERO, ZERO), ZERO, in_time)
    return together((jnp.cos(half_angle), jnp.sin(half_angle), ZERO, ZERO)), Field(*generators)


def _score(rotations: list[Quaternion], case: Case) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    smooth, errors = [], []
    for index, (part, q) in enumerate(zip(case.parts, rotations, strict=True)):
        squares = _add(*(residual**2 for residual in part.residuals(q)))
        sign = case.signs[index] if case.signs else None
        if sign is not None:
            # With the vector part, this makes 2 − 2·sign·⟨q, q*⟩, which has no second minimum at −q*.
            squares += (ROTATION_SCALE * (jnp.abs(sign) - sign * part.mismatch(q)[0])) ** 2
        smooth.append(squares)
        errors.append(part.errors(q))
    weights = jnp.concatenate([part.weight for part in case.parts])

    def with_worst(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        mean = (weights * values).sum(axis=0)
        worst = case.penalties["worst"] * soft_worst(values, weights) if "worst" in case.penalties else 0
        return mean + worst, mean

    return with_worst(jnp.concatenate(smooth))[0], with_worst(jnp.concatenate(errors))


def _add(*terms: jax.Array) -> jax.Array:
    return functools.reduce(jnp.add, terms)
