"""Between two rounds, hopeless lanes are dropped and the others close ranks: on the host or on the device."""

from typing import Any, NamedTuple

import jax
import numpy as np

from spinjax.model.values import Numbers, namespace

LONGEST_ROUND = 32
_ROUNDS_AHEAD = 4


class Round(NamedTuple):
    """The next round of a pool. It advances the `live` lanes, which are the first `running` of `chosen`.

    Attributes:
        owner: each lane's problem, counted within the pool.
        to_beat: the merit that each lane's problem already has.
        before: each lane's merit a round ago.
        trial, longest: the steps of the first rounds, if any are short, and of the later ones.
        iterations, patience, tolerance, stall, prune: see `Stopping`.
    """

    number: Numbers
    live: Numbers
    chosen: Numbers
    running: Numbers
    owner: Numbers
    to_beat: Numbers
    before: Numbers
    trial: Numbers
    longest: Numbers
    iterations: Numbers
    patience: Numbers
    tolerance: Numbers
    stall: Numbers
    prune: Numbers

    @classmethod
    def first(cls, lanes: int, dtype: str, owner: np.ndarray, to_beat: np.ndarray, **rules: Any) -> "Round":
        """For starts in the order of their `owner`. The last of them fills the pool."""
        chosen = np.minimum(np.arange(lanes, dtype=np.int32), len(owner) - 1)
        kinds = {"tolerance": dtype, "stall": dtype, "prune": "bool"}
        return cls(
            number=np.int32(0),
            live=np.arange(lanes) < len(owner),
            chosen=chosen,
            running=np.int32(len(owner)),
            owner=np.cumsum(np.diff(owner, prepend=owner[0]) > 0, dtype=np.int32)[chosen],
            to_beat=to_beat[owner][chosen].astype(dtype),
            before=np.full(lanes, np.inf, dtype),
            **{name: np.asarray(rule, kinds.get(name, "int32")) for name, rule in rules.items()},
        )

    @property
    def steps(self) -> Numbers:
        """Four short rounds and four twice as long drop most starts early."""
        short = (self.trial > 0) & (self.number < 8)
        return namespace(self.number).where(short, self.trial << (self.number >> 2 & 1), self.longest)

    def following(self, merit: Numbers, pending: Numbers) -> "Round":
        """The round after this one, which has left the lanes at this `merit`, and some still `pending`."""
        xp = namespace(merit)
        merit = xp.where(merit < np.inf, merit, np.finfo(merit.dtype).max)
        best = xp.minimum(lowest_of_problem(merit, self.owner), xp.where(self.prune, self.to_beat, np.inf))
        # A cost falls by factors. A user's term can make the merit negative, and then only steps compare.
        with np.errstate(all="ignore"):
            linear = merit - _ROUNDS_AHEAD * (self.before - merit)
            forecast = xp.where(best > 0, merit * (merit / self.before) ** _ROUNDS_AHEAD, linear)
        promising = (best > self.tolerance) & (~self.prune | (merit <= best) | (forecast < best))
        live = self.live & pending & promising
        running = live.sum(dtype=np.int32)
        return self._replace(
            number=self.number + 1, live=live, chosen=_places(live), running=running, before=merit
        )


def lowest_of_problem(values: Numbers, owner: Numbers) -> Numbers:
    """For each lane, the lowest value of its problem."""
    if isinstance(values, np.ndarray):
        firsts = np.diff(owner, prepend=-1) > 0
        return np.minimum.reduceat(values, np.flatnonzero(firsts))[firsts.cumsum() - 1]
    return jax.ops.segment_min(values, owner, len(values), indices_are_sorted=True)[owner]


def _places(live: Numbers) -> Numbers:
    """The live lanes in order, followed by copies of the last."""
    xp = namespace(live)
    lanes = xp.arange(len(live), dtype=np.int32)
    places = xp.full(len(live), (lanes * live).max())
    if xp is np:
        places[: live.sum()] = lanes[live]
        return places
    return places.at[xp.where(live, live.cumsum(dtype=np.int32) - 1, len(live))].set(lanes, mode="drop")
