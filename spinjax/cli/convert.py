"""spinjax convert: from one pulse file format to another."""

from pathlib import Path

from spinjax.cli.pulse_options import Amplitude, Duration


def convert(source: Path, target: Path, duration: Duration = None, amplitude: Amplitude = None) -> None:
    """Convert a pulse file to another format."""
    from spinjax.io.pulse_files import read_pulse, write_pulse

    write_pulse(target, read_pulse(source, duration=duration, amplitude=amplitude))
