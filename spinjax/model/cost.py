"""The differentiable core: a pulse's rotations, their Taylor coefficients, and its cost."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Float

from spinjax.dynamics import relaxation, steady
from spinjax.dynamics.filter import Sampling
from spinjax.dynamics.forms import PRODUCTS, Form, form_for, in_form
from spinjax.dynamics.fusion import shared_maximum
from spinjax.dynamics.propagator import Field, Members, adjoint_of
from spinjax.dynamics.quaternion import Quaternion, matrix_rows
from spinjax.dynamics.series import terms_of
from spinjax.errors import InputError, SpinjaxWarning
from spinjax.forks import refuse_forked
from spinjax.model.ensemble import Outcome, Parameter, Part, parts_of
from spinjax.model.filtering import sampling_of, seen_field
from spinjax.model.free_evolution import Span, unwound
from spinjax.model.problem import Problem, require_same_units
from spinjax.model.pulse import Pulse
from spinjax.model.reach import followed
from spinjax.model.values import as_choice, as_count, as_flag, require, require_plain

_Goals: TypeAlias = tuple[tuple[Part, ...], Span | None]


def propagate(
    pulse: Pulse, offset: ArrayLike = 0.0, b1: ArrayLike = 1.0, *, trajectory: bool = False
) -> Float[Array, "... 3 3"]:
    """The rotation matrices R, with M(T) = R·M(0), under dM/dt = (b1·x, b1·y, offset) × M.

    Exact for any slice angle. It composes with `jit`, `vmap` and derivatives of any order, and follows
    the caller's precision: use `jax.enable_x64()` for float64.

    Args:
        pulse: a left-handed one reverses every rotation.
        offset: precession frequencies, in the pulse's angular units.
        b1: factors on the pulse's field. `offset` and `b1` broadcast to the result's leading axes.
        trajectory: also give R at the start and after every slice, on an axis before the last two.

    Example:
        >>> with jax.enable_x64():
        ...     propagate(Pulse(np.pi / 2, 1.0), offset=np.linspace(-1, 1, 5)).shape
        (5, 3, 3)
    """
    inputs = _inputs(pulse, offset, b1)
    return _propagate(*inputs, as_flag(trajectory, "trajectory"), form_for(inputs))


def taylor(
    pulse: Pulse, order: int, parameter: Parameter, offset: ArrayLike = 0.0, b1: ArrayLike = 1.0
) -> Float[Array, "terms ... 3 3"]:
    """The Taylor coefficients 0…`order` of `propagate` in "offset" or "b1", by Taylor-mode autodiff."""
    order, parameter = as_count(order, "order", 0), as_choice(parameter, "parameter", ("offset", "b1"))
    return _taylor(*_inputs(pulse, offset, b1), order, parameter, form_for(pulse, offset, b1))


def cost(pulse: Pulse, problem: Problem) -> Float[Array, ""]:
    """The cost C of `pulse`: the weighted mean of the errors of the problem's members, without penalties.

    The pulse brings its own slices and durations, and its handedness if it states one. The gradient comes
    from an adjoint pass whose memory does not grow as slices × members. It composes with `jit`, `vmap`,
    `grad`, `jacfwd` and `hessian`, in the pulse and in the problem, and follows the caller's precision.

    The pulse is the drive of the problem's filter, if it has one. A free `before` or `after` takes the value
    that is best for this pulse. `max_error` plays no part.
    """
    if not isinstance(pulse, Pulse) or not isinstance(problem, Problem):
        raise InputError(
            f"cost takes a Pulse and a Problem, got {type(pulse).__name__} and {type(problem).__name__}."
        )
    require_same_units(pulse, problem)
    refuse_forked()
    _warn_if_rounding(pulse, problem)
    return _cost(pulse, problem, form_for(pulse, problem), sampling_of(pulse, problem))


def turn_of(pulse: Pulse | None, problem: Problem | None = None) -> float:
    """1 for right-handed rotations and −1 for left-handed ones. The pulse's word wins."""
    return -1.0 if ((pulse and pulse.handedness) or (problem and problem.handedness)) == "left" else 1.0


