"""`grape` and `shortest`: a pulse for a problem or a problem file."""

import os
from collections.abc import Callable, Mapping
from typing import Any, overload

from spinjax.api.sweeps import Resources, gathered, read_sweep, run_curve, store_at
from spinjax.errors import InputError
from spinjax.io.files import PathLike
from spinjax.io.problem_file import load_problem_file
from spinjax.machine import on_device
from spinjax.model.problem import Problem
from spinjax.model.pulse import Pulse
from spinjax.model.values import refuse_traced
from spinjax.solve.design import design
from spinjax.solve.result import Result
from spinjax.solve.settings import Settings
from spinjax.solve.shortest import search
from spinjax.solve.user_code import LossIn
from spinjax.sweep.family import Build
from spinjax.sweep.landscape import Landscape


def grape(
    problem: Problem | PathLike,
    *,
    guess: Any = None,
    method: str | None = None,
    optimizer: Any = None,
    loss: Callable[[Pulse], Any] | None = None,
    callback: Callable[[Result], Any] | None = None,
    starts: int | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    analytic_guesses: bool | None = None,
    precision: str | None = None,
    time_limit: float | None = None,
    device: str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """The pulse of the lowest cost that can be found for `problem`, a `Problem` or a problem file.

    A setting left at None is the file's, or the default. Ctrl-C raises a `KeyboardInterrupt` whose
    `result` holds the best pulse so far.

    Args:
        guess: a `Pulse`, or one value of x or one row of (x, y) per slice. It runs beside a few perturbed
            copies, and the result is never worse than it. A pulse of the other handedness is mirrored first.
        method: "gauss-newton", "lbfgs", "bfgs", "adam", or "auto", which picks by the ensemble's size.
        optimizer: any optax transformation, in place of `method`. It sees angles whose sines are the
            fields, so it needs to know nothing of the bound.
        loss: a JAX function of a `Pulse`, which is minimised along with the cost and reported apart.
        callback: called between rounds with the best `Result` so far, whose status is "pending". If it
            returns True, the search stops.
        starts: how many starting pulses are tried.
        iterations: the most that any start takes.
        tolerance: the cost at which the target is reached; 1e-13 by default.
        seed: fixes the random starts; 0 by default.
        analytic_guesses: whether closed-form pulses are among the starts; they are by default.
        precision: "double" (the default), "mixed" (float32 search, float64 polish) or "single".
        time_limit: seconds after which the best pulse so far is returned, compilation included.
        device: "cpu" or "gpu". By default, JAX's own choice.
        threads: how many compute at once; by default one per core. The result does not depend on it.
        progress: show progress on stderr.

    Example:
        >>> import spinjax as sj
        >>> grape(sj.selective_problem("pi", offset=1.0, duration=5.6)).status
        'reached'
    """
    refuse_traced("grape", problem, guess)
    problem, base = _resolved(problem)
    settings = base.overridden(
        method=method,
        starts=starts,
        iterations=iterations,
        tolerance=tolerance,
        seed=seed,
        analytic_guesses=analytic_guesses,
        precision=precision,
    )
    with on_device(device):
        return design(
            problem,
            settings,
            guess=guess,
            optimizer=optimizer,
            loss=LossIn(problem, loss) if callable(loss) else loss,
            callback=callback,
            threads=threads,
            time_limit=time_limit,
            device=device,
            progress=progress,
        )


@overload
def shortest(problem: Problem, **options: Any) -> Result: ...
@overload
def shortest(problem: Build, axes: Mapping[str, Any] | None = None, **options: Any) -> Landscape: ...
@overload
def shortest(problem: PathLike, **options: Any) -> Any: ...
def shortest(
    problem: Problem | Build | PathLike,
    axes: Mapping[str, Any] | None = None,
    *,
    cost: float | None = None,
    switches: int | None = None,
    starts: int | None = None,
    seed: int | None = None,
    analytic_guesses: bool | None = None,
    time_limit: float | None = None,
    device: str | None = None,
    threads: int | None = None,
    tile: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    **named_axes: Any,
) -> Result | Landscape:
    """The shortest pulse that can be found with a cost of at most `cost`. `problem.duration` is the limit.

    If there is none, the result is not `reached` and holds the pulse of the lowest cost. Its `history` and
    `iterations` count rounds of the search. The other arguments are those of `grape`.

    For a file with a `[sweep]`, or a function with axes as for `landscape`, the result is a `Landscape`. Its
    `pulse_duration` is each cell's minimum time, and NaN where none was found.

    Args:
        cost: by default the tolerance, 1e-13. Groups with a `max_error` must meet that instead.
        switches: look among bang-bang pulses with at most this many switches, whose times are the variables.
        starts: per generation of the search, and per cell.
        axes, tile, client, checkpoint, **named_axes: for a sweep, as in `landscape`.

    Example:
        >>> import spinjax as sj
        >>> round(shortest(sj.selective_problem("pi", offset=1.0, duration=12)).pulse.duration, 4)
        5.4414
        >>> curve = shortest(lambda d: sj.selective_problem("pi", d, 12), d=[1.0, 2.5], starts=16)
        >>> curve.pulse_duration.round(3)
        array([5.441, 4.826])
    """
    refuse_traced("shortest", problem)
    changes = {"tolerance": cost, "starts": starts, "seed": seed, "analytic_guesses": analytic_guesses}
    all_axes, is_file = gathered(axes, named_axes), isinstance(problem, str | os.PathLike)
    if callable(problem) or (is_file and load_problem_file(problem).grid is not None):  # type: ignore[arg-type]
        build, grid, base, table = read_sweep(problem, all_axes)
        resources = Resources(time_limit, device, threads, tile, client, progress)
        with on_device(device), store_at(checkpoint) as store:
            return run_curve(build, grid, base.overridden(**changes), table, store, resources, switches)
    given = all_axes | {"tile": tile, "client": client, "checkpoint": checkpoint}
    if stray := [name for name, value in given.items() if value is not None]:
        raise InputError(
            f"shortest takes no {stray[0]} for one problem. Check the name, or for a sweep give a file with "
            "a [sweep] or a function such as `lambda delta1: selective_problem(pi, delta1, 20)`."
        )
    problem, base = _resolved(problem)
    where: dict[str, Any] = {"time_limit": time_limit, "device": device, "threads": threads}
    with on_device(device):
        return search(problem, base.overridden(**changes), switches=switches, progress=progress, **where)


def _resolved(problem: Problem | PathLike) -> tuple[Problem, Settings]:
    if not isinstance(problem, str | os.PathLike):
        return problem, Settings()
    file = load_problem_file(problem)
    return file.require_single(), file.settings
