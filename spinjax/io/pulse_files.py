"""Reading and writing pulses in every supported format."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

from spinjax.errors import InputError
from spinjax.io.files import PathLike, read_text
from spinjax.io.formats import registry
from spinjax.io.formats.export import export
from spinjax.io.formats.scaling import complete, parse_flag
from spinjax.io.formats.shape import Header, Shape, Source
from spinjax.model.problem import Problem
from spinjax.model.pulse import Pulse
from spinjax.model.units import parse_angle
from spinjax.model.values import as_numbers, require_positive

_TABLES = ("csv", "xyt", "simpson")


class PulseFile(NamedTuple):
    """A pulse, the name of the format it came in, and the part of its header that still holds."""

    pulse: Pulse
    format: str
    header: Header


def read_pulse(
    path: PathLike,
    *,
    duration: str | float | None = None,
    amplitude: str | float | None = None,
    format: str | None = None,
    columns: str | None = None,
    event: int | None = None,
) -> Pulse:
    """Read a pulse file. Phases are kept as written.

    A value taken from a header note, and anything doubtful in the file, raises a `SpinjaxWarning`.

    Args:
        duration: the pulse's length, such as "500 us" or a number of seconds. Overrides the file.
        amplitude: the rf at 100 %, such as "10 kHz" or a number in rad/s. Overrides the file.
        format: "json", "bruker", "varian", "siemens", "simpson", "csv", "xyt", "qctrl-csv",
            "qctrl-json" or "pulseq". By default it is detected from the content.
        columns: the columns of a plain table, such as "x,y,dt" or "amplitude[%],phase[rad]".
        event: the id of the RF event to take from a Pulseq sequence. By default the first.
    """
    return load_pulse(
        path, duration=duration, amplitude=amplitude, format=format, columns=columns, event=event
    )


def load_pulse(
    path: PathLike,
    *,
    duration: str | float | None = None,
    amplitude: str | float | None = None,
    format: str | None = None,
    columns: str | None = None,
    event: int | None = None,
    fallback: Problem | None = None,
) -> Pulse:
    """`read_pulse`, with a problem's duration and bound for whatever neither the flags nor the file give."""
    return open_pulse(path, duration, amplitude, format, columns, event, fallback).pulse


def open_pulse(
    path: PathLike,
    duration: str | float | None,
    amplitude: str | float | None,
    format: str | None,
    columns: str | None,
    event: int | None,
    fallback: Problem | None = None,
) -> PulseFile:
    """`load_pulse`, with the file's format and header."""
    flags = parse_flag(duration, "duration", "time"), parse_flag(amplitude, "amplitude", "frequency")
    # Text pasted from a web page often brings its code fence along.
    source = Source(str(path), re.sub(r"(?m)^```\w*$", "", read_text(path)), columns, event)
    if not source.text.strip():
        raise source.error("the file is empty. Check that it is the right file, and that it was saved.")
    chosen = registry.detect(source) if format is None else registry.named(format)
    if columns is not None and chosen.name not in _TABLES:
        raise source.error(f"--columns is for plain tables, and this is a {chosen.name} file. Leave it out.")
    if event is not None and chosen.name != "pulseq":
        raise source.error(
            f"--event is for Pulseq sequences, and this is a {chosen.name} file. Leave it out."
        )
    shape = chosen.read(source)
    pulse = complete(source, shape, *flags, fallback)
    return PulseFile(pulse, chosen.name, _header_after_scaling(shape, pulse))


def _header_after_scaling(shape: Shape, pulse: Pulse) -> Header:
    """A recorded cost holds only for the very same pulse, and a flip angle only for a similar area."""
    header, peak = shape.header, abs(shape.samples).max()
    if not peak:
        return header
    amplitude = pulse.peak_amplitude * shape.full_scale / peak
    area = shape.calibration and shape.calibration.area
    if shape.duration and shape.amplitude:
        area = shape.duration.value * shape.amplitude.value
        pairs = (pulse.duration, shape.duration.value), (amplitude, shape.amplitude.value)
        if pulse.time_unit != shape.duration.unit or not all(
            math.isclose(*pair, rel_tol=1e-13) for pair in pairs
        ):
            header = replace(header, extra={})
    if area and not math.isclose(amplitude * pulse.duration, area, rel_tol=0.05):
        header = replace(header, angle=None, job=None, bruker_records={})
    return header


def write_pulse(
    path: PathLike,
    pulse: Pulse,
    *,
    format: str | None = None,
    title: str | None = None,
    angle: str | float | None = None,
    slices: int | None = None,
) -> Pulse:
    """Write a pulse file, and return the pulse that it holds. Phases are written as they are.

    Resampling, and a sign convention that matters for this pulse, raise a `SpinjaxWarning`.

    Args:
        format: a name as for `read_pulse`. By default the suffix decides.
        title: a name for the header. By default the file's name.
        angle: the nominal flip angle for the header, such as "90 deg" or a number of radians.
            By default it is inferred from the response.
        slices: resample to this many equal slices.
    """
    if not isinstance(pulse, Pulse):
        raise InputError(
            f"pulse must be a Pulse, got a {type(pulse).__name__}. For a result, give result.pulse."
        )
    # A pulse that has passed through JAX holds unchecked JAX arrays.
    pulse = Pulse(**vars(pulse))
    header = Header(title=None if title is None else str(title), angle=_nominal_angle(angle))
    return export(path, pulse, registry.for_output(path, format), header, slices)


def convert_pulse(
    original: PulseFile,
    path: PathLike,
    *,
    format: str | None,
    title: str | None,
    angle: str | None,
    slices: int | None,
    mirror: bool,
) -> PulseFile:
    """Write `original` in another format, with as much of its header as still holds."""
    pulse, _, header = original
    if title is not None:
        header = replace(header, title=title)
    if angle is not None:
        header = replace(header, angle=_nominal_angle(angle), job=None, bruker_records={})
    if mirror or slices is not None:
        header = replace(header, extra={})
    if mirror:
        pulse = pulse.mirrored()
        header = replace(
            header,
            offset_angles=None if header.offset_angles is None else -header.offset_angles,
            offset_sign=header.offset_sign and -header.offset_sign,
        )
    chosen = registry.for_output(path, format)
    return PulseFile(export(path, pulse, chosen, header, slices), chosen.name, header)


def _nominal_angle(angle: str | float | None) -> float | None:
    if angle is None:
        return None
    radians = parse_angle(angle if isinstance(angle, str) else float(as_numbers(angle, "angle", ndim=0)))
    require_positive(as_numbers(radians, "angle", ndim=0), "angle")
    return radians
