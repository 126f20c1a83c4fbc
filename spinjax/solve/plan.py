"""From problems and settings to what gets compiled."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spinjax.dynamics.filter import EXACT, Sampling
from spinjax.dynamics.loops import capacity
from spinjax.dynamics.slice import rounded_bound
from spinjax.errors import InputError, SpinjaxWarning
from spinjax.machine import require_memory
from spinjax.model.batch import Batch, select
from spinjax.model.cost import turn_of
from spinjax.model.ensemble import Places
from spinjax.model.problem import Problem
from spinjax.model.reach import is_bounded
from spinjax.solve.devices import CpuPolicy, GpuPolicy, Load
from spinjax.solve.joint_objective import JointObjective, tight_capacity
from spinjax.solve.objective import CHUNK, Objective
from spinjax.solve.optimizers import optimizer_named
from spinjax.solve.optimizers.optimizer import Optimizer
from spinjax.solve.parametrisation import Bangs, Parametrisation, Slices
from spinjax.solve.reduce.filling import members_between
from spinjax.solve.reduce.quadrature import COARSE_SLICE_ANGLE
from spinjax.solve.reduce.sampling import largest_slice_angle, sampling_for_all
from spinjax.solve.reduce.signs import with_room_for_signs
from spinjax.solve.reduce.symmetry import Merge, find_merges, merged
from spinjax.solve.settings import SINGLE_PRECISION_FLOOR, Settings, is_least_squares
from spinjax.solve.user_code import UserCode, user_loss

# A Gauss–Newton step costs the cube of this count; beyond it, L-BFGS gets further in the same time.
_MOST_RESIDUALS = 48
_LONG, _MOST_DENSE = 200, 2048  # slices, and parameters
_COARSE_ERROR = 1e-2  # rad, from the sampling of a filter on a coarse level


@dataclass(frozen=True)
class Plan:
    """All that a compilation depends on. It holds no number of a problem, and no count but capacities.

    A lane holds one start. `tile` lanes are computed at once, out of a pool of `lanes`. `members` is the
    capacity of each part. With `record`, every iteration's cost and every round's best pulses come back.
    With `made_slices`, the device makes the starts itself, on so many slices, in a small second program.
    """

    objective: Objective
    optimizer: Optimizer[Any]
    members: tuple[int, ...]
    tile: int
    lanes: int
    record: bool
    made_slices: int = dataclasses.field(default=0, compare=False)
    dtype: str = "float64"

    def fitted(self, batch: Batch, owner: np.ndarray | None = None) -> Batch:
        """Each lane's problem, in the shapes and the type that the program takes. The last fills the pool."""
        parts = [padded(part, rows) for part, rows in zip(batch.parts, self.members, strict=True)]
        shares = padded(batch.shares, self.objective.parametrisation.capacity)
        owner = np.arange(len(batch.duration)) if owner is None else owner
        lanes = owner.take(np.arange(self.lanes), mode="clip")
        return select(batch._replace(parts=tuple(parts), shares=shares), lanes, self.dtype)

    def halved(self) -> "Plan":
        if self.lanes == 1:
            raise InputError("the device is out of memory even for one start. Use fewer slices or members.")
        tile = max(self.tile // 2, 1)
        return dataclasses.replace(self, tile=tile, lanes=max(self.lanes // 2 // tile, 1) * tile)


@dataclass(frozen=True)
class Solver:
    """What stays fixed during one call. `merges` hold for all of its problems, at their full size.

    `between` are the members that each group gets beyond its own, for the sake of its `max_error`.
    `sampling` resolves the filter in every problem.
    """

    settings: Settings
    optimizer: Optimizer[Any]
    loss: UserCode | None
    slices: Slices
    turn: float
    merges: list[Merge]
    policy: CpuPolicy | GpuPolicy
    tile: int | None = None
    between: tuple[Places, ...] = ()
    sampling: Sampling | None = None

    @classmethod
    def of(
        cls,
        batches: Callable[[], Iterable[Problem]],
        settings: Settings,
        policy: CpuPolicy | GpuPolicy,
        optimizer: Any = None,
        loss: Any = None,
        tile: int | None = None,
        *,
        timed: bool = False,
    ) -> "Solver":
        """`batches` yields the problems, in pieces with one leading axis. A `timed` search varies T."""
        first = next(iter(batches()))
        settings.check_against(first, has_loss=loss is not None, timed=timed)
        if settings.precision == "single" and settings.tolerance < SINGLE_PRECISION_FLOOR:
            warnings.warn(
                f"float32 cannot be relied on to meet the tolerance {settings.tolerance:g}. "
                f"Use precision 'mixed', or a tolerance of at least {SINGLE_PRECISION_FLOOR:g}.",
                SpinjaxWarning,
                stacklevel=4,
            )
        if loss is not None:
            loss = user_loss(loss, first.slices, first.duration[0], first.max_amplitude[0])
        between = members_between(batches()) if is_bounded(first) else ()
        sampling = None if first.filter is None else sampling_for_all(map(Batch.of, batches()), EXACT)

        def using(chosen: Optimizer[Any]) -> Solver:
            slices, turn = Slices.of(first, chosen.least_squares), turn_of(None, first)
            solver = cls(settings, chosen, loss, slices, turn, [], policy, tile, between, sampling)
            return solver.with_merges(batches)

        if optimizer is not None:
            from spinjax.solve.optimizers.custom import Custom

            return using(Custom.of(optimizer, Slices.of(first, bounded=False).shape))
        if settings.method == "auto" and is_least_squares(first, timed=timed) and loss is None:
            solver = using(optimizer_named("gauss-newton"))
            if solver.batch(first).residuals <= _MOST_RESIDUALS:
                return solver
        if settings.method != "auto":
            return using(optimizer_named(settings.method))
        solver = using(optimizer_named("lbfgs"))
        if not timed and _is_long(solver.batch(first), math.prod(solver.slices.shape)):
            return dataclasses.replace(solver, optimizer=optimizer_named("bfgs"))
        return solver

    @property
    def record(self) -> dict[str, Any]:
        """The settings as a result stores them, with the method that is used."""
        return dataclasses.asdict(self.settings) | {"method": self.optimizer.name}

    def with_merges(self, batches: Callable[[], Iterable[Problem]]) -> "Solver":
        """With the merges that hold for these problems, and for the members `between` their own."""
        parts = (Batch.of(problems, between=self.between).parts for problems in batches())
        along_x, use_area = _sees_only_x(next(iter(batches()))), self.optimizer.least_squares
        return dataclasses.replace(self, merges=find_merges(parts, one_control=along_x, use_area=use_area))

    def members(self, problems: Problem) -> int:
        return problems.members + sum(len(places.offset) for places in self.between)

    def batch(self, problems: Problem, thinned: Batch | None = None) -> Batch:
        """The problems, or their `thinned` stand-in, with merged members and their limits."""
        batch, merges = thinned or Batch.of(problems, between=self.between), self.merges
        if thinned:
            merges = find_merges([batch.parts], one_control=_sees_only_x(problems), use_area=False)
        parts = merged(batch.parts, merges)
        parts = parts if self.optimizer.least_squares else tuple(map(with_room_for_signs, parts))
        return batch.with_parts(parts)._replace(limits=self.slices.limits(problems))

    def plan(
        self,
        batches: Sequence[Batch],
        starts: int,
        *,
        stands_for: Batch | None = None,
        least_lanes: int = 1,
        sweep_angle: float | None = None,
        parametrisation: Parametrisation | None = None,
    ) -> Plan:
        """One plan for all the batches. A sweep gives its largest slice angle."""
        largest, shape = max(batches, key=self.optimizer.work), parametrisation or self.slices
        rows = max(int(batch.slices) for batch in batches)
        room, counts = capacity(rows), np.max([batch.members for batch in batches], axis=0).tolist()
        if stands_for is not None:
            # Any edit changes the size of a coarse batch, so its capacities grow in wide steps.
            room = max(1 << (rows - 1).bit_length(), 64)
            counts = np.maximum(counts, np.minimum(stands_for.members, CHUNK + 1)).tolist()
        # A user's code sees the true number of slices.
        exact = self.loss or self.optimizer.foreign or isinstance(shape, Bangs)
        shape = dataclasses.replace(shape, capacity=rows if exact else room)
        members = tuple(counts if self.optimizer.least_squares else map(self.policy.member_capacity, counts))
        joint = not all(part.is_plain for part in largest.parts)
        if joint and not self.optimizer.least_squares:
            members = tuple(map(tight_capacity, largest.parts, counts, members))

        size = self.optimizer.lane_bytes(largest, math.prod(shape.shape))
        work = self.optimizer.work(largest)
        load = Load(size, largest.propagated, rows, work, self.optimizer.least_squares)
        tile, lanes = self.policy.sizes(load, starts, sweep=sweep_angle is not None)
        tile, lanes = self.tile or tile, max(lanes, least_lanes)
        angle = sweep_angle
        # For a few members the device picks the polynomial, so that no duration or offset compiles anew.
        if angle is None and largest.propagated > CHUNK and not isinstance(shape, Bangs):
            angle = max((batch.angle * batch.slice_shares(1).max()).max() for batch in batches)
        sampling = self.sampling
        if sampling is not None:
            joint = joint or self.optimizer.least_squares
            if sweep_angle is None:
                error = EXACT if stands_for is None else _COARSE_ERROR
                sampling = sampling_for_all(batches, error, bangs=isinstance(shape, Bangs))
            angle = largest_slice_angle(batches, sampling) if angle and sweep_angle is None else None
        kind = JointObjective if joint else Objective
        bound = angle and rounded_bound(angle)
        plain = self.policy.form == "cpu" and not joint and sampling is None and largest.shares is None
        steady = plain and shape.steady and not any(part.order for part in largest.parts)
        curvature = not (steady and self.optimizer.learns)
        objective = kind(shape, self.turn, self.policy.form, bound, self.loss, sampling, steady, curvature)
        lanes, record = -(-lanes // tile) * tile, sweep_angle is None
        # One guard for every search, before any start is made. A sweep makes its starts pool by pool.
        held = starts if record else lanes
        what = f"a search with {held:,} starts on {rows:,} slices and {sum(counts):,} members"
        require_memory(lanes * size + held * (96 * rows + 240 * load.members), what, "Use fewer of them.")
        made = 0 if record or parametrisation else rows
        return Plan(objective, self.optimizer, members, tile, lanes, record, made)


def _is_long(batch: Batch, parameters: int) -> bool:
    """Whether a pulse needs nearly all its slices, and its propagation outweighs a dense inverse Hessian."""
    needed = batch.angle.min() / COARSE_SLICE_ANGLE >= max(0.7 * batch.slices, _LONG)
    return bool(
        needed and parameters <= _MOST_DENSE and parameters**2 <= 2 * batch.propagated * int(batch.slices)
    )


def _sees_only_x(problems: Problem) -> bool:
    return problems.channels == 1 and not (problems.filter and problems.filter.is_complex)


def padded(tree: Any, rows: int) -> Any:
    def pad(array: np.ndarray) -> np.ndarray:
        spare = rows - len(array)
        return np.concatenate([array, np.zeros((spare, *array.shape[1:]))]) if spare else array

    return jax.tree.map(pad, tree)
