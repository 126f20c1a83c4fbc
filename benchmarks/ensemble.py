"""A problem as plain arrays, which every contestant can read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

# From controls of shape (slices, channels) to the cost C and its gradient in them.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

HALF_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
# GENERATORS[k] @ v is the cross product of unit vector k with v.
GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)


@dataclass(frozen=True)
class Ensemble:
    """A right-handed problem, in units that make the amplitude bound 1.

    Each member's `goal` is the vector that z should end on if `transfer` is set, else a rotation vector.
    """

    duration: float
    slices: int
    channels: int
    offset: np.ndarray
    b1: np.ndarray
    weight: np.ndarray
    goal: np.ndarray
    transfer: bool

    @classmethod
    def of(cls, problem: Any) -> "Ensemble":
        """The same problem as a spinjax `Problem`."""
        transfer = hasattr(problem.spins[0].target, "end")
        columns = []
        for group in problem.spins:
            target = group.target
            if transfer != hasattr(target, "end") or (transfer and target.start[2] != 1):
                raise ValueError("the benchmarks take either rotations, or transfers from z.")
            offset, b1 = np.meshgrid(group.offset, group.b1, indexing="ij")
            weight = np.tile(group.b1_weights, len(group.offset))
            share = offset.size if group.weight is None else group.weight
            goal = np.tile(target.end if transfer else target.axis * target.angle, (offset.size, 1))
            columns.append((offset.ravel(), b1.ravel(), share * weight / weight.sum(), goal))
        offset, b1, weight, goal = map(np.concatenate, zip(*columns, strict=True))
        bound = float(problem.max_amplitude)
        return cls(
            duration=float(problem.duration) * bound,
            slices=problem.slices,
            channels=problem.channels,
            offset=problem.offset_sign * offset / bound,
            b1=b1,
            weight=weight / weight.sum(),
            goal=goal,
            transfer=transfer,
        )

    @property
    def dt(self) -> float:
        return self.duration / self.slices

    @property
    def members(self) -> int:
        return len(self.offset)

    @property
    def goal_spinors(self) -> np.ndarray:
        """Where each member should take the spinor (1, 0)."""
        x, y, z = self.goal.T
        if self.transfer:
            half = np.arccos(z) / 2
            return np.stack([np.cos(half), np.sin(half) * np.exp(1j * np.arctan2(y, x))], axis=-1)
        half = np.linalg.norm(self.goal, axis=-1) / 2
        scale = np.sinc(half / np.pi) / 2
        return np.stack([np.cos(half) - 1j * scale * z, scale * (y - 1j * x)], axis=-1)

    def subset(self, chosen: np.ndarray) -> "Ensemble":
        weight = self.weight[chosen]
        return replace(
            self,
            offset=self.offset[chosen],
            b1=self.b1[chosen],
            weight=weight / weight.sum(),
            goal=self.goal[chosen],
        )

    def thinned(self, offsets: int) -> "Ensemble":
        """Only this many offsets, evenly spread, each with all its B1 values."""
        values = np.unique(self.offset)
        kept = values[np.linspace(0, len(values) - 1, offsets).round().astype(int)]
        return self.subset(np.isin(self.offset, kept))

    def folded(self) -> "Ensemble":
        """The same cost from fewer members: under x control, ±offset err alike from a rotation about x."""
        if self.channels != 1 or self.transfer or self.goal[:, 1:].any():
            return self
        keys = np.column_stack([np.abs(self.offset), self.b1, self.goal[:, 0]])
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return replace(self.subset(first), weight=np.bincount(inverse.ravel(), self.weight))


def broadband_excitation(offsets: int, slices: int) -> Ensemble:
    """z to x over ±10 kHz and five B1 values, with a 10 kHz field and slices of 1 µs."""
    offset, b1 = np.meshgrid(np.linspace(-1, 1, offsets), np.linspace(0.8, 1.2, 5), indexing="ij")
    return Ensemble(
        duration=2 * np.pi * 0.01 * slices,
        slices=slices,
        channels=2,
        offset=offset.ravel(),
        b1=b1.ravel(),
        weight=np.full(offset.size, 1 / offset.size),
        goal=np.tile([1.0, 0.0, 0.0], (offset.size, 1)),
        transfer=True,
    )


def random_controls(ensemble: Ensemble, seed: int = 0) -> np.ndarray:
    """Noise within the amplitude bound."""
    return np.random.default_rng(seed).uniform(-0.7, 0.7, (ensemble.slices, ensemble.channels))
