"""From a function or a problem file to a finished sweep: of costs in `landscape`, or of minimum times."""

import contextlib
import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spinjax.api.cluster import cluster_at
from spinjax.errors import InputError
from spinjax.io.checkpoint import Checkpoint
from spinjax.io.files import PathLike
from spinjax.io.fingerprint import fingerprint
from spinjax.io.problem_file import load_problem_file
from spinjax.io.problem_table import table_of
from spinjax.machine import on_device
from spinjax.model.axes import unit_in
from spinjax.model.batch import problems_at
from spinjax.model.problem import Problem
from spinjax.model.pulse import Pulse
from spinjax.model.values import as_count, as_flag
from spinjax.progress import reporting
from spinjax.solve.cluster import Cluster
from spinjax.solve.executors import Deadline, Threads
from spinjax.solve.plan import Solver
from spinjax.solve.search import for_minimum_time
from spinjax.solve.settings import Settings
from spinjax.solve.user_code import LossIn
from spinjax.sweep.bounds import with_error_ratios
from spinjax.sweep.curve import Curve
from spinjax.sweep.family import Build, all_problems, batches, problem_at
from spinjax.sweep.grid import Grid
from spinjax.sweep.landscape import Landscape
from spinjax.sweep.sweep import CostSweep, Sweep
from spinjax.theory.recognition import closed_form_times, theory_of

# The variables that a file of minimum times has beyond those of every landscape.
_CURVE_NAMES = ("closed_form", "slice_durations")


class Resources(NamedTuple):
    """Where a sweep runs and for how long, as `landscape` takes it."""

    time_limit: float | None
    device: str | None
    threads: int | None
    tile: int | None
    client: Any
    progress: bool

    @property
    def checked_tile(self) -> int | None:
        return None if self.tile is None else as_count(self.tile, "tile", 1, 2**22)

    def executor(
        self, deadline: Deadline, store: Checkpoint | None
    ) -> contextlib.AbstractContextManager[Threads | Cluster]:
        if self.client is None:
            return Threads(self.device, self.threads, deadline)
        return cluster_at(self.client, self.device, deadline, store)


