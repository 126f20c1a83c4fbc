"""One block of cells: the unit of work for a thread, a device, a Dask worker and a checkpoint.

A block's result depends on nothing but its own contents, so it does not matter who computes it, or when.
"""

import dataclasses
import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from spinjax.errors import InputError
from spinjax.solve.guesses import shaken_pulses, starting_pulses
from spinjax.solve.loop import LONGEST_ROUND, Program
from spinjax.solve.machine import local_devices
from spinjax.solve.objective import Case
from spinjax.solve.optimizers import residual_count
from spinjax.solve.race import Outcome, Rules, race_in_pools, select
from spinjax.solve.settings import SINGLE_PRECISION_FLOOR, Settings, Status
from spinjax.solve.signs import with_signs, without_signs
from spinjax.solve.waveform import Waveform, within_bound
from spinjax.sweep.agenda import WarmStarts
from spinjax.sweep.ledger import SKETCH_SCALE, Piece
from spinjax.sweep.referee import CellReferee

# Starts that end this close to the best have found the same minimum.
AGREEMENT = 1.02
_STALL = 1e-4
_POLISH_STALL = 1e-6


@dataclass(frozen=True)
class Plan:
    """What all blocks of a sweep share."""

    key: str
    program: Program
    waveform: Waveform
    settings: Settings
    iterations: int
    analytic: int
    keep_pulses: bool
    platform: str
    device_kind: str | None


class Block(NamedTuple):
    """Cells to solve. Each gets the numbered `starts` if it is `fresh`, and its share of the warm starts."""

    cells: np.ndarray
    case: Case
    to_beat: np.ndarray
    starts: np.ndarray
    fresh: np.ndarray
    warm: WarmStarts


# Per process: the program in use for each sweep. It shrinks when memory runs out, and being one object it
# keeps a user's optimiser, which arrives as a new copy with every Dask task, from being compiled again.
_programs: dict[str, Program] = {}


def solve_block(plan: Plan, block: Block, device: Any = None, stop: threading.Event | None = None) -> Piece:
    """Race all starts of the block's cells, and keep each cell's best."""
    device = device or local_devices(plan.device_kind)[0]
    owner, numbers, params = _lanes(plan, block)
    case = select(block.case, owner)
    while True:
        program = _programs.setdefault(plan.key, plan.program)
        try:
            outcome = _search(plan, program, case, params, owner, numbers, block.to_beat, device, stop)
            best = _best_lanes(outcome.tally.merit, owner)
            final = _finish(plan, program, block.case, select(outcome[:2], best), device)
            break
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            _programs[plan.key] = _halved(program)
    merit = outcome.tally.merit
    agrees = (merit <= AGREEMENT * np.minimum(merit[best], block.to_beat)[owner]) & (numbers >= plan.analytic)
    won = np.flatnonzero(
        ~(final.tally.merit >= block.to_beat * (1 - 1e-6))
        & (np.isfinite(final.tally.merit) | np.isinf(block.to_beat))
    )
    winners = select(block.case, won)
    samples = np.nan_to_num(plan.waveform.samples(final.best[..., won].astype(float), winners.max_rms))
    controls = within_bound(samples * winners.max_amplitude, winners.max_amplitude)
    return Piece(
        cells=block.cells,
        votes=np.bincount(owner, agrees, len(block.cells)).astype(np.int32),
        improved=block.cells[won],
        merit=final.tally.merit[won],
        cost=final.tally.cost[won],
        status=final.tally.status[won].astype(np.int8),
        sketch=np.rint(np.moveaxis(samples, -1, 0) * SKETCH_SCALE).astype(np.int8),
        controls=np.ascontiguousarray(np.moveaxis(controls, -1, 0)[: None if plan.keep_pulses else 0]),
    )


def forget(plan: Plan) -> None:
    _programs.pop(plan.key, None)


