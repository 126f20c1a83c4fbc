"""The starts of one generation of the minimum-time search, spread evenly over the durations."""

from typing import NamedTuple

import numpy as np

from spinjax.solve.guesses import noise, starting_pulses
from spinjax.solve.race import select
from spinjax.solve.settings import Settings
from spinjax.solve.stage import Stage
from spinjax.solve.waveform import Bangs

_STARTS_PER_DURATION = 8
_ANALYTIC_PER_DURATION = 3


class Candidates(NamedTuple):
    """Pulses in the search. `limit` bounds the duration, and `flip` is −1 for bangs that begin negative."""

    params: np.ndarray
    limit: np.ndarray
    flip: np.ndarray
    number: np.ndarray


def new_candidates(
    stage: Stage,
    settings: Settings,
    generation: int,
    starts: int,
    span: tuple[float, float],
    closed_form: float | None,
) -> Candidates:
    """Starts whose durations lie in `span`. Times are in units of the inverse bound."""
    waveform, seed, limit = stage.waveform, settings.seed, span[1]
    count, styles = -(-starts // _STARTS_PER_DURATION), np.arange(_STARTS_PER_DURATION)
    cells = generation * count + np.arange(count)
    # The very first duration is the limit itself, where the lowest cost of a hopeless search often lies.
    steps = np.arange(count) + (1 + noise(seed, cells)) / 2 * (cells > 0)
    shares = 1 - (1 - span[0] / limit) * steps / count
    number = (cells[:, None] * len(styles) + styles).ravel()
    flip = np.ones(len(number))
    if isinstance(waveform, Bangs):
        lengths = 1.05 + noise(seed, number, np.arange(waveform.segments)[:, None])
        params = waveform.parameters(lengths / lengths.sum(axis=0) * shares.repeat(len(styles)))
        flip[1::2] = -1
    else:
        analytic = _ANALYTIC_PER_DURATION * settings.analytic_guesses
        if analytic and closed_form and count > 1:
            shares[-1] = min(closed_form / limit, 1)
        case = stage.cases(count)._replace(duration=shares * limit)
        shape, turn = (waveform.slices, waveform.channels), stage.program.objective.turn
        pulses = starting_pulses(case, turn, shape, cells, styles, seed=seed, analytic=analytic)
        params = waveform.parameters(pulses.reshape(*shape, -1), shares.repeat(len(styles)))
    return select(Candidates(params, np.full(len(number), limit), flip, number), np.arange(starts))
