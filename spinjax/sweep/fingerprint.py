"""Tells one sweep from any other, whatever the machine, the tile and the spelling of the problem.

Stored checkpoints carry it, so for a given sweep it must never change.
"""

import dataclasses
import hashlib

import jax
import numpy as np

from spinjax.model.problem import Problem
from spinjax.solve.loop import Program, lowered
from spinjax.solve.objective import Case
from spinjax.solve.settings import Settings
from spinjax.sweep.family import batches, problems_at
from spinjax.sweep.grid import Grid


def fingerprint(
    grid: Grid, family: Problem, settings: Settings, keep_pulses: bool, program: Program, case: Case
) -> str:
    first = problems_at(family, [0])
    facts = (
        (dataclasses.astuple(settings), keep_pulses, list(grid.axes), grid.shape),
        (first.slices, first.controls, first.handedness, first.time_unit, first.offset_sign),
        (first.zero_ends, first.symmetric),
        [(type(group.target).__name__, group.robust_offset, group.robust_b1) for group in first.spins],
        [(jax.tree_util.keystr(path), leaf.shape) for path, leaf in jax.tree.leaves_with_path(first)],
    )
    digest = hashlib.sha256(repr(facts).encode())
    for arrays in (grid.axes.values(), *map(jax.tree.leaves, batches(family))):
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
    if program.optimizer.custom is not None:
        # A user's optimiser is known only by what it computes.
        digest.update(lowered(dataclasses.replace(program, tile=1, lanes=1), case).as_text().encode())
    return digest.hexdigest()
