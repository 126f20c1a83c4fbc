"""Recognises the sweeps that the paper's closed forms speak of, so that a plot can draw them."""

from typing import Any

import numpy as np

from spinjax.model.problem import Problem
from spinjax.model.targets import Rotation
from spinjax.solve.settings import is_least_squares
from spinjax.sweep.family import problems_at
from spinjax.sweep.grid import Grid


def theory_of(grid: Grid, family: Problem) -> dict[str, Any] | None:
    """The parameters along the other axis, if one axis is the duration and the problem is one of the paper's.

    Those have one control, a turn about x at one distance from resonance, and the identity at one or two others.
    """
    plain = family.controls == "x" and is_least_squares(family) and len(grid.axes) == 2
    if not plain or not all(
        isinstance(group.target, Rotation)
        and (group.b1 == 1).all()
        and not group.robust_offset + group.robust_b1
        for group in family.spins
    ):
        return None
    cells = np.arange(grid.size).reshape(grid.shape)
    for name, rows in zip(grid.axes, (cells, cells.T), strict=True):
        first, last = (_parameters(problems_at(family, row)) for row in (rows[0], rows[-1]))
        if (
            first
            and first == last
            and np.array_equal(family.duration[rows], np.broadcast_to(grid.axes[name][:, None], rows.shape))
        ):
            return {"duration_axis": name, **first}
    return None


def _parameters(row: Problem) -> dict[str, Any] | None:
    angles, turned, idle = [], [], []
    for group in row.spins:
        target: Any = group.target
        if not target.angle.any():
            idle.extend(np.abs(group.offset).T)
        elif target.axis[:, 1:].any():
            return None
        else:
            angles.append(np.abs(target.angle))
            turned.extend(np.abs(group.offset).T)
    if not angles or not idle:
        return None
    angle, turned_at, idle_at = (np.unique(values, axis=0) for values in (angles, turned, idle))
    kind = {(False, 1): "selective", (True, 1): "band", (False, 2): "notch"}.get(
        (bool(turned_at.any()), len(idle_at))
    )
    if kind is None or len(angle) > 1 or len(turned_at) > 1:
        return None
    return {
        "kind": kind,
        "angle": angle[0].tolist(),
        "offsets": idle_at.tolist(),
        "max_amplitude": row.max_amplitude.tolist(),
    }
