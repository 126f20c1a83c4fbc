"""The gradient that a search for a long pulse evaluates: in the phases, with nothing about the amplitude."""

import jax
import numpy as np

from benchmarks.ensemble import Ensemble, Objective
from benchmarks.subject import problem_of
from spinjax.model.batch import problems_at
from spinjax.solve.devices import policy_for
from spinjax.solve.loop import CPU_OPTIONS
from spinjax.solve.plan import Solver, padded
from spinjax.solve.settings import Settings


def phase_objective(ensemble: Ensemble) -> Objective:
    problems = problems_at(problem_of(ensemble, phases=True), None)
    solver = Solver.of(lambda: [problems], Settings(method="bfgs"), policy_for(jax.devices()))
    plan = solver.plan([batch := solver.batch(problems)], 1)
    compiled = jax.jit(plan.objective.with_gradient, compiler_options=CPU_OPTIONS)
    fitted, rows = jax.device_put(plan.fitted(batch)), plan.objective.parametrisation.shape[0]

    def evaluate(phases: np.ndarray) -> tuple[float, np.ndarray]:
        evaluation, gradient, _ = compiled(padded(phases[..., None], rows), fitted)
        return np.asarray(evaluation.cost).item(), np.asarray(gradient)[: len(phases), :, 0]

    return evaluate
