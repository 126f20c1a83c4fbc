"""Starting pulses, of shape (slices, channels, cells, starts), in units of the amplitude bound."""

import numpy as np

from spinjax.model.pulse import slice_means
from spinjax.solve.objective import Case
from spinjax.solve.task import total_angle
from spinjax.theory.families import bang_segments, full_turn_segments, shortest_full_turn_segments

_KNOTS_PER_TURN = np.array([1.0, 2.0, 4.0, 1.5, 3.0])
_STRENGTHS = np.array([1.0, 0.5, 2.0])
_LEAST_KNOTS = 3
_LONGEST_SHIFT = 0.05
_ROUGHNESS = 0.3
PERTURBATION = 0.1


def noise(seed: int, *counters: np.ndarray | int) -> np.ndarray:
    """Numbers in [−1, 1) that depend only on the seed and the counters, which broadcast.

    So a cell's starts are the same whichever tile, thread or machine computes it. The mixer is SplitMix64.
    """
    state = np.array([seed], np.uint64)
    for counter in counters:
        state = state + (np.atleast_1d(counter).astype(np.uint64) + np.uint64(1)) * np.uint64(
            0x9E3779B97F4A7C15
        )
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state.view(np.int64) * 2.0**-63


def random_pulses(
    seed: int, cells: np.ndarray, starts: np.ndarray, shape: tuple[int, int], angle: np.ndarray
) -> np.ndarray:
    """Random steps, about as long as the spins' periods: finer noise would average out.

    `cells` and `starts` are the numbers that key each pulse; `angle` is how far each cell's spins turn.
    """
    slices, channels = shape
    turns = angle[:, None] / (2 * np.pi) * _KNOTS_PER_TURN[starts % len(_KNOTS_PER_TURN)]
    knots = np.minimum(np.ceil(turns).astype(int) + _LEAST_KNOTS, slices)
    levels = noise(
        seed,
        cells[:, None],
        starts,
        np.arange(channels)[:, None, None],
        np.arange(knots.max())[:, None, None, None],
    )
    levels *= _STRENGTHS[starts % len(_STRENGTHS)]
    return np.take_along_axis(levels, np.arange(slices)[:, None, None, None] * knots // slices, axis=0)


def analytic_pulses(case: Case, turn: float, shape: tuple[int, int], count: int) -> np.ndarray:
    """Closed-form extremals for the main rotation and the nearest spin that must stay put.

    First come the constant pulses of both areas, then the members of the full-turn and bang families whose
    durations are nearest to the cell's. Each is stretched to the cell's duration with its area kept.
    """
    angle, phase, offset = _nominal(case, turn)
    families = [full_turn_segments(angle, offset), bang_segments(angle, offset)]
    families.append(tuple(array[:, None] for array in shortest_full_turn_segments(angle, offset)))
    durations, amplitudes = (np.concatenate(arrays, axis=1) for arrays in zip(*families, strict=True))
    misfit = np.nan_to_num(
        np.abs(np.log(durations.sum(axis=-1) / case.duration[:, None] + 1e-300)), nan=np.inf
    )
    misfit = misfit.round(9)
    order = np.argsort(misfit, axis=1, kind="stable")
    # Families share members, and equally long ones are mostly each other's mirror images.
    ranked = np.take_along_axis(misfit, order, axis=1)
    repeats = np.pad(ranked[:, 1:] == ranked[:, :-1], [(0, 0), (1, 0)])
    chosen = np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)[
        :, : max(count - 2, 0), None
    ]
    durations, amplitudes = (
        np.nan_to_num(np.take_along_axis(array, chosen, axis=1)) for array in (durations, amplitudes)
    )
    areas = np.stack([angle, angle - np.where(angle < 0, -2 * np.pi, 2 * np.pi)], axis=-1)
    constant = np.broadcast_to(areas, (shape[0], *areas.shape))
    samples = np.concatenate([constant, _sampled(durations, amplitudes, shape[0])], axis=-1)[..., :count]
    direction = np.stack([np.cos(phase), np.sin(phase)])[: shape[1]]
    return samples[:, None] / case.duration[:, None] * direction[..., None]