@functools.partial(jax.jit, static_argnames=("form", "sampling"))
def _cost(pulse: Pulse, problem: Problem, form: Form | None, sampling: Sampling | None = None) -> jax.Array:
    pulse, problem = _in_one_precision((pulse, problem))
    field, parts = in_units_of_the_bound(pulse, problem)
    field = seen_field(field, problem, sampling, form)
    span = span_of(pulse, problem) if any(part.evolves for part in parts) else None
    spins = [part.members if part.rates is None else part.relaxing for part in parts]
    phases = problem.controls == "phase" and not any(part.order or part.rates is not None for part in parts)
    return _adjoint_cost(form, phases and problem.filter is None, field, spins, (parts, span))


def span_of(pulse: Pulse, problem: Problem) -> Span:
    duration = pulse.durations.sum()
    return Span(
        turn_of(pulse, problem) * duration * problem.max_amplitude, followed(problem, duration) / duration
    )


def in_units_of_the_bound(pulse: Pulse, problem: Problem) -> tuple[Field, tuple[Part, ...]]:
    turn, bound = turn_of(pulse, problem), problem.max_amplitude
    field = Field(pulse.x / bound, pulse.y / bound, pulse.durations * (turn * bound))
    return field, parts_of(problem, turn)


def _cost_at(outcomes: list[Outcome], goals: _Goals) -> jax.Array:
    parts, span = goals
    outcomes = outcomes if span is None else unwound(parts, outcomes, span)[0]
    sums = [(part.weight * part.errors(each)).sum(axis=0) for part, each in zip(parts, outcomes, strict=True)]
    return sum(sums[1:], sums[0])


def _value(product: Any, field: Field, spins: list[Any], goals: _Goals) -> jax.Array:
    def outcome(each: Any) -> Outcome:
        if isinstance(each, Members):
            return product.final_rotation(field, each)
        return relaxation.final_columns(field, each, _form_of(product))

    return _cost_at(list(map(outcome, spins)), goals)


def _value_and_gradients(
    product: Any, field: Field, spins: list[Any], goals: _Goals, *, is_steady: bool = False, **wanted: Any
) -> Any:
    """`wanted` spares relaxing spins some gradients, since the compiler cannot drop those by itself."""

    def propagate(each: Any) -> tuple[Outcome, Any]:
        if is_steady:
            factors = steady.Factors.of(field, each)
            return steady.final_rotation(field, factors), lambda v: (
                steady.pull_back(field, factors, v),
                None,
            )
        if isinstance(each, Members):
            return product.final_rotation(field, each), functools.partial(product.pull_back, field, each)
        return relaxation.propagate(field, each, _form_of(product), **wanted)

    outcomes, pull_backs = map(list, zip(*map(propagate, spins), strict=True))
    value, (cotangents, in_goals) = jax.value_and_grad(_cost_at, argnums=(0, 1))(outcomes, goals)
    pulled = [
        pull_back(adjoint_of(outcome, cotangent) if isinstance(each, Members) else cotangent)
        for each, outcome, cotangent, pull_back in zip(spins, outcomes, cotangents, pull_backs, strict=True)
    ]
    in_fields = [in_field for in_field, _ in pulled]
    in_spins = [
        own or jax.tree.map(jnp.zeros_like, each) for (_, own), each in zip(pulled, spins, strict=True)
    ]
    return value, (jax.tree.map(lambda *terms: sum(terms), *in_fields), in_spins, in_goals)


def _if_steady(general: Callable[..., Any], product: Any, *arguments: Any) -> Any:
    """`general`, with the slices' factors computed once if the pulse has one amplitude and equal slices."""

    @jax.custom_jvp
    def either(field: Field, *rest: Any) -> Any:
        uneven = shared_maximum((~steady.applies(field)).astype(jnp.int32))
        branches = [functools.partial(general, product, is_steady=each) for each in (True, False)]
        return jax.lax.switch(uneven, branches, field, *rest)

    # A second derivative can lead away from the one amplitude.
    either.defjvp(functools.partial(jax.jvp, functools.partial(general, product)))
    return either(*arguments) if _form_of(product) == "cpu" else general(product, *arguments)


def _form_of(product: Any) -> Form:
    return next(form for form, each in PRODUCTS.items() if each is product)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _adjoint_cost(form: Form | None, phases: bool, field: Field, spins: list[Any], goals: _Goals) -> Any:
    return in_form(form, _value, field, spins, goals)


