"""One design: run the heats of its schedule, and report the winner."""

from typing import Any, NamedTuple

import jax
import numpy as np

from spinjax.errors import InputError
from spinjax.model.cost import penalty_terms, turn_of
from spinjax.model.problem import Problem
from spinjax.model.pulse import Pulse
from spinjax.model.response import exact_cost
from spinjax.progress import reporting
from spinjax.solve.given import fitted_guess, slice_shares
from spinjax.solve.guesses import PERTURBATION, random_pulses, resampled, starting_pulses
from spinjax.solve.objective import UserLoss
from spinjax.solve.race import Rules, select
from spinjax.solve.result import Interrupted, Result
from spinjax.solve.schedule import Heat, schedule
from spinjax.solve.settings import (
    SINGLE_PRECISION_FLOOR,
    Settings,
    Status,
    as_time_limit,
    warn_if_beyond_precision,
)
from spinjax.solve.signs import with_signs
from spinjax.solve.stage import Runner, Stage, work_of
from spinjax.solve.task import Task, as_batch, case_of, checked, settings_record, total_angle
from spinjax.solve.waveform import Waveform, within_bound

# A guess's own descendant wins unless a perturbed copy does better by this factor.
_CLEARLY_BETTER = 0.999


class _Leaders(NamedTuple):
    """The starts still in the race, best first, and the stage that ranked them."""

    stage: Stage
    numbers: np.ndarray
    params: np.ndarray
    tally: Any
    history: np.ndarray


def design(
    problem: Problem,
    settings: Settings,
    *,
    guess: Any = None,
    optimizer: Any = None,
    loss: UserLoss | None = None,
    time_limit: float | None = None,
    device: str | None = None,
    progress: bool = False,
) -> Result:
    """`grape`, with its settings gathered."""
    problem, seconds = checked(problem), as_time_limit(time_limit)
    warn_if_beyond_precision(settings)
    guess = None if guess is None else fitted_guess(guess, problem)
    if loss is not None:
        _check_loss(loss, problem)
    with reporting(progress) as report:
        runner = Runner(device, seconds, report)
        contest = _Contest(problem, settings, guess, optimizer, loss, runner)
        result = contest.result(contest.run())
    if runner.interrupted:
        raise Interrupted(result)
    return result