def _lanes(plan: Plan, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each lane's cell within the block, its start number (−1 for a warm start) and its parameters."""
    shape, fresh = (plan.waveform.slices, plan.waveform.channels), np.flatnonzero(block.fresh)
    warm, shaken = np.moveaxis(block.warm.sketch, 0, -1) / SKETCH_SCALE, block.warm.shake > 0
    keys = block.cells[block.warm.owner[shaken]], block.warm.shake[shaken]
    warm[..., shaken] = shaken_pulses(warm[..., shaken], plan.settings.seed, *keys)
    pulses = [warm]
    if len(fresh):
        new = starting_pulses(
            select(block.case, fresh),
            plan.program.objective.turn,
            shape,
            block.cells[fresh],
            block.starts,
            seed=plan.settings.seed,
            analytic=plan.analytic,
        )
        pulses.append(new.reshape(*shape, -1))
    owner = np.concatenate([block.warm.owner, fresh.repeat(len(block.starts))])
    numbers = np.concatenate([np.full(len(block.warm.owner), -1), np.tile(block.starts, len(fresh))])
    order = np.argsort(owner, kind="stable")
    return (
        owner[order],
        numbers[order],
        plan.waveform.parameters(np.concatenate(pulses, axis=-1).take(order, axis=-1)),
    )


def _search(
    plan: Plan,
    program: Program,
    case: Case,
    params: np.ndarray,
    owner: np.ndarray,
    numbers: np.ndarray,
    to_beat: np.ndarray,
    device: Any,
    stop: threading.Event | None,
) -> Outcome:
    single = program.dtype == "float32"
    tolerance = max(plan.settings.tolerance, SINGLE_PRECISION_FLOOR * single)
    # With few residuals a start shows its worth sooner.
    steps = min(max(residual_count(case), 4), 8) if program.optimizer.bounded else LONGEST_ROUND
    rules = Rules(plan.iterations, tolerance, _STALL, steps + 1 if program.optimizer.bounded else None)
    # A GPU gains little from dropping lanes early, and pays for every visit to the host.
    first_rounds = [steps] * 4 + [2 * steps] * 4 if plan.platform == "cpu" else [16]
    if not program.optimizer.bounded:
        case = with_signs(case, np.maximum(numbers, 0))
        case = case._replace(signs=jax.tree.map(lambda sign: sign * (numbers >= plan.analytic), case.signs))
    if any(sign.any() for sign in jax.tree.leaves(case.signs)):
        params = race_in_pools(
            program, case, params, rules._replace(iterations=plan.iterations // 16), device
        ).best
    return race_in_pools(
        program,
        without_signs(case),
        params,
        rules,
        device,
        rounds=first_rounds,
        referee_for=lambda lanes: CellReferee(owner[lanes], to_beat, rules.tolerance, stop),
    )


def _best_lanes(merit: np.ndarray, owner: np.ndarray) -> np.ndarray:
    order = np.lexsort([merit, owner])
    return order[np.flatnonzero(np.diff(owner, prepend=-1))]


def _finish(plan: Plan, program: Program, case: Case, found: Any, device: Any) -> Outcome:
    """Each cell's best, scored in float64, and polished there if the precision is mixed."""
    params, tally = found
    if program.dtype == "float64":
        return Outcome(params, tally._replace(status=_settled(tally.status)), None)
    mixed = plan.settings.precision == "mixed"
    exact = dataclasses.replace(_smaller(program, program.lanes // 4), dtype="float64")
    rules = Rules(plan.iterations if mixed else 0, plan.settings.tolerance, _POLISH_STALL)
    outcome = race_in_pools(exact, case, plan.waveform.admissible(params.astype(float)), rules, device)
    if mixed:
        return outcome
    unreached = np.where(tally.status == Status.REACHED, Status.CONVERGED, _settled(tally.status))
    status = np.where(outcome.tally.status == Status.REACHED, Status.REACHED, unreached)
    return outcome._replace(tally=outcome.tally._replace(status=status))


def _settled(status: np.ndarray) -> np.ndarray:
    # A start that was dropped while behind can still hold the best pulse, if the leader then failed.
    return np.where(status == Status.STOPPED, Status.OUT_OF_ITERATIONS, status)


def _halved(program: Program) -> Program:
    if program.lanes == 1:
        raise InputError("the device is out of memory even for one start. Use fewer slices or members.")
    return _smaller(program, program.lanes // 2)


def _smaller(program: Program, lanes: int) -> Program:
    """The program with half the tile, and a pool of about `lanes` in whole tiles."""
    tile = max(program.tile // 2, 1)
    return dataclasses.replace(program, tile=tile, lanes=max(lanes // tile, 1) * tile)
