"""How an optimiser's parameters become a pulse. Fields are in units of the bound, times in its inverse."""

from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from spinjax.dynamics.propagator import Field
from spinjax.dynamics.series import ZERO
from spinjax.model.problem import Controls, Problem
from spinjax.model.pulse import Pulse
from spinjax.model.values import Numbers, namespace

# A start this close to the bound still has a gradient under the sine map.
_INSIDE = 1 - 1e-6


class Parametrisation(Protocol):
    """A map from parameters of shape (rows, channels, lanes) to a pulse."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def on_circle(self) -> Any:
        """Which rows have a fixed amplitude."""

    @property
    def timed(self) -> bool:
        """Whether the slices' durations depend on the parameters."""

    @property
    def slice_share(self) -> float | None:
        """The longest slice's part of the duration, if that is fixed."""

    def field(self, params: jax.Array, duration: jax.Array, max_rms: jax.Array | None) -> Field: ...


@dataclass(frozen=True)
class Waveform:
    """Slices whose fields are the parameters.

    A `bounded` optimiser keeps them in the unit disc itself. Any other gets angles, which a sine maps onto
    the disc, so it needs to know nothing of bounds. With `timed`, one more row sets the duration, as a
    share of its limit. `shares` are the slices' parts of the duration, if they are unequal.
    """

    controls: Controls
    slices: int
    bounded: bool
    zero_ends: bool = False
    symmetric: bool = False
    timed: bool = False
    shares: tuple[float, ...] | None = None

    @classmethod
    def of(cls, problem: Problem, *, bounded: bool, **options: Any) -> "Waveform":
        return cls(problem.controls, problem.slices, bounded, problem.zero_ends, problem.symmetric, **options)

    @property
    def channels(self) -> int:
        return 1 if self.controls == "x" else 2

    @property
    def shape(self) -> tuple[int, int]:
        angle_only = self.controls == "phase" and not self.bounded
        return self._free_slices + self.timed, 1 if angle_only else self.channels

    @property
    def on_circle(self) -> Any:
        return self.controls == "phase" and (np.arange(self.shape[0]) < self._free_slices)[:, None, None]

    @property
    def slice_share(self) -> float:
        return max(self.shares or [1 / self.slices])

    def field(self, params: jax.Array, duration: jax.Array, max_rms: jax.Array | None) -> Field:
        samples = self.samples(params, max_rms)
        shares = np.array(self.shares or [1 / self.slices], params.dtype)[:, None]
        y = samples[:, 1] if self.channels == 2 else ZERO
        return Field(samples[:, 0], y, shares * (duration * self.time_share(params))[None])

    def samples(self, params: Numbers, max_rms: Numbers | None = None) -> Numbers:
        """The field in every slice, of shape (slices, channels, lanes)."""
        xp = namespace(params)
        samples = self._on_disc(params[: self._free_slices])
        if self.symmetric:
            samples = xp.concatenate([samples, samples[::-1][self.slices % 2 :]])
        if self.zero_ends:
            samples = xp.pad(samples, [(1, 1), (0, 0), (0, 0)])
        if max_rms is None:
            return samples
        shares = np.array(self.shares or [1 / self.slices], params.dtype)[:, None, None]
        power = (shares * samples**2).sum(axis=(0, 1))
        return samples * (max_rms / xp.sqrt(xp.maximum(power, max_rms**2)))

    def time_share(self, params: Numbers) -> Numbers:
        """The duration over its limit."""
        if not self.timed:
            return 1.0
        return (1 + (params[-1, 0] if self.bounded else namespace(params).sin(params[-1, 0]))) / 2

    def parameters(self, samples: np.ndarray, time_share: np.ndarray | None = None) -> np.ndarray:
        """The parameters of the admissible pulses nearest to `samples`."""
        if self.symmetric:
            samples = (samples + samples[::-1]) / 2
        samples = samples[int(self.zero_ends) :][: self._free_slices]
        if self.controls == "phase":
            angle = np.arctan2(samples[:, 1:], samples[:, :1])
            params = np.concatenate([np.cos(angle), np.sin(angle)], axis=1) if self.bounded else angle
        else:
            params = self._from_disc(samples)
        if time_share is None:
            return params
        clock = np.zeros_like(params[:1])
        clock[0, :1] = self._from_disc(2 * time_share[None, None] - 1)[0]
        return np.concatenate([params, clock])

    def at_limit(self, params: np.ndarray) -> np.ndarray:
        """The same pulses, stretched to their limits."""
        return self.parameters(self.samples(params), np.ones(params.shape[-1]))

    def admissible(self, params: np.ndarray) -> np.ndarray:
        """Parameters from a lower precision, put back exactly within the bound."""
        if not self.bounded:
            return params
        radius = np.sqrt((params**2).sum(axis=1, keepdims=True))
        return params / np.where((radius > 1) | self.on_circle, radius, 1)

    @property
    def _free_slices(self) -> int:
        inner = self.slices - 2 * self.zero_ends
        return (inner + 1) // 2 if self.symmetric else inner

    def _on_disc(self, params: Numbers) -> Numbers:
        xp = namespace(params)
        if self.bounded:
            return params
        if self.controls == "x":
            return xp.sin(params)
        if self.controls == "phase":
            return xp.concatenate([xp.cos(params), xp.sin(params)], axis=1)
        # The tiny term keeps the gradient finite at zero, where sin(r)/r is flat.
        radius = xp.sqrt(params[:, :1] ** 2 + params[:, 1:] ** 2 + 1e-16)
        return params * (xp.sin(radius) / radius)

    def _from_disc(self, samples: np.ndarray) -> np.ndarray:
        if self.bounded:
            return within_bound(samples)
        radius = np.maximum(np.sqrt((samples**2).sum(axis=1, keepdims=True)), 1e-30)
        return samples * (np.arcsin(np.minimum(radius, _INSIDE)) / radius)


