"""`spinjax landscape`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spinjax.cli import session, sweeping
from spinjax.cli.common import say
from spinjax.cli.example import example_text

if TYPE_CHECKING:
    from spinjax.io.checkpoint import Checkpoint
    from spinjax.sweep.landscape import Landscape


def landscape(
    problem: Annotated[
        Path | None,
        typer.Argument(help="A problem file with a [sweep]. Default: the paper's C(T, Δ1), 128 × 128."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The data file. The picture goes beside it.")
    ] = Path("landscape.nc"),
    seed: session.Seed = None,
    costs_only: Annotated[
        bool, typer.Option("--costs-only", help="Keep no pulses, to save memory and disk.")
    ] = False,
    device: session.Device = None,
    precision: session.PrecisionName = None,
    time_limit: session.TimeLimit = None,
    threads: session.Threads = None,
    tile: sweeping.Tile = None,
    scheduler: sweeping.Scheduler = None,
    restart: sweeping.Restart = False,
    no_checkpoint: sweeping.NoCheckpoint = False,
    no_cache: session.NoCache = False,
    quiet: session.Quiet = False,
) -> None:
    """Sweep a problem, and write the lowest cost and its pulse for every cell.

    If it is stopped, the same command carries on from where it was.
    """
    from spinjax.io.problem_file import load_problem_file, parse_problem_file

    started = time.monotonic()
    file = (
        load_problem_file(problem)
        if problem
        else parse_problem_file(example_text("landscape"), "the default problem")
    )
    grid, settings = file.require_grid(), file.settings.overridden(seed=seed, precision=precision)
    picture, seconds = session.picture_beside(output, ".nc", problem), session.seconds_in(time_limit)
    grid.require_room(file.build(**grid.corners()[0]), keep_pulses=not costs_only)

    def solve(store: "Checkpoint | None") -> "Landscape":
        from spinjax.api.sweeps import Resources, run_sweep

        resources = Resources(seconds, device, threads, tile, scheduler, progress=not quiet)
        return run_sweep(file.build, grid, settings, file.table, store, resources, keep_pulses=not costs_only)

    flags = sweeping.Flags(device, scheduler, restart, no_checkpoint, no_cache)
    sweeping.sweep_to_file(
        solve, lambda result: _say_summary(result, time.monotonic() - started), output, picture, flags
    )


def _say_summary(result: "Landscape", seconds: float) -> None:
    import numpy as np

    from spinjax.solve.settings import Status

    sweeping.say_effort(result, seconds)
    words = {
        Status.REACHED: f"reached the target (C <= {result.settings['tolerance']:g})",
        Status.CONVERGED: "converged above it",
        Status.OUT_OF_ITERATIONS: "ran out of iterations",
        Status.NON_FINITE: "were not finite",
        Status.STOPPED: "may yet improve",
        Status.PENDING: "are still to do",
    }
    counts = {status: np.count_nonzero(result.status == status) for status in words}
    say(
        ", ".join(
            f"{counts[status]:,} {text}"
            for status, text in words.items()
            if counts[status] or status == Status.REACHED
        )
        + "."
    )
    if (ratio := result.error_ratio) is not None and np.isfinite(ratio).any():
        say(
            f"Every max_error holds in {np.count_nonzero(ratio <= 1):,} of {ratio.size:,} cells. "
            f"The largest error / max_error runs from {np.nanmin(ratio):.4g} to {np.nanmax(ratio):.4g}."
        )
