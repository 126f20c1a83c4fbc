"""The heats of a design: many starts on a coarse problem, then ever fewer on ever finer ones.

The schedule follows from the problem's size alone, never from the clock, so a seed fixes the result.
"""

import math
from typing import NamedTuple

import numpy as np

from spinjax.model.problem import Problem
from spinjax.solve.coarse import thinned, with_slices
from spinjax.solve.optimizers import Optimizer
from spinjax.solve.settings import Settings
from spinjax.solve.stage import work_of
from spinjax.solve.task import as_batch, case_of, total_angle

_COARSE_SLICE_ANGLE = 0.7
_LEAST_SLICES = 32
_RACE_WORK = 6e9  # spin-slices for the first heat
_MOST_STARTS = 256


class Heat(NamedTuple):
    """The best `entrants` so far run on `problem`. A gain below `stall` (relative) is none."""

    problem: Problem
    entrants: int
    iterations: int
    stall: float
    signed: bool = False
    rough: bool = False  # float32 will do under mixed precision


def schedule(
    problem: Problem, optimizer: Optimizer, settings: Settings, *, guessed: bool, keep_slices: bool
) -> list[Heat]:
    """The heats. The last is on `problem` itself; `settings.iterations` caps their sum."""
    small = optimizer.bounded or problem.members <= 16
    if guessed or optimizer.method == "custom":
        # One unbroken run, as the optimiser's state and the guess's owner expect.
        starts = settings.starts or (16 if small else 2)
        heats = [Heat(problem, starts, 1000 * optimizer.effort, 1e-9 if small else 1e-6, rough=True)]
    elif small:
        starts = settings.starts or (_MOST_STARTS if optimizer.bounded else 64)
        heats = [
            Heat(problem, starts, 100 * optimizer.effort, 1e-5, rough=True),
            Heat(problem, min(starts, 8), 900 * optimizer.effort, 1e-9),
        ]
    else:
        heats = _broadband(problem, settings, keep_slices)
    if heats[-1].rough and settings.precision == "mixed":
        heats.append(heats[-1]._replace(iterations=heats[-1].iterations // 4, rough=False))
    if settings.iterations is None:
        return heats
    ends = np.cumsum([heat.iterations for heat in heats])
    counts = np.diff(ends * settings.iterations // ends[-1], prepend=0)
    return [heat._replace(iterations=int(count)) for heat, count in zip(heats, counts, strict=True)]


def _broadband(problem: Problem, settings: Settings, keep_slices: bool) -> list[Heat]:
    slices = max(
        math.ceil(total_angle(case_of(as_batch(problem))).max() / _COARSE_SLICE_ANGLE), _LEAST_SLICES
    )
    coarse = thinned(problem, 1.0, signed=True)
    if slices < 0.7 * problem.slices and not keep_slices:
        coarse = with_slices(coarse, slices)
    # Longer pulses have more to learn: L-BFGS needs iterations in proportion.
    unit = int(np.clip(min(slices, problem.slices), 120, 600))
    starts = settings.starts or int(np.clip(_RACE_WORK // (work_on(coarse) * unit) // 8 * 8, 8, _MOST_STARTS))
    heats = [
        Heat(coarse, min(starts, max(starts // cut, least)), length * unit, stall, signed=True, rough=True)
        for cut, least, length, stall in [(1, 1, 1, 1e-3), (4, 4, 2, 1e-4), (16, 4, 4, 1e-5)]
    ]
    middle = thinned(problem, 1.5, signed=False)
    if 2 * work_on(middle) < work_on(problem):
        return [
            *heats,
            Heat(middle, min(starts, 4), 8 * unit, 1e-5, rough=True),
            Heat(problem, min(starts, 2), 2 * unit, 1e-5),
        ]
    longer = heats[-1]._replace(entrants=min(starts, 4), iterations=12 * unit)
    return [*heats, longer, Heat(problem, min(starts, 2), 16 * unit, 1e-5)]


def work_on(problem: Problem) -> int:
    """The cost of one evaluation, in spin-slices."""
    return work_of(case_of(as_batch(problem)), problem.slices)