@functools.partial(_adjoint_cost.defjvp, symbolic_zeros=True)
def _adjoint_cost_jvp(
    form: Form | None, phases: bool, primals: Any, tangents: Any
) -> tuple[jax.Array, jax.Array]:
    def varies(tangent: Any) -> bool:
        return not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangent))

    wanted: dict[str, Any] = {"timing": varies(tangents[0].dt), "in_members": varies(tangents[1])}
    general = functools.partial(_value_and_gradients, **wanted)
    if phases and not any(wanted.values()):
        general = functools.partial(_if_steady, general)
    value, gradients = in_form(form, general, *primals)
    pairs = zip(jax.tree.leaves(gradients), jax.tree.leaves(tangents), strict=True)
    return value, sum(
        ((gradient * tangent).sum() for gradient, tangent in pairs if varies(tangent)), jnp.zeros_like(value)
    )


@functools.partial(jax.jit, static_argnames=("trajectory", "form"))
def _propagate(pulse: Pulse, offset: Any, b1: Any, trajectory: bool, form: Form | None) -> jax.Array:
    field, members, shape = _flatten(pulse, offset, b1)
    if not trajectory:
        return _matrices(_final_rotation(form, field, members))[0].reshape(*shape, 3, 3)
    history = _matrices(in_form(form, lambda product: product.rotation_history(field, members)))[0]
    return jnp.moveaxis(history, 0, 1).reshape(*shape, pulse.slices + 1, 3, 3)


@functools.partial(jax.jit, static_argnames=("order", "parameter", "form"))
def _taylor(pulse: Pulse, offset: Any, b1: Any, order: int, parameter: Parameter, form: Form | None) -> Any:
    field, members, shape = _flatten(pulse, offset, b1)
    q = _final_rotation(form, field, members.expanded(parameter, order))
    return _matrices(q).reshape(order + 1, *shape, 3, 3)


def _final_rotation(form: Form | None, field: Field, members: Members) -> Quaternion:
    return in_form(form, lambda product: product.final_rotation(field, members))


def _flatten(pulse: Pulse, offset: jax.Array, b1: jax.Array) -> tuple[Field, Members, tuple[int, ...]]:
    pulse, offset, b1 = _in_one_precision((pulse, offset, b1))
    offset, b1 = jnp.broadcast_arrays(offset, b1)
    field = Field(pulse.x, pulse.y, turn_of(pulse) * pulse.durations)
    return field, Members(offset.ravel(), b1.ravel()), offset.shape


def _matrices(q: Quaternion) -> jax.Array:
    """Rotation matrices on the last two axes, and their Taylor coefficients on the first."""
    entries = jnp.array([[terms_of(entry) for entry in row] for row in matrix_rows(q)])
    return jnp.moveaxis(entries, (0, 1), (-2, -1))


def _inputs(pulse: Pulse, offset: Any, b1: Any) -> tuple[Pulse, Any, Any]:
    if not isinstance(pulse, Pulse):
        raise InputError(f"pulse must be a Pulse(durations, x, y), got {type(pulse).__name__}.")
    offset, b1 = _as_array(offset, "offset"), _as_array(b1, "b1")
    try:
        np.broadcast_shapes(np.shape(offset), np.shape(b1))
    except ValueError:
        raise InputError(
            f"offset and b1 have the shapes {np.shape(offset)} and {np.shape(b1)}, which do not broadcast. "
            "For every combination, use offset[:, None]."
        ) from None
    refuse_forked()
    _warn_if_rounding(pulse, offset, b1)
    return pulse, offset, b1


def _as_array(value: Any, name: str) -> Any:
    require_plain(value, name)
    on_device = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
    array = jnp.asarray(value) if on_device else np.asarray(value)
    if array.dtype.kind == "c" or not (on_device or array.dtype.kind in "iuf"):
        raise InputError(f"{name} must be real numbers in the pulse's angular units, got {value!r:.60}.")
    if on_device:
        return array
    require(value, name)
    return value if isinstance(value, float) else np.asarray(value) * 1.0


def _in_one_precision(tree: Any) -> Any:
    dtype = jnp.result_type(float, *jax.tree.leaves(tree))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def _warn_if_rounding(*values: Any) -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) == np.float64:
        return
    if any(getattr(leaf, "dtype", None) == np.float64 for leaf in jax.tree.leaves(values)):
        _warn_once()


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "float64 input is rounded to float32, where an exact pulse scores about 1e-13. "
        "Call inside `with jax.enable_x64():` for full precision.",
        SpinjaxWarning,
        stacklevel=4,
    )
