"""The optimisers that the loop can run, behind one batched interface."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import optax

from spinjax.errors import InputError
from spinjax.solve.gauss_newton import gauss_newton, project
from spinjax.solve.lbfgs import lbfgs
from spinjax.solve.objective import Case, Evaluation, Objective


@dataclass(frozen=True)
class Optimizer:
    """A method by name, or the user's optax transformation as "custom"."""

    method: str
    custom: Any = None

    def __post_init__(self) -> None:
        if self.method == "custom" and not isinstance(self.custom, optax.GradientTransformation):
            raise InputError(
                f"optimizer must be an optax transformation such as optax.adam(0.05), got {self.custom!r}."
            )

    @property
    def bounded(self) -> bool:
        """Whether it keeps the amplitude bound itself, and wants residuals instead of a gradient."""
        return self.method == "gauss-newton"

    @property
    def patience(self) -> int:
        """Iterations without progress after which a start has converged."""
        return {"gauss-newton": 8, "lbfgs": 30}.get(self.method, 200)

    @property
    def effort(self) -> int:
        """Roughly how many of its iterations match one of Gauss–Newton."""
        return {"gauss-newton": 1, "lbfgs": 3}.get(self.method, 8)

    def init(self, params: jax.Array, case: Case) -> Any:
        if self.bounded:
            return gauss_newton(residual_count(case)).init(params)
        if self.method == "lbfgs":
            return lbfgs().init(params)
        return jax.vmap(self._per_lane.init, in_axes=-1, out_axes=-1)(params)

    def step(
        self, objective: Objective, params: jax.Array, state: Any, case: Case
    ) -> tuple[Evaluation, jax.Array, Any]:
        """The evaluation at `params`, and the next parameters and state."""
        if self.bounded:
            on_circle = objective.waveform.on_circle
            evaluation, residual, jacobian = objective.with_jacobian(params, case)
            updates, state = gauss_newton(len(residual)).update(
                None, state, params, residual=residual, jacobian=jacobian, on_circle=on_circle
            )
            return evaluation, project(optax.apply_updates(params, updates), on_circle), state
        evaluation, gradient = objective.with_gradient(params, case)
        if self.method == "lbfgs":
            updates, state = lbfgs().update(gradient, state, params, value=evaluation.loss)
        else:
            update = jax.vmap(functools.partial(self._update_lane, objective), in_axes=-1, out_axes=-1)
            updates, state = update(gradient, state, params, evaluation.loss, case)
        return evaluation, optax.apply_updates(params, updates), state

    @property
    def _per_lane(self) -> Any:
        return optax.with_extra_args_support(self.custom or optax.adam(0.1, b2=0.99, eps=1e-12))

    def _update_lane(
        self,
        objective: Objective,
        gradient: jax.Array,
        state: Any,
        params: jax.Array,
        value: jax.Array,
        case: Case,
    ) -> Any:
        def with_gradient(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            evaluation, gradient = objective.with_gradient(
                *jax.tree.map(lambda a: a[..., None], (params, case))
            )
            return evaluation.loss[0], gradient[..., 0]

        @jax.custom_jvp
        def value_fn(params: jax.Array) -> jax.Array:
            return with_gradient(params)[0]

        @value_fn.defjvp
        def _(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
            value, gradient = with_gradient(*primals)
            return value, (gradient * tangents[0]).sum()

        return self._per_lane.update(gradient, state, params, value=value, grad=gradient, value_fn=value_fn)


def residual_count(case: Case) -> int:
    return sum(part.residuals_per_member * len(part.offset) for part in case.parts) + (case.haste is not None)
