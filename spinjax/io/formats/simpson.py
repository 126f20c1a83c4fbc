"""SIMPSON shapes: rows of amplitude in Hz and phase in degrees, and nothing else."""

import numpy as np

from spinjax.io.formats import plain, table
from spinjax.io.formats.shape import Header, Shape, Source, phase_in_degrees
from spinjax.model.pulse import Pulse
from spinjax.model.units import TAU

COLUMNS = "amplitude[Hz],phase[deg]"


def looks_like(numbers: np.ndarray) -> bool:
    """Whether a table without a header could be amplitudes and phases."""
    return bool(numbers.shape[1] == 2 and numbers[:, 0].min() >= 0 and np.abs(numbers[:, 1]).max() <= 720)


def read(source: Source) -> Shape:
    return plain.read(source, COLUMNS)


def render(pulse: Pulse, header: Header) -> str:
    # SIMPSON stops at any line that is not two numbers, so there is no room for a header.
    return table.format_rows([pulse.amplitude / TAU, phase_in_degrees(pulse.phase, 9)], "{:.12g} {:.12g}")
