"""One problem made ready for the loop, and the runner that races its starts on all cores."""

import concurrent.futures as futures
import threading
import time
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spinjax.dynamics.slice import rounded_bound
from spinjax.model.cost import turn_of
from spinjax.model.problem import Problem
from spinjax.progress import Report
from spinjax.solve.loop import LONGEST_ROUND, Program, Tally
from spinjax.solve.machine import device_memory, local_devices, require_memory, usable_cores
from spinjax.solve.objective import Case, Objective, UserLoss
from spinjax.solve.race import Outcome, Rules, race, select
from spinjax.solve.settings import Status
from spinjax.solve.task import Task, as_batch, propagated_members, total_angle
from spinjax.solve.tiles import lane_bytes, tile_size
from spinjax.solve.waveform import Parametrisation

# The optimiser's own work per slice, in members.
_OVERHEAD = 40
# Spin-slices between two looks at the clock: a fraction of a second.
_WORK_PER_ROUND = 5e7
_SMALL_POOL = 256


@dataclass(frozen=True)
class Stage:
    """A problem's numbers, in one lane, and the program that optimises starts on it."""

    problem: Problem
    case: Case
    program: Program

    @classmethod
    def of(
        cls,
        problem: Problem,
        task: Task,
        waveform: Parametrisation,
        device: Any,
        starts: int,
        *,
        dtype: str = "float64",
        loss: UserLoss | None = None,
    ) -> "Stage":
        case, optimizer = task.case(as_batch(problem)), task.optimizer
        size = lane_bytes(case, optimizer, waveform.shape)
        require_memory(
            size, f"{optimizer.method} on this problem", "Use fewer slices or members, or 'lbfgs'."
        )
        tile = tile_size(case, optimizer, waveform.shape, device.platform, device_memory(device))
        if device.platform != "cpu":
            tile = lanes = min(tile, 1 << (starts - 1).bit_length())
        elif optimizer.bounded:
            tile = min(tile, 64)
            lanes = max(tile, _SMALL_POOL // 2) if size < 2**18 else tile
        else:
            tile = lanes = min(tile, 16) if starts >= 8 else 1
        # For small problems the device picks the polynomial, so that no duration or offset recompiles.
        fixed = propagated_members(case) > 16 and waveform.slice_share is not None
        bound = rounded_bound(total_angle(case).max() * (waveform.slice_share or 1)) if fixed else None
        objective = Objective(waveform, turn_of(None, problem), bound, loss)
        return cls(problem, case, Program(objective, optimizer, tile, lanes, record=True, dtype=dtype))

    def cases(self, count: int) -> Case:
        return jax.tree.map(lambda array: np.broadcast_to(array, (*array.shape[:-1], count)), self.case)

    @property
    def work(self) -> int:
        return work_of(self.case, self.program.objective.waveform.shape[0])


def work_of(case: Case, slices: int) -> int:
    """The cost of one evaluation, in spin-slices."""
    return (propagated_members(case) + _OVERHEAD) * slices


class Runner:
    """Races starts on threads. It stops them at a deadline or on Ctrl-C, and keeps what they have found."""

    def __init__(self, device: str | None, time_limit: float, report: Report) -> None:
        self.devices, self.evaluations, self.interrupted = local_devices(device), 0, False
        self._report, self._time_limit, self._started = report, time_limit, time.monotonic()
        self._stop = threading.Event()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def stopped(self) -> bool:
        return self._stop.is_set() or self.elapsed >= self._time_limit

    def interrupt(self) -> None:
        self.interrupted = True
        self._stop.set()

    def run(
        self,
        stage: Stage,
        cases: Case,
        params: np.ndarray,
        rules: Rules,
        span: tuple[float, float, str],
        *,
        one_winner: bool = False,
        until: float = 1.0,
    ) -> Outcome:
        """Race every lane, for no longer than the share `until` of the time limit.

        `span` is the stretch of the progress bar that this fills, and its label. With `one_winner`, a pool
        ends as soon as one of its lanes reaches the tolerance.
        """
        program, count = stage.program, params.shape[-1]
        pools = [
            np.arange(start, min(start + program.lanes, count)) for start in range(0, count, program.lanes)
        ]
        steps = int(np.clip(_WORK_PER_ROUND // (stage.work * program.lanes), 1, LONGEST_ROUND))
        done, lowest = np.zeros(len(pools)), np.full(len(pools), np.inf)

        def run_pool(number: int) -> Outcome | None:
            def referee(tally: Tally, taken: int) -> bool:
                done[number], lowest[number] = (
                    min(taken / (rules.iterations + 1), 1),
                    np.fmin.reduce(tally.cost),
                )
                return not late() and not (one_winner and (tally.status == Status.REACHED).any())

            if number and late():
                return None
            lanes, device = pools[number], self.devices[number % len(self.devices)]
            rounds = [steps] * (rules.iterations // steps + 1)
            outcome = race(
                program,
                select(cases, lanes),
                params[..., lanes],
                rules,
                rounds=rounds,
                referee=referee,
                device=device,
            )
            done[number] = 1
            return outcome

        def late() -> bool:
            return self.stopped or self.elapsed >= until * self._time_limit

        with futures.ThreadPoolExecutor(max(usable_cores(), len(self.devices))) as threads:
            jobs = [threads.submit(run_pool, number) for number in range(len(pools))]
            while not all(job.done() for job in jobs):
                try:
                    futures.wait(jobs, timeout=0.2)
                    if np.isfinite(lowest.min()):
                        share = max(
                            span[0] + (span[1] - span[0]) * done.mean(), self.elapsed / self._time_limit
                        )
                        self._report(min(share, 1), f"{span[2]}, C = {lowest.min():.3e}")
                except KeyboardInterrupt:
                    self.interrupt()
        outcome = _joined([job.result() for job in jobs], pools, params)
        self.evaluations += int((outcome.tally.iterations + 1).sum())
        return outcome


def _joined(outcomes: list[Any], pools: list[np.ndarray], params: np.ndarray) -> Outcome:
    """One outcome for all lanes. Those that never ran keep their start, and rank last."""
    count = params.shape[-1]
    tally = Tally(
        np.full(count, np.inf), np.full(count, np.inf), np.full(count, -1), np.full(count, Status.STOPPED)
    )
    longest = max(len(outcome.history) for outcome in outcomes if outcome)
    whole = Outcome(params.astype(float), tally, np.full((longest, count), np.nan))
    for outcome, lanes in zip(outcomes, pools, strict=True):
        for total, part in zip(jax.tree.leaves(whole), jax.tree.leaves(outcome), strict=False):
            total[(*map(slice, part.shape[:-1]), lanes)] = part
    return whole
