"""What each cell tries in a pass. It follows from the passes before, never from the order of work."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spinjax.solve.settings import Status
from spinjax.sweep.grid import Grid
from spinjax.sweep.ledger import Ledger

# A cell gets new random starts, in this many passes at most, until enough of them have agreed on its best.
_RANDOM_PASSES = 6
_SHAKEN_COPIES = 4
_CELLS_AT_ONCE = 2**16


class WarmStarts(NamedTuple):
    """Pulses to begin from: whose lane each is, the pulse, and 0 or the number of its shake."""

    owner: np.ndarray
    sketch: np.ndarray
    shake: np.ndarray


def most_lanes(grid: Grid, starts: int) -> int:
    """The most that one cell can need in a pass."""
    return starts + 2 * len(grid.axes) + _SHAKEN_COPIES


class Agenda:
    """The unreached cells try new starts while in doubt, and the pulses of neighbours that have `changed`.

    Bang-bang minima that differ by a slice or two have different costs. So a cell that is in doubt, or
    that has just been improved by a later pass, also tries shaken copies of its own pulse.
    """

    def __init__(self, grid: Grid, ledger: Ledger, number: int, changed: np.ndarray, starts: int) -> None:
        self._grid, self._sketch, self._changed, self._number = grid, ledger.sketch, changed, number
        unreached = ledger.status != Status.REACHED
        self.fresh = unreached & (ledger.votes < max(starts // 2 - 1, 1)) & (number < _RANDOM_PASSES)
        self.lanes = self.fresh * np.int32(starts)
        cells = np.flatnonzero(unreached)
        for start in range(0, len(cells) if number else 0, _CELLS_AT_ONCE):
            some = cells[start : start + _CELLS_AT_ONCE]
            self.lanes[some] += (self._sources(some) >= 0).sum(axis=1)

    def warm_starts(self, cells: np.ndarray) -> WarmStarts:
        sources = self._sources(cells)
        owner, column = np.nonzero(sources >= 0)
        shake = np.where(column < _SHAKEN_COPIES, self._number * _SHAKEN_COPIES + column, 0)
        return WarmStarts(owner, self._sketch[sources[owner, column]], shake)

    def split(self, pool: int) -> Iterator[np.ndarray]:
        """The cells that still have lanes, in blocks that fit the pool.

        Equal blocks in an even number keep two or more workers busy to the end of a short pass.
        """
        cells = np.flatnonzero(self.lanes)
        if not len(cells):
            return
        ends = np.cumsum(self.lanes[cells])
        count = 2 * -(-int(ends[-1]) // (2 * (pool - int(self.lanes.max()) + 1)))
        cuts = np.searchsorted(ends, np.arange(1, count) * (ends[-1] / count), side="right")
        yield from (block for block in np.split(cells, cuts) if len(block))

    def _sources(self, cells: np.ndarray) -> np.ndarray:
        """For each cell, the cells whose pulses it tries, or −1."""
        shaken = (self.fresh[cells] & (self._number > 0)) | (self._changed[cells] & (self._number > 1))
        near = self._grid.neighbours(cells)
        own = np.where(shaken, cells, -1)[:, None].repeat(_SHAKEN_COPIES, axis=1)
        return np.concatenate([own, np.where((near >= 0) & self._changed[near], near, -1)], axis=1)
