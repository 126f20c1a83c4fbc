"""The closed-form families as arrays of segments, for many problems at once.

The amplitude bound is 1 and nothing here raises: a member that does not exist has NaN durations.
"""

import numpy as np

from spinjax.model.units import TAU
from spinjax.model.values import Numbers

Segments = tuple[Numbers, Numbers]

# At the threshold a singular amplitude equals the bound, and rounding must not exclude it.
ROUNDING = 1e-12


def branch_areas(angle: Numbers) -> Numbers:
    """The two areas of at most one turn that rotate by `angle`, on a new last axis: direct, reverse."""
    direct = np.where(np.abs(angle) <= TAU, angle, np.fmod(angle, TAU))
    return np.stack([direct, direct - np.where(direct < 0, -TAU, TAU)], axis=-1)


def turn_product(area: Numbers, turns: Numbers = 1) -> Numbers:
    """Duration times offset of the constant pulse of `area` that takes that offset `turns` times round."""
    with np.errstate(invalid="ignore"):
        return np.sqrt((TAU * turns - area) * (TAU * turns + area))


def bang_turn_time(offset: Numbers) -> Numbers:
    """How long full amplitude needs to take the spin at `offset` once round. It is also that area."""
    return TAU / np.hypot(1.0, offset)


def singular_turn(area: Numbers, offset: Numbers) -> Segments:
    """Duration and amplitude of the constant pulse of `area` that takes `offset` once round."""
    with np.errstate(all="ignore"):
        duration = turn_product(area) / np.abs(offset)
        amplitude = area / duration
    admissible = np.isfinite(duration) & (np.abs(amplitude) <= 1 + ROUNDING)
    return np.where(admissible, duration, np.nan), np.where(admissible, np.clip(amplitude, -1, 1), 0.0)


def full_turn_members(area: Numbers, offset: Numbers, positive: Numbers, negative: Numbers) -> Segments:
    """`positive` bang turns at +1, `negative` at −1, then the singular turn of `area`, on a new last axis."""
    bang = bang_turn_time(offset)
    duration, amplitude = singular_turn(area, offset)
    return _segments([positive * bang, negative * bang, duration], [1.0, -1.0, amplitude])


def full_turn_segments(angle: Numbers, offset: Numbers, max_turns: int = 3) -> Segments:
    """Every member of the full-turn family with at most `max_turns` bang turns.

    Args:
        angle, offset: arrays of shape (cells,).

    Returns:
        Durations and amplitudes of shape (cells, (max_turns + 1)(max_turns + 2), 3). Members come in order
        of their number of bang turns, so the first two are the direct and the reverse constant pulse.
    """
    angle, offset = _columns(angle, offset)
    counts = [(turns - against, against) for turns in range(max_turns + 1) for against in range(turns + 1)]
    positive, negative = np.array(counts).T
    with np.errstate(invalid="ignore"):
        areas = branch_areas(angle - (positive - negative) * bang_turn_time(offset))
    areas = areas.reshape(len(angle), 2 * len(counts))
    return full_turn_members(areas, offset, positive.repeat(2), negative.repeat(2))


def shortest_full_turn_segments(angle: Numbers, offset: Numbers) -> Segments:
    """The shortest member over any number of bang turns: arrays of shape (cells, 3).

    Opposite bang turns only cancel, and a singular turn holds at most the area of a bang turn. So each
    total area leaves two counts to try.
    """
    angle, offset = _columns(angle, offset)
    bang = bang_turn_time(offset)
    with np.errstate(all="ignore"):
        total = branch_areas(angle[:, 0]).repeat(2, axis=-1)
        turns = np.maximum(np.ceil(np.abs(total) / bang * (1 - ROUNDING)), 1) - np.array([1, 0, 1, 0])
        signed = np.where(total < 0, -turns, turns)
        # A remainder is within one bang turn by construction: only rounding takes it beyond.
        area = np.clip(total - signed * bang, -bang, bang)
        durations, amplitudes = full_turn_members(area, offset, np.maximum(signed, 0), np.maximum(-signed, 0))
    times = np.nan_to_num(durations.sum(axis=-1), nan=np.inf)
    # Ties go to the direct area, so that a half turn about x is driven along +x.
    best = (times <= times.min(axis=-1, keepdims=True) * (1 + ROUNDING)).argmax(axis=-1)
    cells = np.arange(len(best))
    return durations[cells, best], amplitudes[cells, best]


def bang_members(area: Numbers, n: Numbers, k: Numbers, switches: Numbers, alpha: Numbers = 1.0) -> Segments:
    """Member (n, k) with one switch (signs + −) or two (− + −), on a new last axis of three segments."""
    against = np.abs(area) * (n - k) / k / np.where(switches == 1, 2, 1)
    first = np.where(switches == 1, 0.0, against * (alpha / (1 + alpha)))
    sign = np.where(area < 0, -1.0, 1.0)
    return _segments([first, against + np.abs(area), against - first], [-sign, sign, -sign])


def bang_segments(angle: Numbers, offset: Numbers) -> Segments:
    """The one- and two-switch members (α = 1) whose identity offsets lie next to `offset`.

    For each of the two areas: the square pulse, and for the two k that bracket `offset`, the one-switch
    member n = k + 2 and the two-switch members n = k + 1 and k + 2. Each gives `angle` exactly on
    resonance, and the identity only at its own offset.

    Args:
        angle, offset: arrays of shape (cells,).

    Returns:
        Durations and amplitudes of shape (cells, 14, 3).
    """
    angle, offset = _columns(angle, offset)
    members = [(0, 0, 2), (0, 2, 1), (0, 1, 2), (0, 2, 2), (1, 2, 1), (1, 1, 2), (1, 2, 2)]
    above, extra, switches = np.array(2 * members).T
    with np.errstate(all="ignore"):
        area = branch_areas(angle[:, 0]).repeat(len(members), axis=-1)
        k = np.maximum(np.floor(np.abs(area) / bang_turn_time(offset) * (1 + ROUNDING)), 1) + above
        return bang_members(np.where(area == 0, np.nan, area), k + extra, k, switches)


def _columns(angle: Numbers, offset: Numbers) -> tuple[Numbers, Numbers]:
    angle, offset = np.broadcast_arrays(np.asarray(angle, dtype=float), np.asarray(offset, dtype=float))
    return angle.reshape(-1, 1), offset.reshape(-1, 1)


def _segments(durations: list[Numbers], amplitudes: list[Numbers]) -> Segments:
    parts = np.broadcast_arrays(*durations, *amplitudes)
    lengths, fields = np.stack(parts[: len(durations)], axis=-1), np.stack(parts[len(durations) :], axis=-1)
    return np.where(np.isfinite(lengths).all(axis=-1, keepdims=True), lengths, np.nan), fields
