"""What a pulse file holds, before flags and defaults complete it."""

import inspect
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from spinjax.errors import InputError, SpinjaxWarning
from spinjax.model.pulse import Handedness, Pulse
from spinjax.model.units import TAU, TimeUnit

Job = Literal["excitation", "inversion", "refocusing", "rotation"]

_PACKAGE = str(Path(__file__).parents[2])
_TITLE_LENGTH = 64


@dataclass(frozen=True)
class Source:
    """A file's text, its name for messages, and the caller's options for reading it."""

    name: str
    text: str
    columns: str | None = None
    event: int | None = None

    def lines(self) -> list[tuple[int, str]]:
        """The lines that are not blank, trimmed and numbered from 1."""
        numbered = enumerate(self.text.split("\n"), 1)
        return [(number, trimmed) for number, line in numbered if (trimmed := line.strip())]

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self._place(line)}: {message}")

    def warn(self, message: str, line: int | None = None) -> None:
        remark(f"{self._place(line)}: {message}")

    def _place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, line {line}"


class Stated(NamedTuple):
    """A duration or an angular frequency. `remark` is for a value that the file gives only informally."""

    value: float
    unit: TimeUnit | None = "s"
    remark: str | None = None


class Calibration(NamedTuple):
    """Full-scale amplitude times duration, in radians, as a header's power-setting fields imply it."""

    area: float
    origin: str


@dataclass(frozen=True)
class Header:
    """What a file says about a pulse besides its samples. Angles are in radians."""

    title: str | None = None
    angle: float | None = None
    job: Job | None = None
    # Precession frequencies of interest times the duration, so that they survive a change of units.
    offset_angles: np.ndarray | None = None
    offset_sign: int | None = None
    bruker_records: Mapping[str, str] = field(default_factory=dict)
    extra: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Shape:
    """Samples x + iy and slice lengths in the file's own units.

    `amplitude` is the field that a sample of size `full_scale` stands for, and `duration` the time
    that the sum of `lengths` stands for.
    """

    samples: np.ndarray
    lengths: np.ndarray
    full_scale: float
    duration: Stated | None = None
    amplitude: Stated | None = None
    calibration: Calibration | None = None
    handedness: Handedness | None = None
    header: Header = field(default_factory=Header)


def remark(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpinjaxWarning, stacklevel=level)


def from_polar(amplitude: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Samples x + iy. Quarter turns are exact, so that a pulse along x keeps y = 0."""
    degrees = degrees % 360
    direction = np.exp(1j * np.radians(degrees))
    return amplitude * np.where(degrees % 90 == 0, np.round(direction), direction)


def file_fields(pulse: Pulse) -> tuple[np.ndarray, np.ndarray]:
    """x and y in Hz, or as they are if dimensionless. 2000 Hz stays 2000, not 1999.9999999999998."""
    fields = np.array([pulse.x, pulse.y], dtype=float)
    if pulse.time_unit == "s":
        hertz = fields / TAU
        short = np.array([[float(f"{value:.15g}") for value in row] for row in hertz])
        fields = np.where(short * TAU == fields, short, hertz)
    return fields[0], fields[1]


def phase_in_degrees(phase: np.ndarray, decimals: int) -> np.ndarray:
    """Phases in [0, 360), rounded first so that none is printed as 360."""
    return np.round(np.degrees(phase), decimals) % 360 + 0.0


def plain_title(title: str | None) -> str:
    """One short line of ASCII that cannot start a header record, a comment or a spreadsheet formula."""
    decomposed = unicodedata.normalize("NFKD", title or "").replace("μ", "u")
    letters = "".join(char for char in decomposed if not unicodedata.combining(char))
    words = re.sub(r"[^A-Za-z0-9_.+()%-]+", " ", letters)
    return re.sub(r"^[^A-Za-z0-9]+", "", words)[:_TITLE_LENGTH].strip() or "pulse"
