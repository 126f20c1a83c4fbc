"""The entry point: collects the commands and turns errors into exit statuses."""

import sys
import warnings
from typing import Any

import typer

from spinjax.cli import analytic
from spinjax.cli.common import note
from spinjax.cli.convert import convert
from spinjax.errors import InputError

BAD_INPUT = 2

app = typer.Typer(
    help="Design and check control pulses for ensembles of spin-1/2 systems.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(convert)


app.add_typer(analytic.app, name="analytic")


@app.callback()
def _options() -> None:
    pass


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Always ends with SystemExit."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="spinjax")
    except InputError as error:
        note(f"error: {error}")
        sys.exit(BAD_INPUT)
