"""The way round the sign trap.

The cost cannot tell q from −q, so neighbouring offsets of a band can settle on opposite signs, with a wall
of bad members between them. Giving each band one sign removes the wall; the starts try the choices.
"""

import numpy as np

from spinjax.model.ensemble import Part
from spinjax.solve.guesses import noise
from spinjax.solve.objective import Case

_ENUMERATED_BANDS = 4


def with_signs(case: Case, starts: np.ndarray, *, thinned: bool = False) -> Case:
    """The case with the sign choice of `starts[k]` in lane k. A `thinned` band has wider gaps."""
    signs: list[np.ndarray | None] = []
    bands_so_far = np.zeros(len(starts), int)
    for part in case.parts:
        if part.kind != "rotation" or not part.has_error:
            signs.append(None)
            continue
        band = bands_so_far + _bands(part, case.duration / (3 if thinned else 1))
        bands_so_far = band.max(axis=0) + 1
        counted = (starts >> np.minimum(band, _ENUMERATED_BANDS)) & 1
        signs.append(1.0 - 2 * np.where(band < _ENUMERATED_BANDS, counted, noise(0, starts, band) < 0))
    return case._replace(signs=tuple(signs))


def without_signs(case: Case) -> Case:
    """The plain cost, in the structure of a signed case, so that one compilation serves both."""
    return case._replace(
        signs=case.signs and tuple(None if sign is None else 0 * sign for sign in case.signs)
    )


def _bands(part: Part, duration: np.ndarray) -> np.ndarray:
    """Each member's band. A new one begins at another target, or at a gap in which q can change sign."""
    order = np.lexsort([part.offset, *part.aim], axis=0)
    offset, *aim = (np.take_along_axis(array, order, axis=0) for array in (part.offset, *part.aim))
    breaks = (np.diff(offset, axis=0) * duration > 2 * np.pi) | np.diff(aim, axis=1).any(axis=0)
    band = np.zeros(order.shape, int)
    np.put_along_axis(band, order[1:], np.cumsum(breaks, axis=0), axis=0)
    return band
