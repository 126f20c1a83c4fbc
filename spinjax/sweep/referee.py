"""Decides which of a cell's starts are worth more iterations."""

import threading

import numpy as np

from spinjax.solve.loop import Tally

_ROUNDS_AHEAD = 4


class CellReferee:
    """Drops a cell's starts once one has reached the target, and those too slow to catch up with its best."""

    def __init__(
        self, owner: np.ndarray, to_beat: np.ndarray, tolerance: float, stop: threading.Event | None
    ) -> None:
        self._owner, self._to_beat, self._tolerance, self._stop = owner, to_beat, tolerance, stop
        self._before = np.full(len(owner), np.inf)

    def __call__(self, tally: Tally, _taken: int) -> np.ndarray:
        if self._stop is not None and self._stop.is_set():
            raise InterruptedError
        merit, best = np.nan_to_num(tally.merit.astype(float), nan=1e300), self._to_beat.copy()
        np.minimum.at(best, self._owner, merit)
        forecast = merit * (merit / np.maximum(self._before, 1e-300)) ** _ROUNDS_AHEAD
        self._before, best = merit, best[self._owner]
        return (best > self._tolerance) & ((merit <= best) | (forecast < best))
