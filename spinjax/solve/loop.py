"""The one compiled GRAPE loop. It advances chosen lanes of a pool that stays on the device, tile by tile."""

import functools
from typing import Any, Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PyTree

from spinjax.dynamics.fusion import settled
from spinjax.model.batch import Batch
from spinjax.model.values import Numbers, namespace
from spinjax.solve.parametrisation import Slices
from spinjax.solve.plan import Plan
from spinjax.solve.rounds import LONGEST_ROUND, Round
from spinjax.solve.settings import Status
from spinjax.solve.starts import Recipes

Values = TypeVar("Values", Array, np.ndarray)

# XLA's defaults are half-width vectors, loops split between threads that are already busy, and a slower
# code generator for loops that it takes to be small.
CPU_OPTIONS = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,small-while-loop-hoisting",
}


class Standing(NamedTuple, Generic[Values]):
    """Each lane's lowest merit, the cost there, and how far it has come: on the device or on the host."""

    merit: Values
    cost: Values
    iterations: Values
    status: Values


class Lanes(NamedTuple):
    """The state of a tile. `mark` is the loss at the last real progress, `idle` iterations ago.

    A pool of several tiles has lanes on the first axis instead, so that each is cheap to pick out.
    """

    params: Float[Array, "rows channels lanes"]
    best: Float[Array, "rows channels lanes"]
    optimizer: PyTree[Array]
    mark: Float[Array, " lanes"]
    idle: Int[Array, " lanes"]
    standing: Standing[Array]


Trace = Float[Array, "steps lanes"] | None


def advance(plan: Plan, pool: Lanes, batch: Batch, round: Round, budget: Array) -> tuple[Lanes, Any]:
    """The new pool, and for a recorded plan the trace of its one round.

    Any other runs rounds for about `budget` steps of lanes, and returns what has changed in `round`.
    """
    if plan.record:
        return _one_round(plan, pool, batch, round)

    def unfinished(carried: tuple[Lanes, Round, Array]) -> Array:
        return (carried[1].running > 0) & (carried[2] > 0)

    def run_round(carried: tuple[Lanes, Round, Array]) -> tuple[Lanes, Round, Array]:
        pool, round, left = carried
        pool, left = _one_round(plan, pool, batch, round)[0], left - round.steps * (round.running + plan.tile)
        return pool, round.following(pool.standing.merit, _running(pool)), left

    pool, round, _ = lax.while_loop(unfinished, run_round, (pool, round, budget))
    return pool, {name: getattr(round, name) for name in ("number", "live", "chosen", "running", "before")}


def _one_round(plan: Plan, pool: Lanes, batch: Batch, round: Round) -> tuple[Lanes, Trace]:
    """The new pool and, if it is recorded, each step's cost (NaN for none)."""
    if plan.lanes == plan.tile:
        status = jnp.where(round.live | ~_running(pool), pool.standing.status, Status.STOPPED.value)
        return _iterate(plan, pool._replace(standing=pool.standing._replace(status=status)), batch, round)

    def run_tile(index: Array, carried: tuple[Lanes, Trace]) -> tuple[Lanes, Trace]:
        rows = lax.dynamic_slice_in_dim(round.chosen, index * plan.tile, plan.tile)
        lanes = jax.tree.map(lambda a: a.at[rows].get(mode="promise_in_bounds"), carried[0])
        lanes = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), lanes)
        some = jax.tree.map(lambda a: jnp.take(a, rows, axis=-1, mode="clip") if a.ndim else a, batch)
        # A tile is filled up with copies of its last lane, and they write the same values.
        return jax.tree.map(
            lambda array, new: array.at[rows].set(jnp.moveaxis(new, -1, 0), mode="promise_in_bounds"),
            carried,
            _iterate(plan, lanes, some, round),
        )

    trace = jnp.full((plan.lanes, LONGEST_ROUND), jnp.nan, plan.dtype) if plan.record else None
    pool, trace = lax.fori_loop(0, -(-round.running // plan.tile), run_tile, (pool, trace))
    return pool, None if trace is None else trace.T


def begin(plan: Plan, batch: Batch, recipes: Recipes) -> Lanes:
    """A pool of the starts that these recipes make."""
    params = cast(Slices, plan.objective.parametrisation).parameters(recipes.pulses(), batch=batch)
    return new_pool(plan, argument_types(plan, batch)[0], params)


compiled_advance = jax.jit(advance, static_argnums=0, donate_argnums=1, compiler_options=CPU_OPTIONS)
compiled_begin = jax.jit(begin, static_argnums=0, compiler_options=CPU_OPTIONS)


@functools.partial(jax.jit, static_argnums=0, inline=True)
def _first_state(plan: Plan, params: Array, batch: Batch) -> Any:
    return plan.optimizer.init(plan.objective, params, batch)


def argument_types(plan: Plan, batch: Batch) -> tuple[Lanes, Batch, Round, Any]:
    """The shapes and types that `advance` takes for a fitted batch."""

    def typed(*shape: int, dtype: str = plan.dtype) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, dtype)

    def in_pool(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return leaf if plan.lanes == plan.tile else typed(plan.lanes, *leaf.shape[:-1], dtype=leaf.dtype)

    params, real = typed(*plan.objective.parametrisation.shape, plan.tile), typed(plan.tile)
    whole, state = typed(plan.tile, dtype="int32"), _first_state.eval_shape(plan, params, batch)
    tile = (params, params, state, real, whole, Standing._make((real, real, whole, whole)))
    rules = dict.fromkeys(Round._fields[Round._fields.index("trial") :], 0)
    round = Round.first(plan.lanes, plan.dtype, np.zeros(1, int), np.zeros(1), **rules)
    others = jax.tree.map(lambda array: typed(*array.shape, dtype=array.dtype), (batch, round, np.int64(0)))
    return jax.tree.map(in_pool, Lanes._make(tile)), *others


def recipe_types(plan: Plan) -> Recipes:
    shape, none = (
        (plan.made_slices, cast(Slices, plan.objective.parametrisation).channels, plan.lanes),
        np.zeros(plan.lanes),
    )
    blank = Recipes.warm(0, np.zeros(shape, np.int8), none, none)
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), blank)


