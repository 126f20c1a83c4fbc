"""The host's side of the loop: run starts in rounds, and drop those that are finished or hopeless."""

import functools
import itertools
import operator
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from spinjax.solve.loop import LONGEST_ROUND, Program, Round, Tally, compiled_advance, new_pool, signature
from spinjax.solve.objective import Case
from spinjax.solve.settings import Status

# Given the tally and the iterations run, which lanes may go on.
Referee = Callable[[Tally, int], Any]

_compiling = threading.Lock()
_spare = threading.local()  # the last pool of this thread, and what it was for


class Outcome(NamedTuple):
    """Each lane's best parameters and how it ended, with lanes on the last axis."""

    best: np.ndarray
    tally: Tally
    history: np.ndarray | None


class Rules(NamedTuple):
    """A lane ends after `iterations`, at `tolerance`, or when `patience` iterations gain less than `stall`.

    `stall` is relative, and `patience` is by default the optimiser's own.
    """

    iterations: int
    tolerance: float
    stall: float
    patience: int | None = None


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
        device = device or jax.local_devices()[0]
        key, pool = (program, signature(cases), device), new_pool(program, params, cases)
        if (spare := vars(_spare).pop("pool", None)) and spare[0] == key:
            # The first step overwrites these, and they are most of the pool.
            pool = pool._replace(best=spare[1].best, optimizer=spare[1].optimizer)
        pool, cases = jax.device_put((pool, cases), device)
        running, taken, traces = np.arange(count, dtype=np.int32), 0, []
        for steps in itertools.chain(rounds, itertools.repeat(LONGEST_ROUND)):
            steps = min(steps, LONGEST_ROUND)
            chosen = np.full(program.lanes, running[-1], np.int32)
            chosen[: len(running)] = running
            whole = np.array(
                [len(running), steps, rules.iterations, rules.patience or program.optimizer.patience],
                np.int32,
            )
            plan = Round(chosen, *whole, *np.array(rules[1:3], program.dtype))
            pool, standing, trace = _launch(key, pool, cases, plan)
            tally = Tally(*(np.asarray(array)[:count] for array in standing))
            taken += steps
            if trace is not None:
                traces.append(np.asarray(trace)[:count, :steps].T)
            allowed = np.broadcast_to(True if referee is None else referee(tally, taken), count)
            running = running[(tally.status[running] == Status.PENDING) & allowed[running]]
            if not len(running):
                break
        best = np.moveaxis(np.asarray(pool.best)[:count].copy(), 0, -1)
        _spare.pool = key, pool
    status = np.where(tally.status == Status.PENDING, Status.STOPPED, tally.status)
    return Outcome(best, tally._replace(status=status), np.concatenate(traces) if traces else None)


def race_in_pools(
    program: Program,
    cases: Case,
    params: np.ndarray,
    rules: Rules,
    device: Any,
    *,
    rounds: Iterable[int] = (),
    referee_for: Callable[[slice], Referee | None] = lambda _: None,
) -> Outcome:
    """`race` for any number of starts, one pool after another."""
    outcomes = []
    for lanes in pools_of(program, params.shape[-1]):
        some, first = jax.tree.map(operator.itemgetter((..., lanes)), (cases, params))
        outcomes.append(
            race(program, some, first, rules, rounds=rounds, referee=referee_for(lanes), device=device)
        )
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *outcomes)


def pools_of(program: Program, count: int) -> list[slice]:
    return [slice(start, start + program.lanes) for start in range(0, count, program.lanes)]


def select(tree: Any, lanes: Any, dtype: Any = None) -> Any:
    """The given lanes of every array in `tree`."""
    return jax.tree.map(lambda array: np.ascontiguousarray(np.take(array, lanes, axis=-1), dtype), tree)


def _launch(key: tuple[Program, Any, Any], pool: Any, cases: Case, plan: Round) -> Any:
    compiled = _is_compiled(key)
    if compiled.is_set():
        return compiled_advance(key[0], pool, cases, plan)
    # Threads that meet a new program together would each compile it.
    with _compiling:
        launched = compiled_advance(key[0], pool, cases, plan)
    compiled.set()
    return launched


@functools.lru_cache(maxsize=64)
def _is_compiled(_key: Any) -> threading.Event:
    return threading.Event()
