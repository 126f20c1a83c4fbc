"""`spinjax shortest` on a problem with a [sweep]."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spinjax.cli import session, sweeping
from spinjax.cli.common import say
from spinjax.errors import InputError

if TYPE_CHECKING:
    from spinjax.io.checkpoint import Checkpoint
    from spinjax.io.problem_file import ProblemFile
    from spinjax.solve.settings import Settings
    from spinjax.sweep.landscape import Landscape


def write_curve(
    file: "ProblemFile",
    settings: "Settings",
    output: Path | None,
    flags: sweeping.Flags,
    switches: int | None,
    **options: Any,
) -> bool:
    """Write every cell's minimum time, and return whether any cell has one. `options` are `Resources`."""
    import numpy as np

    started, grid, problem = time.monotonic(), file.require_grid(), Path(file.name)
    output = output or Path(f"{problem.stem}.nc")
    if output.suffix.lower() == ".json":
        raise InputError(
            f"{file.name} sweeps {', '.join(grid.axes)}, so its minimum times are written as .nc, not .json. "
            "`spinjax convert` takes single pulses out of that."
        )
    picture = session.picture_beside(output, ".nc", problem)
    grid.require_room(file.build(**grid.corners()[0]), keep_pulses=True)

    def solve(store: "Checkpoint | None") -> "Landscape":
        from spinjax.api.sweeps import Resources, run_curve

        resources = Resources(device=flags.device, client=flags.scheduler, **options)
        return run_curve(file.build, grid, settings, file.table, store, resources, switches)

    def summarise(curve: "Landscape") -> None:
        sweeping.say_effort(curve, time.monotonic() - started)
        _say_times(curve)
        _say_closed_form(curve)

    curve = sweeping.sweep_to_file(solve, summarise, output, picture, flags)
    return bool(np.isfinite(curve.pulse_duration).any())


def _say_times(curve: "Landscape") -> None:
    import numpy as np

    from spinjax.model.units import format_time
    from spinjax.solve.settings import Status

    found, pending = np.isfinite(curve.pulse_duration), curve.status == Status.PENDING
    if found.any():
        ends = (format_time(float(end(curve.pulse_duration[found])), curve.time_unit) for end in (min, max))
        further = "" if curve.finished else " They may yet improve."
        say(f"Found a pulse in {_cells(found.sum())}, with durations from {' to '.join(ends)}.{further}")
    if (missed := ~found & ~pending).any():
        remedy = "Raise the duration, or ask for less." if curve.finished else "Give it more time."
        say(
            f"Found no pulse within the limit in {_cells(missed.sum())}, where the lowest cost is "
            f"{np.fmin.reduce(curve.cost[missed]):.3e}. {remedy}"
        )
    if pending.any():
        say(f"Still to do: {_cells(pending.sum())}.")


def _say_closed_form(curve: "Landscape") -> None:
    import numpy as np

    if curve.closed_form is None:
        return
    excess = curve.pulse_duration / curve.closed_form - 1
    if not np.isfinite(excess).any():
        return
    ends = []
    for cell in (np.nanargmin(excess), np.nanargmax(excess)):
        places = zip(curve.axes.items(), np.unravel_index(cell, excess.shape), strict=True)
        at = ", ".join(f"{name} = {axis[index]:g}" for (name, axis), index in places)
        ends.append(f"{excess.flat[cell]:+.1e} ({at})")
    say(f"Found / closed form (shortest full-turn pulse) − 1: from {ends[0]} to {ends[1]}.")


def _cells(count: int) -> str:
    return f"{count:,} cell" + "s" * int(count != 1)
