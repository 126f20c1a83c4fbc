"""What the value types share: conversion and checks that let traced arrays through. Needs no JAX."""

import dataclasses
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from spinjax.errors import InputError, nearest_hint

# A NumPy array, or a JAX tracer while a function is being transformed.
Numbers: TypeAlias = Any


def static(default: Any = dataclasses.MISSING) -> Any:
    """A dataclass field that is part of a pytree's structure, not one of its leaves."""
    return dataclasses.field(default=default, metadata={"static": True})


class Value:
    """An immutable record whose constructor validates. JAX rebuilds it with `unchecked`."""

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """An instance made without conversion or checks, as gradients and batches need."""
        instance = object.__new__(cls)
        instance._set(**fields)
        return instance

    def _with(self, **changes: Any) -> Self:
        return self.unchecked(**(vars(self) | changes))

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)


def is_traced(value: Any) -> bool:
    """Whether `value` is, or is a list that holds, a JAX tracer."""
    jax = sys.modules.get("jax")
    if jax is None:
        return False
    if isinstance(value, list | tuple):
        return any(is_traced(item) for item in value)
    return isinstance(value, jax.core.Tracer)


def namespace(*values: Any) -> Any:
    """`jax.numpy` if a value is traced, else `numpy`, which keeps float64 whatever JAX is set to."""
    return sys.modules["jax"].numpy if is_traced(values) else np


def as_numbers(value: Any, name: str, *, ndim: int) -> Numbers:
    """A read-only float64 copy of `value` with `ndim` axes (a number serves as a list of one)."""
    if is_traced(value):
        array = namespace(value).asarray(value) * 1.0
    else:
        try:
            if value is None or np.iscomplexobj(value) or np.asarray(value).dtype == bool:
                raise TypeError
            array = np.array(value, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be real numbers, got {_short(value)}.") from None
        array.flags.writeable = False
    if array.ndim == 0 and ndim == 1:
        array = array.reshape(1)
    if array.ndim != ndim:
        wanted = "one number" if ndim == 0 else "a number or a flat list of numbers"
        raise InputError(f"{name} must be {wanted}, got an array of shape {array.shape}.")
    if array.size == 0:
        raise InputError(f"{name} is empty. Give at least one value.")
    return array


def require(
    values: Numbers, name: str, wanted: str = "finite", test: Callable[..., Any] | None = None
) -> None:
    """Refuse `values` unless all are finite and pass `test`. Traced values cannot be checked."""
    if is_traced(values):
        return
    good = np.isfinite(values) if test is None else np.isfinite(values) & test(values)
    if not good.all():
        raise InputError(f"{name} must be {wanted}, got {np.asarray(values)[~good].flat[0]:g}.")


def require_positive(values: Numbers, name: str) -> None:
    require(values, name, "positive and finite", lambda value: value > 0)


def require_not_negative(values: Numbers, name: str) -> None:
    require(values, name, "finite and not negative", lambda value: value >= 0)


def as_count(value: Any, name: str, least: int, most: int | None = None) -> int:
    """A whole number from `least` to `most`."""
    try:
        if isinstance(value, bool):
            raise TypeError
        count = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, got {_short(value)}.") from None
    if count < least:
        raise InputError(f"{name} must be at least {least}, got {count}.")
    if most is not None and count > most:
        raise InputError(f"{name} = {count:,} is above the limit of {most:,}. Use a smaller value.")
    return count


def as_choice(value: Any, name: str, choices: Sequence[str]) -> Any:
    """The member of `choices` that `value` spells, in any letter case."""
    word = str(value).strip().lower()
    if word not in choices:
        raise InputError(f"{name} cannot be {value!r}. {nearest_hint(word, choices)}")
    return word


def _short(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