class _Contest:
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

    def run(self) -> _Leaders:
        works = [
            heat.entrants
            * (heat.iterations + 1)
            * work_of(case_of(as_batch(heat.problem)), heat.problem.slices)
            for heat in self.heats
        ]
        marks = np.cumsum([0, *works]) / sum(works)
        leaders: Any = None
        for number, heat in enumerate(self.heats):
            try:
                stage = self._stage(heat)
                arrived = leaders and leaders.tally.status[0] == Status.REACHED
                if not (
                    arrived
                    and stage.problem is leaders.stage.problem
                    and stage.program.dtype == leaders.stage.program.dtype
                ):
                    leaders = self._run_heat(heat, stage, leaders, marks[number], marks[number + 1])
            except KeyboardInterrupt:
                if leaders is None:
                    raise
                self.runner.interrupt()
            if self.runner.stopped:
                break
        return leaders

    def _stage(self, heat: Heat) -> Stage:
        waveform = Waveform.of(
            heat.problem, bounded=self.optimizer.bounded, shares=self.guess and slice_shares(self.guess)
        )
        single = self.settings.precision == "single" or (self.settings.precision == "mixed" and heat.rough)
        # Heats on one problem share a program, sized for the first of them.
        starts = next(other.entrants for other in self.heats if other.problem is heat.problem)
        task = Task.using(self.optimizer, [as_batch(heat.problem)])
        dtype = "float32" if single else "float64"
        return Stage.of(
            heat.problem, task, waveform, self.runner.devices[0], starts, dtype=dtype, loss=self.loss
        )

    def _run_heat(
        self, heat: Heat, stage: Stage, leaders: _Leaders | None, begin: float, end: float
    ) -> _Leaders:
        waveform, count = _waveform(stage), heat.entrants
        if leaders is None:
            numbers, history = np.arange(count), np.zeros((0, count))
            params = waveform.parameters(self._first_pulses(stage, numbers))
        else:
            numbers, history, params = (
                leaders.numbers[:count],
                leaders.history[:, :count],
                leaders.params[..., :count],
            )
            if _waveform(leaders.stage) == waveform:
                params = waveform.admissible(params)
            else:
                params = waveform.parameters(resampled(_samples(leaders.stage, params), waveform.slices))
        cases = with_signs(stage.cases(count), numbers, thinned=True) if heat.signed else stage.cases(count)
        floor = SINGLE_PRECISION_FLOOR * (self.settings.precision == "mixed" and heat.rough)
        # A user's term may be negative, so no value of the sum says that the work is done.
        tolerance = -np.inf if self.loss else max(self.settings.tolerance, floor)
        label = f"racing {count} on {heat.problem.members:,} members × {heat.problem.slices:,} slices"
        outcome = self.runner.run(
            stage,
            cases,
            params,
            Rules(heat.iterations, tolerance, heat.stall),
            (begin, end, label),
            one_winner=True,
            until=end,
        )
        merit = np.nan_to_num(outcome.tally.merit, nan=np.inf, posinf=np.inf)
        if self.guess is not None:
            merit = np.where(
                numbers == 0, merit - (1 - _CLEARLY_BETTER) * np.abs(np.nan_to_num(merit)), merit
            )
        # Of those that reach the target, the guess and the closed forms come first: they are the tidiest.
        order = np.lexsort([numbers, np.where(outcome.tally.status == Status.REACHED, -np.inf, merit)])
        # Each heat begins by scoring the pulse that the one before ended on.
        history = np.concatenate([history, outcome.history[int(leaders is not None) :]])  # type: ignore[index]
        return _Leaders(stage, *select((numbers, outcome.best, outcome.tally, history), order))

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

    def result(self, leaders: _Leaders) -> Result:
        problem, stage, tally = self.problem, leaders.stage, leaders.tally
        params = _waveform(stage).admissible(leaders.params[..., :1])
        samples = np.nan_to_num(_samples(stage, params))
        if stage.problem.slices != problem.slices:
            whole = Waveform.of(problem, bounded=True)
            samples = whole.samples(whole.parameters(resampled(samples, problem.slices)), stage.case.max_rms)
        pulse = pulse_of(
            samples,
            problem.duration / problem.slices if self.guess is None else self.guess.durations,
            problem,
        )
        scored = stage.problem is problem and stage.program.dtype == "float64" and np.isfinite(tally.cost[0])
        cost = float(tally.cost[0]) if scored else exact_cost(pulse, problem)
        penalties = self._penalties(pulse)
        if self.guess is not None:
            before = exact_cost(self.guess, problem), self._penalties(self.guess)
            solved = before[0] <= self.settings.tolerance and not penalties
            if (
                self.settings.iterations == 0
                or solved
                or before[0] + sum(before[1].values()) <= cost + sum(penalties.values())
            ):
                pulse, (cost, penalties) = self.guess, before
        history = leaders.history[:, 0][~np.isnan(leaders.history[:, 0])]
        return Result(
            pulse=pulse,
            cost=cost,
            status=self._status(Status(tally.status[0]), cost, finished=stage.problem is problem).word,
            problem=problem,
            history=history,
            iterations=max(len(history) - 1, 0),
            starts=self.heats[0].entrants,
            evaluations=self.runner.evaluations,
            settings=settings_record(self.settings, self.optimizer),
            seconds=self.runner.elapsed,
            penalties=penalties,
        )

    def _status(self, ending: Status, cost: float, *, finished: bool) -> Status:
        if ending == Status.NON_FINITE:
            return ending
        if cost <= self.settings.tolerance:
            return Status.REACHED
        if not finished or self.runner.interrupted:
            return Status.STOPPED
        # What float32 took for the target can lie just above it.
        return Status.CONVERGED if ending == Status.REACHED else ending

    def _penalties(self, pulse: Pulse) -> dict[str, float]:
        with jax.enable_x64():
            terms = dict(penalty_terms(pulse, self.problem)) if self.problem.penalties.weights else {}
            if self.loss is not None:
                terms["loss"] = self.loss(jax.device_put(pulse))
            return {name: float(value) for name, value in terms.items()}


def pulse_of(samples: np.ndarray, durations: Any, problem: Problem) -> Pulse:
    """The pulse in the problem's units, from one lane of samples in units of the bound."""
    fields = within_bound(samples * problem.max_amplitude, problem.max_amplitude)[..., 0].T
    return Pulse(durations, *fields, handedness=problem.handedness, time_unit=problem.time_unit)


def _waveform(stage: Stage) -> Any:
    return stage.program.objective.waveform


def _samples(stage: Stage, params: np.ndarray) -> np.ndarray:
    return _waveform(stage).samples(params, stage.case.max_rms)


def _check_loss(loss: UserLoss, problem: Problem) -> None:
    if not callable(loss):
        raise InputError(f"loss must be a function from a Pulse to a number, got {type(loss).__name__}.")
    with jax.enable_x64():
        value = jax.eval_shape(loss, Pulse(1.0, np.zeros(problem.slices)))
    if getattr(value, "shape", None) != ():
        raise InputError(f"loss must return one number, got {value}. Sum or average its terms.")
