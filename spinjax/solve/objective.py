"""What the optimiser sees: the loss of a batch of parameters, with its gradient or its Jacobian."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from spinjax.dynamics.filter import Sampling, filtered
from spinjax.dynamics.forms import PRODUCTS, Form
from spinjax.dynamics.fusion import settled, together, total
from spinjax.dynamics.propagator import Field
from spinjax.dynamics.quaternion import Quaternion, multiply
from spinjax.dynamics.segments import Segments
from spinjax.dynamics.series import ZERO, Series, terms_of
from spinjax.dynamics.tree import Whole
from spinjax.model.batch import Batch
from spinjax.model.ensemble import Part
from spinjax.model.penalties import PENALTIES, Terms, weighted
from spinjax.model.pulse import Pulse
from spinjax.solve.parametrisation import Parametrisation
from spinjax.solve.user_code import UserCode

CHUNK = 16  # members that are propagated at once
Sums = TypeVar("Sums")


class Evaluation(NamedTuple):
    """`loss` is the smooth form that is minimised. Pulses are ranked by `merit`: `cost` plus penalties."""

    loss: Array
    merit: Array
    cost: Array


@dataclass(frozen=True)
class Objective:
    """The structure of a batch of problems. `turn` is −1 if left-handed; `bound` is the propagator's.

    With a filter, `sampling` says how finely the field behind it is resolved. `steady` pulses have one
    amplitude and equal slices. Their gradient is faster still without the `curvature`.
    """

    parametrisation: Parametrisation
    turn: float
    form: Form
    bound: float | None = None
    user_loss: UserCode | None = None
    sampling: Sampling | None = None
    steady: bool = False
    curvature: bool = True

    def with_gradient(self, params: Array, batch: Batch) -> tuple[Evaluation, Array, Array]:
        """Also the curvature that each row owes to the sine map: minus its field times the slope in that."""
        gain = jnp.ones_like(params[:, :1])
        setting: Callable[..., Any] = functools.partial(self._field_and_extra, batch)
        (field, extra), to_params, rows = jax.vjp(setting, params, gain, has_aux=True)
        segments = Segments.of(field, rows) if self.form == "cpu" else Whole(field)
        in_loss, in_merit, slopes = self._error_penalties(segments, batch)

        def add(chunk: tuple[Part, Array], _: Array, sums: tuple[Array, Array, Field]) -> Any:
            part, slope = chunk
            q, pull_back = self._propagate(segments, part)
            losses, to_rotation = jax.vjp(part.losses, q)
            new = total(part.weight * losses), total(part.weight * part.errors(q))
            return jax.tree.map(jnp.add, sums, (*new, pull_back(*to_rotation(slope))))

        sums = jax.tree.map(jnp.zeros_like, (extra, extra, segments.field))
        for part, slope, count in zip(batch.parts, slopes, batch.members, strict=True):
            sums = self._over_chunks(add, (part, slope), count, sums)
        loss, cost, in_field = sums
        gradient, in_gain = to_params((segments.unfolded(in_field, len(field.x)), jnp.ones_like(extra)))
        return Evaluation(loss + in_loss + extra, cost + in_merit + extra, cost), gradient, -in_gain

    def with_jacobian(self, params: Array, batch: Batch) -> tuple[Evaluation, Array, Array]:
        """The residuals (rows, lanes) whose squares make the loss, and their Jacobian in the parameters."""
        field, to_params = jax.vjp(functools.partial(self._field, batch), params)
        linear = (self._linearise(field, part, batch.slices) for part in batch.parts)
        residuals, slopes, costs = zip(*linear, strict=True)
        merit = cost = sum(costs[1:], costs[0])
        if batch.time_price is not None:
            per_slice = self.turn * jnp.sqrt(batch.time_price) / batch.duration + jnp.zeros_like(field.x)
            delay = total(per_slice * field.dt)
            nothing = jax.tree.map(lambda array: jnp.zeros_like(array)[:, None], field)
            residuals, slopes = (*residuals, delay[None]), (*slopes, nothing._replace(dt=per_slice[:, None]))
            merit = cost + delay**2
        residual = settled(jnp.concatenate(residuals))
        slope = jax.tree.map(lambda *blocks: jnp.concatenate(blocks, axis=1), *slopes)
        slope = slope._replace(dt=jnp.zeros_like(slope.x)) if slope.dt is ZERO else slope
        (jacobian,) = jax.vmap(to_params, in_axes=1, out_axes=2)(slope)
        return Evaluation(total(residual**2), merit, cost), residual, jacobian

    def _propagate(self, segments: Segments | Whole, part: Part) -> tuple[Quaternion, Callable[..., Field]]:
        if self.steady and isinstance(segments, Segments):
            return segments.propagate_steady(part.members, self.bound, radial=self.curvature)
        return segments.propagate(part.members, self.bound, timing=self.parametrisation.timed)

    def _field(self, batch: Batch, params: Array, gain: Any = 1) -> Field:
        field = self.parametrisation.field(params, batch, gain)
        return field._replace(dt=self.turn * field.dt)

    def _seen(self, batch: Batch, drive: Field) -> tuple[Field, Array]:
        """The field that the spins see, and how many of its rows are in use."""
        if self.sampling is None or batch.response is None:
            return drive, batch.slices
        return filtered(drive, batch.response, self.sampling, self.form, batch.slices)

    def _field_and_extra(self, batch: Batch, params: Array, gain: Array) -> tuple[tuple[Field, Array], Array]:
        """The field that is seen and the terms of the loss that need no propagation, then the rows in use."""
        field = self._field(batch, params, gain)
        x, y, dt = field.x, field.y + jnp.zeros_like(field.x), self.turn * field.dt
        extra = list(weighted(batch.penalties, Terms(x, y, dt, batch.slices), of_errors=False).values())
        if batch.time_price is not None:
            extra.append(batch.time_price * self.parametrisation.time_share(params) ** 2)
        if self.user_loss is not None:
            bound, sense = batch.max_amplitude, "right" if self.turn > 0 else "left"
            pulses = Pulse.unchecked(
                durations=dt / bound, x=x * bound, y=y * bound, handedness=sense, time_unit="1"
            )
            extra.append(jax.vmap(self.user_loss.code, in_axes=1)(pulses).astype(x.dtype))
        seen, rows = self._seen(batch, field)
        return (seen, sum(extra, jnp.zeros_like(batch.duration))), rows

    def _error_penalties(self, segments: Segments | Whole, batch: Batch) -> tuple[Any, Any, list[Array]]:
        """What they add to the loss and to the merit, and the whole loss's slope in each member's."""
        weights = [part.weight for part in batch.parts]
        if not any(PENALTIES[name].uses_errors for name in batch.penalties):
            return 0, 0, weights

        def store(part: Part, first: Array, arrays: Any) -> Any:
            q = self._propagate(segments, part)[0]
            put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
            return tuple(map(put, arrays, (part.losses(q), part.errors(q))))

        def penalty(errors: tuple[Array, ...]) -> Any:
            terms = Terms(None, None, None, batch.slices, jnp.concatenate(errors), jnp.concatenate(weights))
            return sum(weighted(batch.penalties, terms, of_errors=True).values())

        parts = zip(batch.parts, batch.members, strict=True)
        stored = (self._over_chunks(store, part, count, (0 * part.weight,) * 2) for part, count in parts)
        losses, errors = zip(*stored, strict=True)
        value, to_losses = jax.vjp(penalty, losses)
        return value, penalty(errors), list(map(jnp.add, weights, *to_losses(jnp.ones_like(value))))

    def _over_chunks(
        self, step: Callable[..., Sums], members: Any, count: Array, sums: Sums, size: int = CHUNK
    ) -> Sums:
        """Fold `step(chunk, its first row, sums)` over the chunks that hold the first `count` members."""
        if self.form == "gpu" or len(jax.tree.leaves(members)[0]) <= size:
            return step(members, 0, sums)

        def of_chunk(index: Array, sums: Sums) -> Sums:
            chunk = jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, index * size, size), members)
            return step(together(chunk), index * size, sums)

        return lax.fori_loop(0, -(-count // size), of_chunk, sums)

    def _generators(self, field: Field, slices: Array, part: Part) -> tuple[Quaternion, Field]:
        timing = self.parametrisation.timed
        if part.resonant:
            return _resonant_rotation(field, part, timing)
        linear = PRODUCTS[self.form].rotation_and_generators
        return linear(field, part.members, self.bound, slices, timing=timing)

    def _linearise(self, field: Field, part: Part, slices: Array) -> tuple[Array, Field, Array]:
        """A part's weighted residuals, their derivatives (slices, rows, lanes) in the field, and its cost."""
        q, generators = self._generators(field, slices, part)

        def nudged(turn: Array) -> Array:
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
