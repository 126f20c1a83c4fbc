"""The one compiled GRAPE loop. It advances chosen lanes of a pool that stays on the device, tile by tile."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from spinjax.dynamics.fusion import settled
from spinjax.solve.objective import Case, Objective
from spinjax.solve.optimizers import Optimizer
from spinjax.solve.settings import Status

LONGEST_ROUND = 32

# XLA's defaults are half-width vectors, loops split between threads that are already busy, and a slower
# code generator for loops that it takes to be small.
CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,small-while-loop-hoisting",
}


@dataclass(frozen=True)
class Program:
    """All that a compilation depends on, besides the shapes of a `Case`.

    A lane is one start of one problem. `tile` lanes are computed at once, out of a pool of `lanes`.
    """

    objective: Objective
    optimizer: Optimizer
    tile: int
    lanes: int
    record: bool = False
    dtype: str = "float64"


class Tally(NamedTuple):
    """How each lane stands."""

    merit: Any
    cost: Any
    iterations: Any
    status: Any


class Lanes(NamedTuple):
    """The state of every lane. `mark` is the loss at the last real progress, `idle` iterations ago."""

    params: Any
    best: Any
    optimizer: Any
    mark: Any
    idle: Any
    tally: Tally


class Round(NamedTuple):
    """Advance the first `count` lanes of `chosen` by at most `steps`. The rest are the `Rules`."""

    chosen: Any
    count: Any
    steps: Any
    iterations: Any
    patience: Any
    tolerance: Any
    stall: Any


def new_pool(program: Program, params: np.ndarray, case: Case) -> Lanes:
    """Lanes that have not begun, each a contiguous row so that it is cheap to pick out."""
    state = _optimizer_shapes(program, *signature(case))
    never, zero = np.full(program.lanes, np.inf, program.dtype), np.zeros(program.lanes, np.int32)
    rows = np.zeros((program.lanes, *params.shape[:-1]), program.dtype)
    rows[: params.shape[-1]] = np.moveaxis(params, -1, 0)
    return Lanes(
        params=rows,
        best=np.zeros(rows.shape, rows.dtype),
        optimizer=jax.tree.map(lambda leaf: np.zeros((program.lanes, *leaf.shape[:-1]), leaf.dtype), state),
        mark=never,
        idle=zero,
        tally=Tally(never.copy(), never.copy(), zero - 1, zero + int(Status.PENDING)),
    )


def advance(program: Program, pool: Lanes, cases: Case, plan: Round) -> tuple[Lanes, Tally, jax.Array | None]:
    """One round: the new pool, its tally, and if recorded each step's cost (NaN for none)."""

    def run_tile(index: jax.Array, carried: tuple[Lanes, Any]) -> tuple[Lanes, Any]:
        pool, history = carried
        rows = lax.dynamic_slice_in_dim(plan.chosen, index * program.tile, program.tile)
        lanes = jax.tree.map(lambda array: jnp.moveaxis(_rows(array, rows), 0, -1), pool)
        case = jax.tree.map(lambda array: jnp.take(array, rows, axis=-1, mode="clip"), cases)
        lanes, trace = _iterate(program, lanes, case, plan)
        # A tile is filled up with copies of its last lane, and they write the same values.
        return jax.tree.map(
            lambda array, new: array.at[rows].set(jnp.moveaxis(new, -1, 0), mode="promise_in_bounds"),
            (pool, history),
            (lanes, trace),
        )

    history = jnp.full((program.lanes, LONGEST_ROUND), jnp.nan, program.dtype) if program.record else None
    pool, history = lax.fori_loop(0, -(-plan.count // program.tile), run_tile, (pool, history))
    return pool, pool.tally, history


compiled_advance = jax.jit(advance, static_argnums=0, donate_argnums=1, compiler_options=CPU_OPTIONS)


def example_arguments(program: Program, case: Case) -> tuple[Lanes, Case, Round]:
    """Arguments of the types that `advance` takes for problems like the first of `case`."""
    cases = jax.tree.map(lambda array: array[..., [0] * program.lanes].astype(program.dtype), case)
    pool = new_pool(program, np.zeros((*program.objective.waveform.shape, 0)), cases)
    return (
        pool,
        cases,
        Round(np.zeros(program.lanes, np.int32), *np.zeros(4, np.int32), *np.zeros(2, program.dtype)),
    )


def lowered(program: Program, case: Case) -> Any:
    """The program as JAX hands it to the compiler."""
    with jax.enable_x64():
        return compiled_advance.lower(program, *example_arguments(program, case))


def _iterate(program: Program, lanes: Lanes, case: Case, plan: Round) -> tuple[Lanes, jax.Array | None]:
    def unfinished(carried: tuple[jax.Array, Lanes, Any]) -> jax.Array:
        return (carried[0] < plan.steps) & (carried[1].tally.status == Status.PENDING.value).any()

    def step(carried: tuple[jax.Array, Lanes, Any]) -> tuple[jax.Array, Lanes, Any]:
        taken, lanes, trace = carried
        lanes, cost = _step(program, lanes, case, plan)
        return (
            taken + 1,
            lanes,
            None if trace is None else lax.dynamic_update_index_in_dim(trace, cost, taken, 0),
        )

    fresh = lanes.tally.iterations[0] < 0
    state = lax.cond(fresh, lambda: program.optimizer.init(lanes.params, case), lambda: lanes.optimizer)
    trace = jnp.full((LONGEST_ROUND, program.tile), jnp.nan, program.dtype) if program.record else None
    return lax.while_loop(unfinished, step, (jnp.int32(0), lanes._replace(optimizer=state), trace))[1:]


def _step(program: Program, lanes: Lanes, case: Case, plan: Round) -> tuple[Lanes, jax.Array]:
    """One iteration. A lane that has ended keeps its result, however long its tile runs on."""
    now, params, state = program.optimizer.step(program.objective, lanes.params, lanes.optimizer, case)
    tally = lanes.tally
    running = tally.status == Status.PENDING.value
    better = settled(running & ((now.merit < tally.merit) | (tally.iterations < 0)))
    progress = jnp.isinf(lanes.mark) | (now.loss < lanes.mark - plan.stall * jnp.abs(lanes.mark))
    idle, iterations = jnp.where(progress, 0, lanes.idle + 1), tally.iterations + running
    endings = [
        (~running, tally.status),
        (~jnp.isfinite(now.merit), Status.NON_FINITE.value),
        (now.merit <= plan.tolerance, Status.REACHED.value),
        (idle >= plan.patience, Status.CONVERGED.value),
        (iterations >= plan.iterations, Status.OUT_OF_ITERATIONS.value),
    ]
    status = tally.status
    for condition, ending in reversed(endings):
        status = jnp.where(condition, ending, status)
    return Lanes(
        params=params,
        best=jnp.where(better, lanes.params, lanes.best),
        optimizer=state,
        mark=jnp.where(progress, now.loss, lanes.mark),
        idle=idle,
        tally=Tally(
            jnp.where(better, now.merit, tally.merit),
            jnp.where(better, now.cost, tally.cost),
            iterations,
            status,
        ),
    ), jnp.where(running, now.cost, jnp.nan)


def _rows(array: jax.Array, rows: jax.Array) -> jax.Array:
    return array.at[rows].get(mode="promise_in_bounds")


def signature(case: Case) -> tuple[Any, tuple[tuple[int, ...], ...]]:
    """What a compilation depends on in `case`."""
    leaves, structure = jax.tree.flatten(case)
    return structure, tuple(leaf.shape[:-1] for leaf in leaves)


@functools.lru_cache(maxsize=64)
def _optimizer_shapes(program: Program, structure: Any, shapes: tuple[tuple[int, ...], ...]) -> Any:
    def tile(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((*shape, program.tile), program.dtype)

    case = jax.tree.unflatten(structure, map(tile, shapes))
    return jax.eval_shape(program.optimizer.init, tile(program.objective.waveform.shape), case)
