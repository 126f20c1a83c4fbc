"""The rotation of one slice, from polynomials in its squared angle: no square root, no branch, no sine.

With h half the slice's rotation vector and t = |h|², everything follows from three factors:
cosine = cos√t, sinc = sin√t/√t and bend = (1 − cosine·sinc)/t. All are entire in t, so zero field is an
ordinary point.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from spinjax.dynamics.fusion import constant, shared_maximum, together
from spinjax.dynamics.quaternion import Quaternion, Vector, dot, multiply, swing
from spinjax.dynamics.series import ZERO, Scalar, Series, order_of, terms_of

Result = TypeVar("Result")
Factors = Callable[[Scalar], tuple[Scalar, ...]]

# Terms of the series, and the largest t at which the first dropped term of the cosine is below 2e-17.
_TINY = (4, 0.009)
_SHORT = (6, 0.14)
_LONG = (10, 2.4)
_TIERS = (_TINY, _SHORT, _LONG)
_MOST_HALVINGS = 200


class Slice(NamedTuple):
    """One slice, for one spin or for arrays of them."""

    h: Vector
    cosine: Scalar
    sinc: Scalar
    bend: Scalar

    @classmethod
    def of(cls, h: Vector, factors: Factors) -> "Slice":
        return cls(h, *factors(dot(h, h)))

    @property
    def quaternion(self) -> Quaternion:
        return (self.cosine, *(self.sinc * part for part in self.h))

    def after(self, q: Quaternion) -> Quaternion:
        """The rotation q followed by this slice. The factors come last, so the CPU need not wait for them."""
        turned = multiply((ZERO, *self.h), q)
        return tuple(self.cosine * a + self.sinc * b for a, b in zip(q, turned, strict=True))

    def rotate(self, v: Vector) -> Vector:
        """v at the end of the slice."""
        twice_sinc = 2.0 * self.sinc
        return swing(self.h, v, twice_sinc * self.cosine, twice_sinc * self.sinc)

    def average(self, v: Vector, *, backwards: bool = False) -> Vector:
        """The mean of v over the slice as it turns. The slice's exact derivative is made of this."""
        first = self.sinc * self.sinc
        return swing(self.h, v, -first if backwards else first, self.bend)


def rounded_bound(largest_angle: float) -> float:
    """A bound on t for slices that turn by at most this angle. It takes few values: each is compiled."""
    t = min(largest_angle, 1e50) ** 2 / 4
    if t <= _LONG[1]:
        return next(limit for _, limit in _TIERS if t <= limit)
    return _LONG[1] * 4.0 ** math.ceil(math.log(t / _LONG[1], 4))


def with_exact_slices(
    run: Callable[[Factors, int], Result],
    largest_t: jax.Array,
    *,
    known: float | None,
    order: int,
    wide: bool,
) -> Result:
    """Call `run` with the cheapest factors that are exact to rounding up to `largest_t`.

    Unless a bound is `known`, the choice is made on the device, so no input causes a new compilation.
    Only `wide` work repays compiling a third variant, and unrolled loops, which swap buffers instead of
    copying them: `run` is told how far to unroll. A series of this `order` needs more terms, since
    derivatives use them up.
    """
    largest_t = shared_maximum(lax.stop_gradient(largest_t)) if known is None else jnp.asarray(known)

    def polynomial(terms: int) -> Result:
        return run(functools.partial(_by_series, terms=terms), 2 if wide else 1)

    def halving() -> Result:
        return run(_halving_up_to(largest_t, order), 1)

    if order or (known is not None and known > _LONG[1]):
        return halving()
    if known is not None:
        return polynomial(_terms_for(known))
    tiers = [_SHORT, _LONG] if wide else [_LONG]
    choice = sum((largest_t > limit).astype(jnp.int32) for _, limit in tiers)
    return lax.switch(choice, [*(functools.partial(polynomial, terms) for terms, _ in tiers), halving])


def loop_free_factors(known: float | None, order: int) -> Factors:
    """Exact factors without a loop or a branch, as a GPU wants them. Only a series still has to be halved."""
    if known is not None and known <= _LONG[1] and not order:
        return functools.partial(_by_series, terms=_terms_for(known))
    if order:
        return lambda t: _halving_up_to(shared_maximum(lax.stop_gradient(_largest(t.terms[0]))), order)(t)

    def factors(t: jax.Array) -> tuple[Scalar, ...]:
        small = t <= _LONG[1]
        # Each side gets a harmless argument where it is not used, which keeps the derivatives finite.
        large = jnp.where(small, _LONG[1], t)
        cosine, sinc = jnp.cos(jnp.sqrt(large)), jnp.sin(jnp.sqrt(large)) / jnp.sqrt(large)
        near = _by_series(jnp.where(small, t, 0), _LONG[0])
        return tuple(
            map(functools.partial(jnp.where, small), near, (cosine, sinc, (1 - cosine * sinc) / large))
        )

    return factors


