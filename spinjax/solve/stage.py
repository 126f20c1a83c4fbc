"""One problem made ready for the loop."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spinjax.dynamics.slice import rounded_bound
from spinjax.model.cost import turn_of
from spinjax.model.problem import Problem
from spinjax.solve.loop import Program
from spinjax.solve.machine import device_memory, require_memory
from spinjax.solve.objective import Case, Objective, UserLoss
from spinjax.solve.task import Task, as_batch, propagated_members, total_angle
from spinjax.solve.tiles import lane_bytes, tile_size
from spinjax.solve.waveform import Parametrisation

# The optimiser's own work per slice, in members.
_OVERHEAD = 40
_SMALL_POOL = 128


@dataclass(frozen=True)
class Stage:
    """A problem's numbers, in one lane, and the program that optimises starts on it."""

    problem: Problem
    case: Case
    program: Program

    @classmethod
    def of(
        cls,
        problem: Problem,
        task: Task,
        waveform: Parametrisation,
        device: Any,
        starts: int,
        *,
        dtype: str = "float64",
        loss: UserLoss | None = None,
    ) -> "Stage":
        case, optimizer = task.case(as_batch(problem)), task.optimizer
        size = lane_bytes(case, optimizer, waveform.shape)
        require_memory(
            size, f"{optimizer.method} on this problem", "Use fewer slices or members, or 'lbfgs'."
        )
        tile = tile_size(case, optimizer, waveform.shape, device.platform, device_memory(device))
        if device.platform != "cpu":
            tile = lanes = min(tile, 1 << (starts - 1).bit_length())
        elif optimizer.bounded:
            tile = min(tile, 64)
            lanes = max(tile, _SMALL_POOL) if size < 2**18 else tile
        else:
            tile = lanes = min(tile, 16) if starts >= 8 else 1
        # For small problems the device picks the polynomial, so that no duration or offset recompiles.
        fixed = propagated_members(case) > 16 and waveform.slice_share is not None
        bound = rounded_bound(total_angle(case).max() * (waveform.slice_share or 1)) if fixed else None
        objective = Objective(waveform, turn_of(None, problem), bound, loss)
        return cls(problem, case, Program(objective, optimizer, tile, lanes, record=True, dtype=dtype))

    def cases(self, count: int) -> Case:
        return jax.tree.map(lambda array: np.broadcast_to(array, (*array.shape[:-1], count)), self.case)

    @property
    def waveform(self) -> Any:
        return self.program.objective.waveform

    @property
    def work(self) -> int:
        return work_of(self.case, self.waveform.shape[0])


def work_of(case: Case, slices: int) -> int:
    """The cost of one evaluation, in spin-slices."""
    return (propagated_members(case) + _OVERHEAD) * slices
