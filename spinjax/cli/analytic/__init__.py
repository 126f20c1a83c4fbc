"""`spinjax analytic`."""

import typer

from spinjax.cli.analytic.measures import check, rank, robustness
from spinjax.cli.analytic.pulses import bang, composite, curves, extremal, full_turn, singular, threshold

app = typer.Typer(
    help="Closed-form pulses, robustness measures and the PMP check.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
for _command in (singular, threshold, full_turn, bang, composite, extremal, curves, rank, robustness, check):
    app.command()(_command)
