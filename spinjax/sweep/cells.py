"""The best result so far in every cell, built up from the results of blocks. Needs no JAX."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from spinjax.solve.settings import Status

# A gain smaller than this is the same minimum, settled further: no news for the neighbours.
_NEWS = 0.003
# Among minimum times a merit is the duration, or for a pulse that misses the goal its cost times this.
NO_ANSWER = 1e200


class BlockResult(NamedTuple):
    """What a block found. `votes` counts, for all its `cells`, the random starts that confirmed the best.

    The other arrays are for the `improved` cells alone. `controls` is empty if pulses are not kept.
    """

    cells: np.ndarray
    votes: np.ndarray
    improved: np.ndarray
    merit: np.ndarray
    cost: np.ndarray
    status: np.ndarray
    rounded: np.ndarray
    controls: np.ndarray


class Store(Protocol):
    """Keeps the results of blocks across runs."""

    def passes(self) -> int:
        """How many passes it has anything of."""

    def load(self, number: int) -> Iterable[BlockResult]:
        """The intact results of one pass."""

    def save(self, number: int, result: BlockResult) -> None: ...


def lower_by(share: float, merit: np.ndarray) -> np.ndarray:
    """A merit that is better by this share. It may be negative or infinite."""
    return merit * np.where(merit > 0, 1 - share, 1 + share)


def minimum_times(merit: np.ndarray) -> np.ndarray:
    """The durations that these merits stand for, and NaN where the goal was missed."""
    return np.where(merit < np.sqrt(NO_ANSWER), merit, np.nan)


class Cells:
    """Every cell's standing. Within a pass the order of the blocks does not matter."""

    def __init__(self, cells: int, shape: tuple[int, int], *, keep_pulses: bool, news: float = _NEWS) -> None:
        self.merit, self.cost, self._news = np.full(cells, np.inf), np.full(cells, np.nan), news
        self.status = np.full(cells, Status.PENDING, np.int8)
        self.votes = np.zeros(cells, np.int32)
        self.controls = np.zeros((cells, *shape)) if keep_pulses else None
        # These are as the pass before left them. A cell has `changed` also if it has got its first pulse.
        self.improved, self._earlier = np.zeros(cells, bool), np.zeros(cells, bool)
        self.rounded, self.changed = np.zeros((cells, *shape), np.int8), np.zeros(cells, bool)
        self._next_changed, self._held_back = self.changed.copy(), list[tuple[np.ndarray, np.ndarray]]()

    def enter(self, new: BlockResult) -> None:
        # A saved result can lose to one that another machine has computed again.
        wins = (new.merit < self.merit[new.improved]) | (self.status[new.improved] == Status.PENDING)
        cells, merit = new.improved[wins], np.nan_to_num(new.merit[wins], nan=np.inf, posinf=np.inf)
        news = cells[merit < lower_by(self._news, self.merit[cells])]
        self._next_changed[news], self.votes[news] = True, 0
        self.votes[new.cells] += new.votes
        self.merit[cells], self.cost[cells], self.status[cells] = merit, new.cost[wins], new.status[wins]
        # Neighbours start from a changed cell's pulse until the pass ends. No one else reads another's.
        rounded, in_use = new.rounded[wins], self.changed[cells]
        self.rounded[cells[~in_use]] = rounded[~in_use]
        self._held_back.append((cells[in_use], rounded[in_use]))
        if self.controls is not None:
            self.controls[cells] = new.controls[wins]

    def end_pass(self) -> None:
        """Show this pass's pulses to the next one."""
        for cells, rounded in self._held_back:
            self.rounded[cells] = rounded
        self._held_back.clear()
        self.changed, self._next_changed = self._next_changed, np.zeros_like(self.changed)
        self.improved, self._earlier = self.changed & self._earlier, self.status != Status.PENDING
