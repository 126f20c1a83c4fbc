"""A pulse as a sequence of bang and singular arcs."""

from typing import Literal, NamedTuple

import numpy as np

from spinjax.model.pulse import Pulse
from spinjax.model.values import Numbers

# Optimisers and files leave a saturated slice slightly short of the bound.
SATURATED = 0.999


class Arc(NamedTuple):
    """A bang ("B"), at the amplitude bound, or an arc below it ("S"), which on an extremal is singular."""

    kind: Literal["B", "S"]
    start: float
    end: float


def find_arcs(pulse: Pulse, bound: float) -> tuple[Arc, ...]:
    """The arcs in order. A bang ends where its phase jumps by more than a right angle."""
    edges = pulse.edges.tolist()
    return tuple(
        Arc("B" if bang else "S", edges[first], edges[stop]) for bang, first, stop in _runs(pulse, bound)
    )


def find_junctions(pulse: Pulse, bound: float) -> Numbers:
    """True for each slice in which two arcs meet, so that it holds a mixture of them.

    That is a lone unsaturated slice between opposite bangs, or the end, beside a bang, of a singular arc
    that has a middle left to check.
    """
    field, junctions = pulse.x + 1j * pulse.y, np.zeros(pulse.slices, dtype=bool)
    for bang, first, stop in _runs(pulse, bound):
        follows, precedes = first > 0, stop < pulse.slices
        if not bang and stop - first >= 3:
            junctions[first], junctions[stop - 1] = follows, precedes
        elif not bang and stop - first == 1 and follows and precedes:
            junctions[first] = _opposed(field[first - 1], field[stop])
    return junctions


def unmixed(pulse: Pulse, junctions: Numbers) -> tuple[Pulse, Numbers]:
    """The pulse with each junction divided between its neighbours' fields, and the junctions' new places.

    The division keeps the slice's area where it can.
    """
    field, places = pulse.x + 1j * pulse.y, np.flatnonzero(junctions)
    before, after = field[places - 1], field[places + 1]
    shares = np.stack([np.ones(pulse.slices), np.zeros(pulse.slices)], axis=-1)
    shares[places, 0] = np.clip(((field[places] - after) / (before - after)).real, 0, 1)
    shares[places, 1] = 1 - shares[places, 0]
    fields = np.stack([field, field], axis=-1)
    fields[places] = np.stack([before, after], axis=-1)
    used = shares > 1e-9
    durations = (shares * pulse.durations[:, None])[used]
    sharp = pulse._with(durations=durations, x=fields[used].real, y=fields[used].imag)
    return sharp, junctions.repeat(used.sum(axis=-1))


def _runs(pulse: Pulse, bound: float) -> list[tuple[bool, int, int]]:
    """Whether each arc is a bang, its first slice, and the slice after its last."""
    field, bang = pulse.x + 1j * pulse.y, pulse.amplitude >= SATURATED * bound
    changes = (bang[1:] != bang[:-1]) | (bang[1:] & _opposed(field[1:], field[:-1]))
    starts = np.flatnonzero(np.append(True, changes)).tolist()
    return list(zip(bang[starts].tolist(), starts, [*starts[1:], pulse.slices], strict=True))


def _opposed(first: Numbers, second: Numbers) -> Numbers:
    return (first * np.conj(second)).real < 0
