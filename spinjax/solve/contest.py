"""Runs the heats of a design, handing the best starts of each to the next."""

from typing import Any, NamedTuple

import numpy as np

from spinjax.model.cost import turn_of
from spinjax.model.problem import Problem
from spinjax.model.pulse import Pulse
from spinjax.solve.given import slice_shares
from spinjax.solve.guesses import PERTURBATION, random_pulses, resampled, starting_pulses
from spinjax.solve.loop import Tally
from spinjax.solve.objective import UserLoss
from spinjax.solve.race import Rules, select
from spinjax.solve.runner import Runner
from spinjax.solve.schedule import Heat, schedule, work_on
from spinjax.solve.settings import SINGLE_PRECISION_FLOOR, Settings, Status
from spinjax.solve.signs import with_signs
from spinjax.solve.stage import Stage
from spinjax.solve.task import Task, as_batch, total_angle
from spinjax.solve.waveform import Waveform

# A guess's own descendant wins unless a perturbed copy does better by this share.
_CLEAR_LEAD = 1e-3


class Leaders(NamedTuple):
    """The starts still in the race, best first, and the stage that ranked them."""

    stage: Stage
    numbers: np.ndarray
    params: np.ndarray
    tally: Tally
    history: np.ndarray

    def parameters_for(self, waveform: Waveform, count: int) -> np.ndarray:
        """The first `count`, as parameters of a waveform that may have more slices."""
        own, params = self.stage.waveform, self.params[..., :count]
        if own == waveform:
            return waveform.admissible(params)
        return waveform.parameters(resampled(own.samples(params, self.stage.case.max_rms), waveform.slices))


class Contest:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        guess: Pulse | None,
        custom: Any,
        loss: UserLoss | None,
        runner: Runner,
    ) -> None:
        self.problem, self.settings, self.guess, self.loss, self.runner = (
            problem,
            settings,
            guess,
            loss,
            runner,
        )
        self.optimizer = Task.of(
            lambda: [as_batch(problem)], settings, custom, has_loss=loss is not None
        ).optimizer
        self.heats = schedule(
            problem, self.optimizer, settings, guessed=guess is not None, keep_slices=loss is not None
        )

    def run(self) -> Leaders:
        works = [heat.entrants * (heat.iterations + 1) * work_on(heat.problem) for heat in self.heats]
        marks = np.cumsum([0, *works]) / sum(works)
        leaders: Any = None
        unspent = 0
        for number, heat in enumerate(self.heats):
            if leaders and leaders.tally.status[0] == Status.REACHED:
                # Only the whole problem, in the final precision, can confirm that.
                if leaders.stage.problem is self.problem and leaders.stage.program.dtype == self._dtype(
                    self.heats[-1]
                ):
                    break
                if heat is not self.heats[-1]:
                    unspent += heat.iterations
                    continue
            try:
                leaders = self._run_heat(
                    heat, heat.iterations + unspent, leaders, marks[number], marks[number + 1]
                )
            except KeyboardInterrupt:
                if leaders is None:
                    raise
                self.runner.interrupt()
            if self.runner.stopped:
                break
        return leaders

    def waveform(self, problem: Problem) -> Waveform:
        return Waveform.of(
            problem, bounded=self.optimizer.bounded, shares=self.guess and slice_shares(self.guess)
        )

    def _dtype(self, heat: Heat) -> str:
        precision = self.settings.precision
        return "float32" if precision == "single" or (precision == "mixed" and heat.rough) else "float64"

    def _run_heat(
        self, heat: Heat, iterations: int, leaders: Leaders | None, begin: float, end: float
    ) -> Leaders:
        waveform, count = self.waveform(heat.problem), heat.entrants
        # Heats on one problem share a program, sized for the first of them.
        most = next(other.entrants for other in self.heats if other.problem is heat.problem)
        task = Task.using(self.optimizer, [as_batch(heat.problem)])
        stage = Stage.of(
            heat.problem,
            task,
            waveform,
            self.runner.devices[0],
            most,
            dtype=self._dtype(heat),
            loss=self.loss,
        )
        if leaders is None:
            numbers, history = np.arange(count), np.zeros((0, count))
            params = waveform.parameters(self._first_pulses(stage, numbers))
        else:
            numbers, history = leaders.numbers[:count], leaders.history[:, :count]
            params = leaders.parameters_for(waveform, count)
        cases = with_signs(stage.cases(count), numbers, thinned=True) if heat.signed else stage.cases(count)
        floor = SINGLE_PRECISION_FLOOR * (self.settings.precision == "mixed" and heat.rough)
        # A user's term may be negative, so no value of the sum says that the work is done.
        tolerance = -np.inf if self.loss else max(self.settings.tolerance, floor)
        label = f"racing {count} on {heat.problem.members:,} members × {heat.problem.slices:,} slices"
        best, tally, trace = self.runner.run(
            stage,
            cases,
            params,
            Rules(iterations, tolerance, heat.stall),
            (begin, end, label),
            one_winner=True,
            until=end,
        )
        # Each heat begins by scoring the pulse that the one before ended on.
        history = np.concatenate([history, np.asarray(trace)[int(leaders is not None) :]])
        return Leaders(stage, *select((numbers, best, tally, history), self._ranking(numbers, tally)))

    def _ranking(self, numbers: np.ndarray, tally: Tally) -> np.ndarray:
        merit = np.nan_to_num(tally.merit, nan=np.finfo(float).max)
        if self.guess is not None:
            merit = merit - _CLEAR_LEAD * np.abs(merit) * (numbers == 0)
        # Of those that reach the target, the guess and the closed forms come first: they are the tidiest.
        return np.lexsort([numbers, np.where(tally.status == Status.REACHED, -np.inf, merit)])

    def _first_pulses(self, stage: Stage, numbers: np.ndarray) -> np.ndarray:
        shape, seed, cell = (
            (stage.problem.slices, stage.problem.channels),
            self.settings.seed,
            np.zeros(1, int),
        )
        if self.guess is None:
            analytic = self.settings.analytic_guesses * min((len(numbers) + 3) // 4, 12)
            turn = turn_of(None, self.problem)
            return starting_pulses(stage.case, turn, shape, cell, numbers, seed=seed, analytic=analytic)[
                :, :, 0
            ]
        given = (
            np.stack([self.guess.x, self.guess.y], axis=1)[:, : shape[1], None] / self.problem.max_amplitude
        )
        shakes = random_pulses(seed, cell, numbers, shape, total_angle(stage.case))[:, :, 0]
        return given + PERTURBATION * shakes * (numbers > 0)
