"""Races a stage's starts on all cores, while the main thread reports progress and listens for Ctrl-C."""

import concurrent.futures as futures
import threading
import time
from typing import Any

import jax
import numpy as np

from spinjax.progress import Report
from spinjax.solve.loop import LONGEST_ROUND, Tally
from spinjax.solve.machine import local_devices, usable_cores
from spinjax.solve.objective import Case
from spinjax.solve.race import Outcome, Rules, pools_of, race, select
from spinjax.solve.settings import Status
from spinjax.solve.stage import Stage

# Spin-slices between two looks at the clock: a fraction of a second.
_WORK_PER_ROUND = 5e7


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

        `span` is the stretch of the progress bar that this fills, and its label. With `one_winner`, the first
        pool to hold a lane that reaches the tolerance ends there, and later pools do not count.
        """
        program, count = stage.program, params.shape[-1]
        pools = [np.arange(count)[lanes] for lanes in pools_of(program, count)]
        steps = int(np.clip(_WORK_PER_ROUND // (stage.work * program.lanes), 1, LONGEST_ROUND))
        done, lowest = np.zeros(len(pools)), np.full(len(pools), np.inf)

        won = np.zeros(len(pools), bool)

        def run_pool(number: int) -> Outcome | None:
            def referee(tally: Tally, taken: int) -> bool:
                done[number], lowest[number] = (
                    min(taken / (rules.iterations + 1), 1),
                    np.fmin.reduce(tally.cost),
                )
                won[number] = one_winner and (tally.status == Status.REACHED).any()
                return not late() and not won[: number + 1].any()

            if number and (late() or won[:number].any()):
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
        outcomes = [job.result() for job in jobs]
        outcome = _joined(outcomes[: won.argmax() + 1] if won.any() else outcomes, pools, params)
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
    for outcome, lanes in zip(outcomes, pools, strict=False):
        for total, part in zip(jax.tree.leaves(whole), jax.tree.leaves(outcome), strict=False):
            total[(*map(slice, part.shape[:-1]), lanes)] = part
    return whole