def landscape(
    problem: Build | PathLike,
    axes: Mapping[str, Any] | None = None,
    /,
    *,
    method: str | None = None,
    optimizer: Any = None,
    loss: Callable[[Pulse], Any] | None = None,
    starts: int | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    analytic_guesses: bool | None = None,
    precision: str | None = None,
    time_limit: float | None = None,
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
        axes, **named_axes: each axis's values: numbers, texts such as "8 ns", or time spans. The function
            gets values that have a unit as texts. Use the mapping for a name that is also an argument.
        method, optimizer, loss, starts, iterations, tolerance, seed, analytic_guesses, precision: as for
            `grape`, with `starts` counted per cell and pass. None takes the file's setting, or the default.
        time_limit: seconds after which the sweep returns what it has, with `finished` False. With a
            `checkpoint`, the same call then carries on.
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
    all_axes = gathered(axes, named_axes)
    # These were free as names of axes before they became arguments.
    if _takes(problem, "loss") and "loss" not in all_axes and loss is not None:
        all_axes["loss"], loss = loss, None
    if _takes(problem, "time_limit") and "time_limit" not in all_axes and time_limit is not None:
        all_axes["time_limit"], time_limit = time_limit, None
    build, grid, base, table = read_sweep(problem, all_axes)
    settings = base.overridden(
        method=method,
        starts=starts,
        iterations=iterations,
        tolerance=tolerance,
        seed=seed,
        analytic_guesses=analytic_guesses,
        precision=precision,
    )
    with on_device(device), store_at(checkpoint) as store:
        resources = Resources(time_limit, device, threads, tile, client, progress)
        keep = as_flag(keep_pulses, "keep_pulses")
        return run_sweep(build, grid, settings, table, store, resources, keep, optimizer, loss)


def gathered(axes: Mapping[str, Any] | None, named_axes: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(axes, Mapping | None):
        raise InputError(f"axes must map names to values, as in {{'T': [1, 2]}}, got {type(axes).__name__}.")
    return {**(axes or {}), **named_axes}


def read_sweep(problem: Any, axes: dict[str, Any]) -> tuple[Build, Grid, Settings, dict[str, Any] | None]:
    """What builds each cell's problem, the grid and, from a file, its settings and its tables."""
    if isinstance(problem, str | os.PathLike):
        if axes:
            raise InputError(f"a problem file brings its own axes, so {', '.join(axes)} cannot be given too.")
        file = load_problem_file(problem)
        return file.build, file.require_grid(), file.settings, file.table
    if not callable(problem):
        raise InputError(
            "a sweep takes a function such as `lambda T: selective_problem(pi, 1.0, T)`, "
            f"or a problem file's path, got {type(problem).__name__}."
        )
    grid = Grid.of(axes)
    return _with_units(problem, grid), grid, Settings(), None


def store_at(checkpoint: PathLike | None) -> contextlib.AbstractContextManager[Checkpoint | None]:
    return contextlib.nullcontext() if checkpoint is None else Checkpoint(checkpoint)


def _takes(problem: Any, name: str) -> bool:
    return callable(problem) and name in inspect.signature(problem).parameters


def _with_units(build: Build, grid: Grid) -> Build:
    """`build`, which gets the value of an axis with a unit as a text, so that the unit is not lost."""
    units = {name: unit for name, unit in grid.units.items() if unit != "1"}

    @functools.wraps(build)
    def with_texts(**cell: Any) -> Problem:
        return build(**cell | {name: f"{float(cell[name])!r} {unit}" for name, unit in units.items()})

    return with_texts if units else build


def _units_of(grid: Grid, family: Problem) -> dict[str, str]:
    """Each axis's unit: the one that it was given, or the one in which the problems take its numbers."""
    cells = np.array([0, grid.size // 2, grid.size - 1])
    problems, values = problems_at(family, cells), grid.values_at(cells)
    return {
        name: unit_in(problems, values[name]) if unit == "1" else unit for name, unit in grid.units.items()
    }


def run_sweep(
    build: Build,
    grid: Grid,
    settings: Settings,
    table: dict[str, Any] | None,
    store: Checkpoint | None,
    resources: Resources,
    keep_pulses: bool,
    optimizer: Any = None,
    loss: Callable[[Pulse], Any] | None = None,
) -> Landscape:
    """`landscape`, for input that has been read."""
    deadline, tile = Deadline(resources.time_limit), resources.checked_tile
    first = problem_at(build, grid, 0)
    grid.require_room(first, keep_pulses=keep_pulses)
    family = all_problems(build, grid)
    loss = LossIn(first, loss) if callable(loss) else loss
    with resources.executor(deadline, store) as executor:
        solver = Solver.of(lambda: batches(family), settings, executor.policy, optimizer, loss, tile)
        sweep = CostSweep(grid, family, solver, keep_pulses=keep_pulses)
        facts = _facts(grid, family, table or table_of(first), solver.record)
        facts["theory"] = theory_of(grid.axes, family)
        if store is not None:
            given = {"optimizer": getattr(solver.optimizer, "user", None), "loss": solver.loss}
            probes = {name: code.probe() for name, code in given.items() if code}
            mark = fingerprint(grid, family, settings, keep_pulses, list(probes))
            store.begin(mark, _header(grid, facts), probes, keep_pulses)
        with reporting(resources.progress) as report:
            sweep.run(executor, store, report)
    if executor.interrupted:
        raise KeyboardInterrupt
    found = _landscape(sweep, facts, controls=sweep.cells.controls, pulse_duration=np.array(family.duration))
    return with_error_ratios(found, family)


def run_curve(
    build: Build,
    grid: Grid,
    settings: Settings,
    table: dict[str, Any] | None,
    store: Checkpoint | None,
    resources: Resources,
    switches: int | None,
) -> Landscape:
    """`shortest` in every cell, for input that has been read."""
    deadline, tile = Deadline(resources.time_limit), resources.checked_tile
    if taken := [name for name in grid.axes if name in _CURVE_NAMES]:
        raise InputError(f"'{taken[0]}' cannot name an axis of minimum times, since it is taken. Rename it.")
    first, settings = problem_at(build, grid, 0), dataclasses.replace(settings, precision="double")
    grid.require_room(first, keep_pulses=True)
    family = for_minimum_time(all_problems(build, grid), switches)
    switches = None if switches is None else int(switches)
    with resources.executor(deadline, store) as executor:
        solver = Solver.of(lambda: batches(family), settings, executor.policy, tile=tile, timed=True)
        curve = Curve(grid, family, solver, switches)
        facts = _facts(grid, family, table or table_of(first), solver.record | {"switches": switches})
        facts["minimum_time"] = True
        if store is not None:
            mark = fingerprint(grid, family, settings, True, [f"minimum times with {switches} switches"])
            store.begin(mark, _header(grid, facts), {}, True)
        with reporting(resources.progress) as report:
            curve.run(executor, store, report)
    if executor.interrupted:
        raise KeyboardInterrupt
    pulses = dict(zip(("pulse_duration", "controls", "slice_durations"), curve.pulses(), strict=True))
    return _landscape(curve, facts, closed_form=closed_form_times(family), **pulses)


def _facts(grid: Grid, family: Problem, table: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """The fields of a landscape that are known before its sweep."""
    return {
        "units": _units_of(grid, family),
        "handedness": family.handedness,
        "time_unit": family.time_unit,
        "problem": table,
        "settings": settings,
    }


def _header(grid: Grid, facts: dict[str, Any]) -> dict[str, Any]:
    return facts | {"axes": {name: axis.tolist() for name, axis in grid.axes.items()}}


def _landscape(sweep: Sweep, facts: dict[str, Any], **arrays: np.ndarray | None) -> Landscape:
    """`arrays` have one leading axis of cells."""
    arrays |= {"cost": sweep.cells.cost, "status": sweep.cells.status}
    shaped: dict[str, Any] = {
        name: None if array is None else array.reshape(*sweep.grid.shape, *array.shape[1:])
        for name, array in arrays.items()
    }
    return Landscape(axes=sweep.grid.axes, **shaped, **facts)
