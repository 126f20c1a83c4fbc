"""Reading and writing pulses in every supported format."""

from spinjax.io.files import PathLike, read_text, write_text
from spinjax.io.formats import native
from spinjax.io.formats.scaling import complete, parse_flag
from spinjax.io.formats.shape import Header, Source
from spinjax.model.problem import Problem
from spinjax.model.pulse import Pulse


def read_pulse(
    path: PathLike,
    *,
    duration: str | float | None = None,
    amplitude: str | float | None = None,
    format: str | None = None,
    columns: str | None = None,
    event: int | None = None,
) -> Pulse:
    """Read a pulse file."""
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
    flags = parse_flag(duration, "duration", "time"), parse_flag(amplitude, "amplitude", "frequency")
    source = Source(str(path), read_text(path), columns, event)
    return complete(source, native.read(source), *flags, fallback)


def write_pulse(path: PathLike, pulse: Pulse, *, title: str | None = None) -> None:
    """Write a pulse file."""
    write_text(path, native.render(pulse, Header(title=title)))
