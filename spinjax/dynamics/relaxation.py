"""The Bloch equation with T1 and T2, solved exactly for each slice."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_TERMS = 14  # of the exponential's series: exact to rounding for a generator of norm 1/2


@jax.jit
def relaxed_map(
    x: Float[Array, " slices"],
    y: Float[Array, " slices"],
    durations: Float[Array, " slices"],
    offset: Float[Array, " members"],
    b1: Float[Array, " members"],
    rate1: float,
    rate2: float,
) -> Float[Array, "members 3 4"]:
    """The affine map [A | c] with M(T) = A·M(0) + c, for a spin that relaxes to +z at 1/T1 and 1/T2."""
    zero = jnp.zeros_like(offset)
    identity = jnp.eye(4, dtype=zero.dtype)[:, :, None] + zero

    def product(a: jax.Array, b: jax.Array) -> jax.Array:
        return sum((a[:, k, None] * b[k][None] for k in range(1, 4)), a[:, 0, None] * b[0][None])

    def step(total: jax.Array, now: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
        wx, wy, dt = b1 * now[0], b1 * now[1], now[2]
        generator = dt * jnp.array(
            [
                [zero - rate2, -offset, wy, zero],
                [offset, zero - rate2, -wx, zero],
                [-wy, wx, zero - rate1, zero + rate1],
                [zero, zero, zero, zero],
            ]
        )
        norm = jnp.abs(generator).sum(axis=1).max()
        halvings = jnp.ceil(jnp.log2(jnp.maximum(2 * norm, 1))).astype(jnp.int32)
        small = jnp.ldexp(generator, -halvings)
        exponential = lax.fori_loop(
            0, _TERMS, lambda k, tail: identity + product(small, tail) / (_TERMS - k), identity
        )
        exponential = lax.fori_loop(0, halvings, lambda _, half: product(half, half), exponential)
        return product(exponential, total), None

    return jnp.moveaxis(lax.scan(step, identity, (x, y, durations))[0][:3], -1, 0)
