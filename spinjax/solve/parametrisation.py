"""How an optimiser's parameters, of shape (rows, channels, lanes), become a pulse."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from spinjax.dynamics.propagator import Field
from spinjax.dynamics.series import ZERO
from spinjax.model.batch import Batch
from spinjax.model.problem import Controls, Problem
from spinjax.model.pulse import Pulse
from spinjax.model.values import Numbers, namespace
from spinjax.solve.links import Link, links_of
from spinjax.solve.links.amplitude import Amplitude, within_bound
from spinjax.solve.links.symmetric import Symmetric


@dataclass(frozen=True)
class Slices:
    """Up to `capacity` slices, made by a chain of links.

    A `bounded` optimiser keeps each row in the unit disc itself. With `timed`, a first row more sets the
    duration, as a share of its limit.
    """

    links: tuple[Link, ...]
    controls: Controls
    bounded: bool
    capacity: int
    timed: bool = False

    @classmethod
    def of(cls, problem: Problem, bounded: bool, *, timed: bool = False) -> "Slices":
        return cls(links_of(problem, bounded), problem.controls, bounded, problem.slices, timed)

    @property
    def channels(self) -> int:
        return 1 if self.controls in ("x", "amplitude") else 2

    @property
    def shape(self) -> tuple[int, int]:
        angle_only = self.controls == "phase" and not self.bounded
        return self.rows(self.capacity), 1 if angle_only else self.channels

    @property
    def on_circle(self) -> Any:
        """Which rows have a fixed amplitude."""
        return self.controls == "phase" and (np.arange(self.shape[0]) >= self.timed)[:, None, None]

    @property
    def steady(self) -> bool:
        """Whether every slice has the full amplitude and a fixed length."""
        only_turns = all(isinstance(link, Amplitude | Symmetric) for link in self.links)
        return self.controls == "phase" and only_turns and not self.bounded and not self.timed

    def rows(self, slices: Numbers) -> Numbers:
        """The rows of parameters for this many slices."""
        return self._counts(slices)[0] + self.timed

    def limits(self, problems: Problem) -> dict[str, Numbers]:
        return {name: value for link in self.links for name, value in link.limits(problems).items()}

    def field(self, params: Array, batch: Batch, gain: Numbers = 1) -> Field:
        """`gain` scales each row after the sine map. It is there to be differentiated."""
        samples = self.samples(params, batch, self.capacity, gain)
        dt = batch.slice_shares(self.capacity) * (batch.duration * self.time_share(params))
        return Field(samples[:, 0], samples[:, 1] if self.channels == 2 else ZERO, dt)

    def samples(self, params: Numbers, batch: Batch, rows: int | None = None, gain: Any = 1) -> Numbers:
        """The field in every slice, of shape (slices, channels, lanes), padded to `rows` if given."""
        values, sizes = params[int(self.timed) :], self._counts(rows or int(batch.slices))
        batch = _lasting(batch, self.time_share(params)) if self.timed else batch
        for link, size, count in zip(self.links, sizes[1:], self._counts(batch.slices)[1:], strict=True):
            values = link.forward(values, size, count, batch)
            if np.ndim(gain) and isinstance(link, Amplitude):
                values = values * gain[int(self.timed) :]
        return values

    def time_share(self, params: Numbers) -> Numbers:
        """The duration over its limit."""
        return (1 + Amplitude("x", self.bounded).forward(params[0, 0])) / 2 if self.timed else 1.0

    def parameters(self, samples: Numbers, time_share: Numbers | None = None, *, batch: Batch) -> Numbers:
        """The parameters of admissible pulses near `samples`, for one problem or one to each lane."""
        xp = namespace(samples)
        batch = batch if time_share is None else _lasting(batch, time_share)
        for link in reversed(self.links):
            samples = link.inverse(samples, batch)
        if time_share is None:
            return samples
        clock = Amplitude("x", self.bounded).inverse(2 * time_share[None, None] - 1)
        return xp.concatenate([xp.pad(clock, [(0, 0), (0, samples.shape[1] - 1), (0, 0)]), samples])

    def _counts(self, slices: Numbers) -> list[Numbers]:
        counts = [slices]
        for link in reversed(self.links):
            counts.insert(0, link.inputs(counts[0]))
        return counts


@dataclass(frozen=True)
class Bangs:
    """`capacity` segments of alternating sign at full amplitude, whose durations are the parameters."""

    capacity: int
    bounded: bool
    on_circle = steady = False
    timed = True

    @property
    def shape(self) -> tuple[int, int]:
        return self.capacity, 1

    @property
    def signs(self) -> np.ndarray:
        return (-1.0) ** np.arange(self.capacity)

    def rows(self, slices: Numbers) -> Numbers:
        return slices

    def field(self, params: Array, batch: Batch, gain: Numbers = 1) -> Field:
        x = jnp.broadcast_to(self.signs.astype(params.dtype)[:, None], params[:, 0].shape)
        return Field(x, ZERO, batch.duration * self.shares(params))

    def shares(self, params: Numbers) -> Numbers:
        """Each segment's duration over the limit, which their sum never exceeds."""
        shares = (1 + Amplitude("x", self.bounded).forward(params[:, 0])) / 2
        return shares / namespace(params).maximum(shares.sum(axis=0), 1)

    def time_share(self, params: Numbers) -> Numbers:
        return self.shares(params).sum(axis=0)

    def parameters(self, shares: np.ndarray) -> np.ndarray:
        return Amplitude("x", self.bounded).inverse(2 * shares[:, None] - 1)

    def used_segments(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One lane's signs and shares, without the segments that have shrunk to nothing."""
        shares = np.maximum(self.shares(params)[:, 0], 1e-300)
        used = shares > 1e-12 * shares.max()
        begins = np.flatnonzero(np.diff(self.signs[used], prepend=0))
        return self.signs[used][begins], np.add.reduceat(shares[used], begins)


Parametrisation: TypeAlias = Slices | Bangs


def _lasting(batch: Batch, time_share: Numbers) -> Batch:
    """The batch as links see it when the duration is a parameter."""
    return batch._replace(duration=batch.duration * time_share, limits=batch.limits | {"timed": True})


def pulse_of(samples: np.ndarray, durations: Any, problem: Problem) -> Pulse:
    """The pulse in the problem's units, from one lane of samples in units of the bound."""
    fields = within_bound(np.nan_to_num(samples) * problem.max_amplitude, problem.max_amplitude)[..., 0].T
    return Pulse(durations, *fields, handedness=problem.handedness, time_unit=problem.time_unit)
