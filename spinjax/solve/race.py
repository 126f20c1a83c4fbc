"""The host's side of the loop: run starts in rounds, and drop those that are finished or hopeless."""

import itertools
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from spinjax.solve.loop import LONGEST_ROUND, Program, Round, Tally, compiled_advance, new_pool
from spinjax.solve.objective import Case
from spinjax.solve.settings import Status

# Given the tally and the iterations run, which lanes may go on.
Referee = Callable[[Tally, int], Any]

_compiling = threading.Lock()


class Outcome(NamedTuple):
    """Each lane's best parameters and how it ended, with lanes on the last axis."""

    best: np.ndarray
    tally: Tally
    history: np.ndarray | None


class Rules(NamedTuple):
    """When a lane ends: after `iterations`, at `tolerance`, or when its relative gains stay below `stall`."""

    iterations: int
    tolerance: float
    stall: float


def race(
    program: Program,
    cases: Case,
    params: np.ndarray,
    rules: Rules,
    *,
    rounds: Iterable[int] = (),
    referee: Referee | None = None,
    device: Any = None,
) -> Outcome:
    """Optimise up to `program.lanes` starts, each for the case in its lane.

    `rounds` gives the steps between the referee's first calls. Lanes that it drops end as STOPPED.
    """
    count = params.shape[-1]
    with jax.enable_x64():
        cases = select(cases, np.minimum(np.arange(program.lanes), count - 1), program.dtype)
        pool, cases = jax.device_put(
            (new_pool(program, params, cases), cases), device or jax.local_devices()[0]
        )
        running, taken, traces = np.arange(count, dtype=np.int32), 0, []
        for steps in itertools.chain(rounds, itertools.repeat(LONGEST_ROUND)):
            steps = min(steps, LONGEST_ROUND)
            chosen = np.full(program.lanes, running[-1], np.int32)
            chosen[: len(running)] = running
            whole = np.array([len(running), steps, rules.iterations], np.int32)
            plan = Round(chosen, *whole, *np.array(rules[1:], program.dtype))
            pool, standing, trace = _launch(program, pool, cases, plan, first=not taken)
            tally = Tally(*(np.asarray(array)[:count] for array in standing))
            taken += steps
            if trace is not None:
                traces.append(np.asarray(trace)[:count, :steps].T)
            allowed = np.broadcast_to(True if referee is None else referee(tally, taken), count)
            running = running[(tally.status[running] == Status.PENDING) & allowed[running]]
            if not len(running):
                break
        best = np.moveaxis(np.asarray(pool.best)[:count], 0, -1)
    status = np.where(tally.status == Status.PENDING, Status.STOPPED, tally.status)
    return Outcome(best, tally._replace(status=status), np.concatenate(traces) if traces else None)


def select(tree: Any, lanes: Any, dtype: Any = None) -> Any:
    """The given lanes of every array in `tree`."""
    return jax.tree.map(lambda array: np.ascontiguousarray(np.take(array, lanes, axis=-1), dtype), tree)


def _launch(program: Program, pool: Any, cases: Case, plan: Round, *, first: bool) -> Any:
    if not first:
        return compiled_advance(program, pool, cases, plan)
    # Threads that meet a new program together would each compile it.
    with _compiling:
        return compiled_advance(program, pool, cases, plan)