def shaken_pulses(samples: np.ndarray, seed: int, cells: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Pulses of shape (slices, channels, lanes), shifted round by a few slices and roughened."""
    slices, channels = samples.shape[:2]
    shifts = np.rint(noise(seed, cells, numbers) * (0.5 + max(_LONGEST_SHIFT * slices, 1))).astype(int)
    rows = np.arange(slices)[:, None, None]
    roughness = noise(seed, cells, numbers, np.arange(channels)[:, None], rows // 2, 0)
    return np.take_along_axis(samples, (rows + shifts) % slices, axis=0) + _ROUGHNESS * roughness


def resampled(samples: np.ndarray, slices: int) -> np.ndarray:
    """Equal slices on the first axis, as another number of them."""
    if len(samples) == slices:
        return samples
    return np.moveaxis(
        slice_means(np.linspace(0, 1, len(samples) + 1), np.moveaxis(samples, 0, -1), slices), -1, 0
    )


def _sampled(durations: np.ndarray, amplitudes: np.ndarray, slices: int) -> np.ndarray:
    """The area in each of `slices` equal parts of a pulse of segments, times `slices`."""
    times = np.linspace(0, 1, slices + 1)[:, None, None] * durations.sum(axis=-1)
    begins = np.cumsum(durations, axis=-1) - durations
    area = sum(
        amplitudes[..., k] * np.minimum(np.maximum(times - begins[..., k], 0), durations[..., k])
        for k in range(durations.shape[-1])
    )
    return np.diff(area, axis=0) * slices


def _nominal(case: Case, turn: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each lane: the largest turn among the targets, its axis's phase, and the nearest idle offset."""
    vectors, offsets = [], []
    for part in case.parts:
        aim = np.stack(part.aim)
        if part.kind == "rotation":
            axis, angle = aim[1:], 2 * np.arctan2(np.linalg.norm(aim[1:], axis=0), aim[0])
        elif part.kind == "transfer":
            axis, angle = (
                np.cross(aim[:3], aim[3:], axis=0),
                np.arccos(np.clip((aim[:3] * aim[3:]).sum(axis=0), -1, 1)),
            )
        else:
            axis, angle = np.zeros_like(aim), np.abs(np.arcsin(np.clip(aim[2], -1, 1)))
        vectors.append([angle, np.arctan2(turn * axis[1] + 0.0, turn * axis[0] + 0.0)])
        offsets.append(part.offset)
    (angles, phases), offset = np.concatenate(vectors, axis=1), np.concatenate(offsets)
    main, lanes = np.abs(np.sin(angles / 2)).argmax(axis=0), np.arange(offset.shape[1])
    idle = np.where((np.abs(np.sin(angles / 2)) < 1e-9) & (offset != 0), np.abs(offset), np.inf).min(axis=0)
    # With no spin to leave alone, any offset gives the families' shapes.
    return angles[main, lanes], phases[main, lanes], np.where(np.isfinite(idle), idle, 1.0)


def starting_pulses(
    case: Case,
    turn: float,
    shape: tuple[int, int],
    cells: np.ndarray,
    starts: np.ndarray,
    *,
    seed: int,
    analytic: int,
) -> np.ndarray:
    """The numbered `starts` of each cell. The first `analytic` numbers are closed forms; the rest are random.

    A constant pulse is often a stationary point, so the two constant ones also come perturbed.
    """
    pulses = random_pulses(seed, cells, starts, shape, total_angle(case))
    if (closed := starts < analytic).any():
        perturbed = min(analytic // 3, 2)
        exact = analytic_pulses(case, turn, shape, analytic - perturbed)
        numbers = starts[closed]
        shaken = PERTURBATION * (numbers >= exact.shape[-1])
        pulses[..., closed] = exact[..., numbers % exact.shape[-1]] + shaken * pulses[..., closed]
    return pulses