def new_pool(plan: Plan, types: Lanes, params: Numbers) -> Lanes:
    """Lanes that have not begun, for parameters with starts on the last axis."""
    xp, (rows, _) = namespace(params), plan.objective.parametrisation.shape
    pool = jax.tree.map(lambda leaf: xp.zeros(leaf.shape, leaf.dtype), types)
    params = xp.pad(
        params.astype(plan.dtype), [(0, rows - len(params)), (0, 0), (0, plan.lanes - params.shape[-1])]
    )
    worst, whole = pool.mark + np.inf, pool.idle
    return pool._replace(
        params=params if plan.lanes == plan.tile else xp.moveaxis(params, -1, 0),
        mark=worst,
        standing=Standing(worst.copy(), worst.copy(), whole - 1, whole + Status.PENDING.value),
    )


def lanes_last(plan: Plan, array: np.ndarray) -> np.ndarray:
    return array if plan.lanes == plan.tile else np.moveaxis(array, 0, -1)


def _running(lanes: Lanes) -> Bool[Array, " lanes"]:
    return jnp.equal(lanes.standing.status, Status.PENDING.value)


def _iterate(plan: Plan, lanes: Lanes, batch: Batch, round: Round) -> tuple[Lanes, Trace]:
    steps = round.steps

    def unfinished(carried: tuple[Array, Lanes, Trace]) -> Array:
        return (carried[0] < steps) & _running(carried[1]).any()

    def step(carried: tuple[Array, Lanes, Trace]) -> tuple[Array, Lanes, Trace]:
        taken, lanes, trace = carried
        lanes, cost = _step(plan, lanes, batch, round)
        return taken + 1, lanes, None if trace is None else trace.at[taken].set(cost)

    def first_state() -> Any:
        state = _first_state(plan, lanes.params, batch)
        return state._replace(learnt=lanes.optimizer.learnt) if plan.optimizer.learns else state

    state = lax.cond(round.number == 0, first_state, lambda: lanes.optimizer)
    trace = jnp.full((LONGEST_ROUND, plan.tile), jnp.nan, plan.dtype) if plan.record else None
    return lax.while_loop(unfinished, step, (jnp.int32(0), lanes._replace(optimizer=state), trace))[1:]


def _step(plan: Plan, lanes: Lanes, batch: Batch, round: Round) -> tuple[Lanes, Array]:
    """One iteration. A lane that has ended keeps its result, however long its tile runs on."""
    now, params, state = plan.optimizer.step(plan.objective, lanes.params, lanes.optimizer, batch)
    before, running = lanes.standing, _running(lanes)
    better = settled(running & ((now.merit < before.merit) | (before.iterations < 0)))
    progress = jnp.isinf(lanes.mark) | (now.loss < lanes.mark - round.stall * jnp.abs(lanes.mark))
    idle, iterations = jnp.where(progress, 0, lanes.idle + 1), running + before.iterations
    endings = [
        (~jnp.isfinite(now.merit), Status.NON_FINITE),
        (now.merit <= round.tolerance, Status.REACHED),
        (idle >= round.patience, Status.CONVERGED),
        (iterations >= round.iterations, Status.OUT_OF_ITERATIONS),
    ]
    status = before.status
    for condition, ending in reversed(endings):
        status = jnp.where(running & condition, ending.value, status)
    merit, cost = jnp.where(better, now.merit, before.merit), jnp.where(better, now.cost, before.cost)
    return Lanes(
        params=params,
        best=jnp.where(better, lanes.params, lanes.best),
        optimizer=state,
        mark=jnp.where(progress, now.loss, lanes.mark),
        idle=idle,
        standing=Standing(merit=merit, cost=cost, iterations=iterations, status=status),
    ), jnp.where(running, now.cost, jnp.nan)
