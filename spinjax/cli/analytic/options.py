"""The options that the `analytic` subcommands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from spinjax.cli.common import note
from spinjax.model.pulse import Pulse
from spinjax.model.values import as_choice
from spinjax.theory.selective import BRANCHES


def option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


Angle = Annotated[
    str, option("The rotation about x on resonance, such as 'pi/2' or '90 deg'.", "ANGLE", "--angle")
]
Offset = Annotated[
    str, option("The offset that must see the identity, such as '1.5' or '2 kHz'.", "FREQUENCY")
]
Bound = Annotated[str, option("The bound on the field, such as '10 kHz'.", "FREQUENCY")]
Branch = Annotated[str, option("'direct', or 'reverse' for the area angle − 2π.", "NAME")]
Output = Annotated[Path | None, option("Write the pulse to this file.", "FILE", "--output", "-o")]
PulseFile = Annotated[Path, typer.Argument(metavar="PULSE", help="A pulse file in any format.")]


def as_branch(name: str) -> Any:
    return as_choice(name, "branch", BRANCHES)


def write_if_asked(pulse: Pulse, output: Path | None) -> None:
    if output is not None:
        from spinjax.io.pulse_files import write_pulse

        write_pulse(output, pulse)
        note(f"wrote {output}")
