"""Identities and sums that steer XLA's CPU back end towards one vectorised loop."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Tree = TypeVar("Tree")


def together(tree: Tree) -> Tree:
    """The identity on a tree of arrays of one shape, which makes the CPU compute them in one loop.

    XLA's CPU loops have one output each, so a quaternion product would evaluate its slice four times.
    A reduction with several operands is the exception. Each value is summed with a zero.
    """
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _together(jnp.broadcast_arrays(*leaves)))


@jax.custom_jvp
def _together(arrays: list[jax.Array]) -> list[jax.Array]:
    return lax.platform_dependent(arrays, cpu=_sum_with_zero, default=list)


@_together.defjvp
def _together_jvp(primals: Any, tangents: Any) -> Any:
    return _together(*primals), tangents[0]


def _sum_with_zero(arrays: Sequence[jax.Array]) -> list[jax.Array]:
    zero = np.array(-0.0, arrays[0].dtype)
    first = lax.broadcasted_iota(np.int32, (2, *arrays[0].shape), 0) == 0
    padded = [jnp.where(first, array[None], zero) for array in arrays]
    return lax.reduce(padded, [zero] * len(padded), lambda a, b: list(map(lax.add, a, b)), (0,))


def sum_leading(array: jax.Array) -> jax.Array:
    """The sum over the first axis, as a product with ones: the CPU vectorises that, but not a reduction."""
    columns = array.reshape(len(array), -1)
    ones = jnp.ones(len(array), array.dtype)
    return jnp.dot(ones, columns, precision=lax.Precision.HIGHEST).reshape(array.shape[1:])


@jax.custom_batching.custom_vmap
def shared_maximum(value: jax.Array) -> jax.Array:
    """A scalar's maximum over every enclosing `vmap`. A branch on it stays a branch, not a select."""
    return value


@shared_maximum.def_vmap
def _shared_maximum_vmap(_size: int, _batched: Any, values: jax.Array) -> tuple[jax.Array, bool]:
    return shared_maximum(jnp.max(values, initial=0)), False
