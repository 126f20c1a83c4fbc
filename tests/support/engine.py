"""Ways into the engine, for the tests of its parts."""

import contextlib
import dataclasses
import functools
from collections import deque

import jax
import numpy as np
import pytest

import spinjax as sj
from spinjax.model.batch import problems_at, select
from spinjax.solve.devices import policy_for
from spinjax.solve.executors import Deadline, Threads
from spinjax.solve.levels import Level, Stopping
from spinjax.solve.multistart import run
from spinjax.solve.plan import Solver, padded
from spinjax.solve.settings import Settings
from spinjax.solve.solution import Solution
from spinjax.solve.starts import Starts


def solver_and_batch(problem, method="auto", loss=None, policy=None, timed=False):
    problems = problems_at(problem, None)
    solver = Solver.of(
        lambda: [problems],
        Settings(method=method),
        policy(2**33) if policy else policy_for(jax.devices()),
        loss=loss,
        timed=timed,
    )
    return solver, solver.batch(problems)


def solved(problem, params, iterations):
    """The solution from these starts, each as a problem of its own."""
    solver, batch = solver_and_batch(problem)
    numbers = np.arange(params.shape[-1])
    level = Level(
        solver.plan([batch], len(numbers)), select(batch, 0 * numbers), 1, Stopping(iterations, 1e-6, 1e-13)
    )
    solution = Solution.of(level, Starts(params, numbers, numbers))
    with Threads(None, None, Deadline()) as executor:
        deque(run(solution, executor), 0)
    return solution


@contextlib.contextmanager
def compilations():
    """The names of the programs that any thread compiles, or loads from the cache on disk."""
    names = []

    def note(event, _seconds, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


class Probe:
    """The solver's own objective at random parameters in `lanes` lanes, padded as the loop pads it."""

    def __init__(self, problem, method, *, lanes=1, timed=False, loss=None, policy=None):
        solver, batch = solver_and_batch(problem, method, loss, policy, timed)
        self.problem, self.slices = problem, dataclasses.replace(solver.slices, timed=timed)
        self.batch = batch._replace(time_price=np.full(1, 0.3)) if timed else batch
        plan = solver.plan([self.batch], 1, parametrisation=self.slices)
        self.plan = dataclasses.replace(plan, tile=lanes, lanes=lanes)
        rng = np.random.default_rng(0)
        pulses = rng.uniform(-0.6, 0.6, (problem.slices, problem.channels, lanes))
        self.params = self.slices.parameters(pulses, np.full(lanes, 0.7) if timed else None, batch=self.batch)
        self.direction = rng.normal(size=self.params.shape)

    def pulse(self, params):
        """That of the last lane."""
        last = params[..., -1:]
        duration = np.ravel(self.problem.duration * self.slices.time_share(last))[0]
        samples = self.slices.samples(last, self.batch)[..., 0] * self.problem.max_amplitude
        return sj.Pulse(duration / self.problem.slices, *samples.T)

    def evaluate(self, name, params):
        objective = self.plan.objective
        with jax.enable_x64():
            arguments = padded(params, objective.parametrisation.shape[0]), self.plan.fitted(self.batch)
            return jax.tree.map(np.asarray, _evaluate(objective, name, *arguments))

    def slope(self, function, step=1e-6):
        """The derivative along `direction`, by central differences."""
        shift = step * self.direction
        return (function(self.params + shift) - function(self.params - shift)) / (2 * step)

    def along(self, derivative):
        """The same from a gradient or a Jacobian, which must ignore the padding."""
        assert not derivative[len(self.params) :].any()
        return np.einsum("sc...l,scl->...l", derivative[: len(self.params)], self.direction)

    def assert_matches(self, merit, smooth=None):
        """The merit is `merit(pulse)`, and the optimiser gets the derivative of `smooth(pulse)`."""
        if self.plan.optimizer.least_squares:
            evaluation, residual, jacobian = self.evaluate("with_jacobian", self.params)
            slope = 2 * (residual * self.along(jacobian)).sum(axis=0)
        else:
            evaluation, gradient, _ = self.evaluate("with_gradient", self.params)
            slope = self.along(gradient)
        smooth = smooth or merit
        assert evaluation.merit[-1] == pytest.approx(merit(self.pulse(self.params)), abs=1e-12)
        assert evaluation.loss[-1] == pytest.approx(smooth(self.pulse(self.params)), abs=1e-12)
        assert slope[-1] == pytest.approx(self.slope(lambda params: smooth(self.pulse(params))), rel=1e-6)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluate(objective, name, params, batch):
    return getattr(objective, name)(params, batch)
