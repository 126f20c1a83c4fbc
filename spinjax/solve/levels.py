"""Coarse to fine: many starts on a cheap stand-in for the problems, then ever fewer on ever finer ones.

The levels follow from the problems' size alone, never from the clock, so a seed fixes the result.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from spinjax.model.batch import Batch
from spinjax.model.problem import Problem
from spinjax.solve.bounds import merit_goal, sharpened
from spinjax.solve.plan import Plan, Solver
from spinjax.solve.reduce.quadrature import COARSE_SLICE_ANGLE, thinned, with_slices
from spinjax.solve.settings import SINGLE_PRECISION_FLOOR

_LEAST_SLICES = 32
_FIRST_WORK = 6e9  # spin-slices for the first level
_LONG_WORK = 1.8e9  # the same for a long pulse, to each iteration per parameter
_FEW = 16  # members


class Stopping(NamedTuple):
    """A start ends after `iterations`, at `tolerance`, or when it gains less than `stall` (relative).

    It also ends when another start of its problem has reached the tolerance, and with `prune` when it is
    too slow to catch up with that problem's best.
    """

    iterations: int
    stall: float
    tolerance: float = -math.inf
    prune: bool = False


class Level(NamedTuple):
    """The best `survivors` of each problem run on `batch`.

    `whole` says that this is the problem itself. Starts from the number `signed` on hold each band to one
    sign. On a `rough` level, float32 will do under mixed precision. So many `shaken` copies of each
    problem's best start join the survivors.
    """

    plan: Plan
    batch: Batch
    survivors: int
    stopping: Stopping
    whole: bool = True
    signed: int | None = None
    rough: bool = True
    shaken: int = 0

    @property
    def exact(self) -> bool:
        """Whether its costs are those to report."""
        return self.whole and self.plan.dtype == "float64"

    @property
    def work(self) -> int:
        return (
            (self.stopping.iterations + 1)
            * (self.survivors + self.shaken)
            * self.plan.optimizer.work(self.batch)
        )


class _Row(NamedTuple):
    """A level in a schedule. Its `length` is in units that suit the pulse."""

    batch: Batch
    survivors: int
    length: float
    stall: float = 1e-5
    shaken: int = 0


def is_band(solver: Solver, problems: Problem) -> bool:
    """Whether these problems can go coarse to fine."""
    optimizer = solver.optimizer
    return solver.members(problems) > _FEW and not optimizer.least_squares and not optimizer.foreign


def direct(solver: Solver, batch: Batch, *, unbroken: bool) -> list[Level]:
    """Levels on the problem itself. A guess's owner and a user's optimiser expect one `unbroken` run."""
    effort, least_squares = solver.optimizer.effort, solver.optimizer.least_squares
    large = sum(batch.members) > _FEW and not least_squares
    starts = solver.settings.starts or ((2 if large else 16) if unbroken else 256 if least_squares else 64)
    first = Level(solver.plan([batch], starts), batch, starts, Stopping(100 * effort, 1e-5))
    if unbroken:
        return [first._replace(stopping=Stopping(1000 * effort, 1e-6 if large else 1e-9))]
    return [first, Level(first.plan, batch, min(starts, 8), Stopping(900 * effort, 1e-9), rough=False)]


def coarse_to_fine(solver: Solver, problems: Problem, warm: int = 0) -> list[Level]:
    """Levels for a band. With `warm` starts for each problem in place of new ones, only fine ones."""
    whole, work, count = solver.batch(problems), solver.optimizer.work, len(problems.duration)
    slices = max(math.ceil(min(whole.angle.max() / COARSE_SLICE_ANGLE, 1e9)), _LEAST_SLICES)
    coarse = solver.batch(problems, thinned(problems, 1.0, signed=True))
    coarse = with_slices(coarse, slices) if slices < 0.7 * problems.slices and not solver.loss else coarse
    fine = solver.batch(problems, thinned(problems, 1.5, signed=False))
    # Longer pulses have more to learn: L-BFGS needs iterations in proportion.
    unit = int(np.clip(min(slices, problems.slices), 120, 600))
    affordable = int(np.clip(_FIRST_WORK // (work(coarse) * unit) // 8 * 8, 8, 256))
    starts = warm or solver.settings.starts or affordable
    # The best basin often lags at first, so the starts are only halved at each step.
    rows = [_Row(coarse, max(starts >> k, 4), length, 1e-4) for k, length in enumerate([1, 1, 1, 1.5, 2])]
    near = fine if 2 * work(fine) < work(whole) else whole
    if warm:
        rows = [_Row(near, warm, 1.5), _Row(near, 1, 10), _Row(whole, 1, 2)]
    elif solver.optimizer.learns and coarse.slices == whole.slices:
        unit = max(math.prod(solver.slices.shape), 120)
        starts = solver.settings.starts or int(np.clip(_LONG_WORK // (work(coarse) * unit) // 2 * 2, 10, 32))
        rows = [*_long_search(coarse, starts), _Row(near, 2, 4), _Row(whole, 1, 6)]
    elif near is fine:
        rows += [_Row(fine, 8, 0.25), _Row(fine, 2, 1), _Row(fine, 1, 10), _Row(whole, 1, 2)]
    else:
        rows += [_Row(coarse, 4, 12), _Row(whole, 2, 16)]

    first = solver.plan([coarse], starts * count, stands_for=whole)
    # The fine levels share a program, and so does a coarse one that is nearly as long.
    shared = [fine, whole, coarse] if first.tile == 1 and 2 * coarse.slices > whole.slices else [fine, whole]
    last, levels = solver.plan(shared, min(starts, 4)), list[Level]()
    for batch, most, length, stall, shaken in rows:
        plan = last if any(batch is other for other in shared) else first
        stopping = Stopping(int(length * unit), stall, prune=bool(warm and levels))
        level = Level(plan, batch, min(starts, most), stopping, batch is whole, rough=batch is not whole)
        levels.append(level._replace(signed=0 if batch is coarse else None, shaken=shaken))
    return levels


def _long_search(coarse: Batch, starts: int) -> list[_Row]:
    """A long pulse's basin shows its depth only after several iterations for each parameter.

    So few starts are dropped early. Deep basins lie close together, and shaking the best pulse finds the next
    sooner than a new start does. The longest pulses, which get the fewest starts, recover too slowly.
    """
    if starts < 12:
        shakes, steps = 0, [(1, 3.2), (0.8, 2), (0.6, 2.4), (0.4, 2.4), (0.2, 3)]
    else:
        shakes, steps = 5, [(1, 1.6), (0.8, 1.6), (0.6, 2), (0.3, 2.4)]
    rows = [_Row(coarse, max(int(starts * share), 2), length, 1e-4) for share, length in steps]
    shake = [_Row(coarse, 1, 2.4, 1e-4, shaken=starts * 3 // 8), _Row(coarse, 3, 1.6, 1e-4)]
    return rows + shakes * shake


def with_settings(levels: list[Level], solver: Solver) -> list[Level]:
    """The levels in the precision, to the tolerance and within the iterations that the user has set."""
    levels = sharpened(levels, solver)
    settings, last = solver.settings, levels[-1]
    goal = merit_goal(last.batch, settings.tolerance)
    if settings.precision == "mixed" and last.rough:
        polish = Stopping(last.stopping.iterations // 4, min(last.stopping.stall, 1e-6))
        levels = [*levels, last._replace(survivors=1, stopping=polish, rough=False)]
    ends = np.cumsum([level.stopping.iterations for level in levels])
    ends = ends if settings.iterations is None else ends * settings.iterations // ends[-1]

    def settled(level: Level, iterations: int) -> Level:
        rough = settings.precision == "mixed" and level.rough
        dtype = "float32" if rough or settings.precision == "single" else "float64"
        # A user's term may be negative, so no value of the sum says that the work is done.
        tolerance = -math.inf if solver.loss else max(goal, SINGLE_PRECISION_FLOOR * rough)
        stopping = level.stopping._replace(iterations=iterations, tolerance=tolerance)
        return level._replace(plan=dataclasses.replace(level.plan, dtype=dtype), stopping=stopping)

    return list(map(settled, levels, np.diff(ends, prepend=0).tolist()))
