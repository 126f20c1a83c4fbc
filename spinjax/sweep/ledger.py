"""The best result so far in every cell, built up from the pieces that blocks return. Needs no JAX."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from spinjax.solve.settings import Status

# Neighbours start from a pulse rounded to a byte per sample. That is all that a costs-only sweep keeps.
SKETCH_SCALE = 127.0
# A gain smaller than this is the same minimum, settled further: no news for the neighbours.
_NEWS = 0.997


class Piece(NamedTuple):
    """What a block found. `votes` counts, for all its `cells`, the random starts that confirmed the best.

    The other arrays are for the `improved` cells alone. `controls` is empty if pulses are not kept.
    """

    cells: np.ndarray
    votes: np.ndarray
    improved: np.ndarray
    merit: np.ndarray
    cost: np.ndarray
    status: np.ndarray
    sketch: np.ndarray
    controls: np.ndarray


class Store(Protocol):
    """Keeps pieces across runs."""

    def begin(self, fingerprint: str, header: dict[str, object]) -> None:
        """Claim the store for this sweep, or refuse it."""

    def load(self, number: int) -> Iterable[Piece]:
        """The intact pieces of one pass."""

    def save(self, number: int, piece: Piece) -> None: ...


class Ledger:
    """Every cell's standing. Within a pass the order of the pieces does not matter."""

    def __init__(self, cells: int, shape: tuple[int, int], *, keep_pulses: bool) -> None:
        self.merit, self.cost = np.full(cells, np.inf), np.full(cells, np.nan)
        self.status = np.full(cells, Status.PENDING, np.int8)
        self.votes, self.changed = np.zeros(cells, np.int32), np.zeros(cells, bool)
        self.sketch = np.zeros((cells, *shape), np.int8)
        self.controls = np.zeros((cells, *shape)) if keep_pulses else None
        self._next_sketch = np.zeros((cells, *shape), np.int8)

    def enter(self, piece: Piece) -> None:
        # A saved piece can lose to one that another machine has computed again.
        wins = (piece.merit < self.merit[piece.improved]) | (self.status[piece.improved] == Status.PENDING)
        cells, merit = piece.improved[wins], np.nan_to_num(piece.merit[wins], nan=np.inf, posinf=np.inf)
        news = cells[merit < _NEWS * self.merit[cells]]
        self.changed[news], self.votes[news] = True, 0
        self.votes[piece.cells] += piece.votes
        self.merit[cells], self.cost[cells], self.status[cells] = merit, piece.cost[wins], piece.status[wins]
        self._next_sketch[cells] = piece.sketch[wins]
        if self.controls is not None:
            self.controls[cells] = piece.controls[wins]

    def end_pass(self) -> np.ndarray:
        """Show this pass's pulses to the next one, and tell which cells have changed."""
        np.copyto(self.sketch, self._next_sketch)
        changed, self.changed = self.changed, np.zeros_like(self.changed)
        return changed
