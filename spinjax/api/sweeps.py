"""`landscape`: from a function or a problem file to a finished sweep."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from spinjax.errors import InputError
from spinjax.io.checkpoint import Checkpoint
from spinjax.io.files import PathLike
from spinjax.io.problem_file import load_problem_file
from spinjax.io.problem_table import table_of
from spinjax.model.values import as_count
from spinjax.progress import reporting
from spinjax.solve.settings import Settings, warn_if_beyond_precision
from spinjax.solve.task import settings_record
from spinjax.sweep.family import Build, all_problems, problem_at
from spinjax.sweep.grid import Grid
from spinjax.sweep.landscape import Landscape
from spinjax.sweep.ledger import Store
from spinjax.sweep.passes import Sweep
from spinjax.sweep.theory import theory_of
from spinjax.sweep.workers import hired


def landscape(
    problem: Build | PathLike,
    axes: Mapping[str, Any] | None = None,
    /,
    *,
    method: str | None = None,
    optimizer: Any = None,
    starts: int | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    analytic_guesses: bool | None = None,
    precision: str | None = None,
    keep_pulses: bool = True,
    device: str | None = None,
    threads: int | None = None,
    tile: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    **named_axes: Any,
) -> Landscape:
    """The lowest cost that can be found in every cell of a grid of problems.

    Args:
        problem: a function from the axes' values, by name, to a `Problem`; or a file with a `[sweep]`.
        axes, **named_axes: each axis's values. Use the mapping for a name that is also an argument.
        method, optimizer, starts, iterations, tolerance, seed, analytic_guesses, precision: as for `grape`,
            with `starts` counted per cell and pass. None takes the file's setting, or the default.
        keep_pulses: False keeps only the costs, which are the same, in less than half the memory.
        device: "cpu" or "gpu". By default, every device of JAX's default kind.
        threads: how many blocks of cells run at once. By default one per core, or two per GPU.
        tile: how many starts are computed together. By default it suits the device.
        client: a Dask `Client`, or a scheduler's address, to run on a cluster.
        checkpoint: a folder for finished work. The same call carries on from it; it is left in place.
        progress: show progress on stderr.

    Example:
        >>> import spinjax as sj
        >>> landscape(lambda T: sj.selective_problem("pi", 1.0, T), T=[5.0, 5.6]).reached.tolist()
        [False, True]
    """
    all_axes = {**(axes or {}), **named_axes}
    if isinstance(problem, str | os.PathLike):
        if all_axes:
            raise InputError(
                f"a problem file brings its own axes, so {', '.join(all_axes)} cannot be given too."
            )
        file = load_problem_file(problem)
        build, grid, base, table = file.build, file.require_grid(), file.settings, file.table
    elif callable(problem):
        build, grid, base, table = problem, Grid.of(all_axes), Settings(), None
    else:
        raise InputError(
            "landscape takes a function such as `lambda T: selective_problem(pi, 1.0, T)`, "
            "or a problem file's "
            f"path, got {type(problem).__name__}."
        )
    settings = base.overridden(
        method=method,
        starts=starts,
        iterations=iterations,
        tolerance=tolerance,
        seed=seed,
        analytic_guesses=analytic_guesses,
        precision=precision,
    )
    with contextlib.nullcontext() if checkpoint is None else Checkpoint(checkpoint) as store:
        return run_sweep(
            build,
            grid,
            settings,
            table,
            store,
            optimizer=optimizer,
            keep_pulses=keep_pulses,
            device=device,
            threads=threads,
            tile=tile,
            client=client,
            progress=progress,
        )


def run_sweep(
    build: Build,
    grid: Grid,
    settings: Settings,
    table: dict[str, Any] | None,
    store: Store | None,
    *,
    optimizer: Any = None,
    keep_pulses: bool,
    device: str | None,
    threads: int | None,
    tile: int | None,
    client: Any,
    progress: bool,
) -> Landscape:
    """`landscape`, for input that has been read."""
    threads = None if threads is None else as_count(threads, "threads", 1, 4096)
    tile = None if tile is None else as_count(tile, "tile", 1, 2**22)
    first = problem_at(build, grid, 0)
    grid.require_room(first, keep_pulses=keep_pulses)
    warn_if_beyond_precision(settings)
    family = all_problems(build, grid)
    with hired(device, threads, client) as workers:
        sweep = Sweep(grid, family, settings, workers, custom=optimizer, keep_pulses=keep_pulses, tile=tile)
        facts: dict[str, Any] = {
            "units": grid.units,
            "handedness": first.handedness,
            "time_unit": first.time_unit,
            "problem": table or table_of(first),
            "settings": settings_record(settings, sweep.task.optimizer),
            "theory": theory_of(grid, family),
        }
        if store is not None:
            store.begin(
                sweep.fingerprint, facts | {"axes": {name: axis.tolist() for name, axis in grid.axes.items()}}
            )
        with reporting(progress) as report:
            sweep.run(store, report)
    ledger = sweep.ledger
    return Landscape(
        axes=grid.axes,
        cost=ledger.cost.reshape(grid.shape),
        status=ledger.status.reshape(grid.shape),
        controls=None
        if ledger.controls is None
        else ledger.controls.reshape(*grid.shape, *ledger.controls.shape[1:]),
        pulse_duration=np.array(family.duration).reshape(grid.shape),
        **facts,
    )