@dataclass(frozen=True)
class Bangs:
    """Segments of alternating sign at full amplitude, whose durations are the parameters."""

    segments: int
    bounded: bool
    on_circle = False
    timed = True
    slice_share = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.segments, 1

    @property
    def signs(self) -> np.ndarray:
        return (-1.0) ** np.arange(self.segments)

    def field(self, params: jax.Array, duration: jax.Array, max_rms: jax.Array | None) -> Field:
        x = jnp.broadcast_to(self.signs.astype(params.dtype)[:, None], params[:, 0].shape)
        return Field(x, ZERO, duration[None] * self.shares(params))

    def shares(self, params: Numbers) -> Numbers:
        """Each segment's duration over the limit, which their sum never exceeds."""
        xp = namespace(params)
        shares = (1 + (params if self.bounded else xp.sin(params))[:, 0]) / 2
        return shares / xp.maximum(shares.sum(axis=0), 1)

    def time_share(self, params: Numbers) -> Numbers:
        return self.shares(params).sum(axis=0)

    def parameters(self, shares: np.ndarray) -> np.ndarray:
        params = np.clip(2 * shares[:, None] - 1, -1, 1)
        return params if self.bounded else np.arcsin(params)

    def used_segments(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One lane's signs and shares, without the segments that have shrunk to nothing."""
        shares = np.maximum(self.shares(params)[:, 0], 1e-300)
        used = shares > 1e-12 * shares.max()
        begins = np.flatnonzero(np.diff(self.signs[used], prepend=0))
        return self.signs[used][begins], np.add.reduceat(shares[used], begins)

    def at_limit(self, params: np.ndarray) -> np.ndarray:
        """The same pulses, stretched to their limits."""
        return self.parameters(self.shares(params) / np.maximum(self.time_share(params), 1e-300))


def pulse_of(samples: np.ndarray, durations: Any, problem: Problem) -> Pulse:
    """The pulse in the problem's units, from one lane of samples in units of the bound."""
    fields = within_bound(samples * problem.max_amplitude, problem.max_amplitude)[..., 0].T
    return Pulse(durations, *fields, handedness=problem.handedness, time_unit=problem.time_unit)


def within_bound(samples: np.ndarray, bound: Any = 1.0) -> np.ndarray:
    """Samples of shape (slices, channels, lanes), with those beyond `bound` pulled in, rounding included."""
    if samples.shape[1] == 1:
        return np.clip(samples, -bound, bound)
    radius = np.hypot(samples[:, :1], samples[:, 1:])
    limit = bound * (1 - 4 * np.finfo(float).eps)
    return samples * (limit / np.maximum(radius, limit))