def _largest(values: jax.Array) -> jax.Array:
    return jnp.max(jnp.where(jnp.isfinite(values), values, 0), initial=0)


def _terms_for(bound: float) -> int:
    return next(terms for terms, limit in _TIERS if bound <= limit)


def _halving_up_to(largest_t: jax.Array, order: int) -> Factors:
    count = jnp.clip(jnp.ceil(jnp.log2(largest_t / _LONG[1]) / 2), 0, _MOST_HALVINGS).astype(jnp.int32)
    return lambda t: _by_halving(_LONG[0] + (order + 1) // 2, 0, t, count)


def host_factors(t: Scalar) -> tuple[Scalar, ...]:
    """The factors for NumPy arrays, at any t."""
    count = max(math.ceil(math.log(min(terms_of(t)[0].max(), 1e100) / _LONG[1] + 1e-300, 4)), 0)
    small = t * 0.25**count
    state = (small, *_by_series(small, _LONG[0] + (order_of(t) + 1) // 2))
    for _ in range(count):
        state = _doubled(*state)
    return state[1:]


def _by_series(t: Scalar, terms: int) -> tuple[Scalar, ...]:
    c2 = c3 = ZERO
    for first, second in _coefficients(terms):
        c2, c3 = c2 * t + first, c3 * t + second
    return _from_stumpff(t, c2, c3)


def _coefficients(terms: int) -> list[tuple[float, ...]]:
    """Those of Stumpff's functions c2 and c3, highest first. Two polynomials serve all three factors."""
    return [tuple((-1) ** k / math.factorial(2 * k + n) for n in (2, 3)) for k in reversed(range(terms))]


def _from_stumpff(t: Scalar, c2: Scalar, c3: Scalar) -> tuple[Scalar, ...]:
    cosine = 1.0 - t * c2
    return cosine, 1.0 - t * c3, c2 + cosine * c3


def _doubled(t: Scalar, cosine: Scalar, sinc: Scalar, bend: Scalar) -> tuple[Scalar, ...]:
    square, product = sinc * sinc, sinc * cosine
    return 4.0 * t, cosine * cosine - t * square, product, 0.25 * bend + 0.5 * (square * product)


def _halve_and_double(terms: int, t: Scalar, count: jax.Array) -> tuple[Scalar, ...]:
    like = terms_of(t)[0]
    zero = constant(jnp.zeros_like(like), order_of(t))
    small = t * jnp.asarray(0.25 ** np.arange(_MOST_HALVINGS + 1), like.dtype)[count]
    # A loop, since the unrolled polynomial of a series takes seconds to compile.
    (c2, c3), _ = lax.scan(
        lambda pair, row: (together((pair[0] * small + row[0], pair[1] * small + row[1])), None),
        (zero, zero),
        jnp.asarray(_coefficients(terms), like.dtype),
    )
    first = together((small + zero, *_from_stumpff(small, c2, c3)))
    return lax.fori_loop(0, count, lambda _, state: together(_doubled(*state)), first)[1:]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _by_halving(terms: int, derivative: int, t: Scalar, count: jax.Array) -> tuple[Scalar, ...]:
    """A derivative of the factors at any t. The loop has no reverse mode, so its slope is taken forwards."""
    function = functools.partial(_halve_and_double, terms, count=count)
    for _ in range(derivative):
        function = functools.partial(_slope, function)
    return function(t)


@_by_halving.defjvp
def _by_halving_jvp(terms: int, derivative: int, primals: Any, tangents: Any) -> Any:
    slopes = _by_halving(terms, derivative + 1, *primals)
    return _by_halving(terms, derivative, *primals), tuple(slope * tangents[0] for slope in slopes)


def _slope(function: Factors, t: Scalar) -> tuple[Scalar, ...]:
    one = jax.tree.map(jnp.zeros_like, t) + 1.0 if isinstance(t, Series) else jnp.ones_like(t)
    return jax.jvp(function, (t,), (one,))[1]
