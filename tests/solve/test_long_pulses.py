"""BFGS, the shaking of the best start, and factors that are computed once."""

import itertools

import numpy as np
import pytest

import spinjax as sj
from spinjax.model.batch import problems_at
from spinjax.solve.devices import CpuPolicy
from spinjax.solve.levels import coarse_to_fine
from spinjax.solve.solution import Solution
from tests.support import replay
from tests.support.engine import solver_and_batch
from tests.support.paths import EXAMPLES

# 21 slices leave padding.
BAND = sj.Problem(
    sj.Spins(np.linspace(-2, 2, 19), sj.Rotation("x", "90 deg")), 14.0, slices=21, controls="phase"
)


@pytest.mark.parametrize(
    ("name", "changes", "method", "steady"),
    [
        ("fluorine-90", {}, "bfgs", True),
        ("fluorine-180", {}, "bfgs", True),
        ("fluorine-90", {"envelope": [1, 0.5]}, "bfgs", False),
        ("fluorine-90", {"slices": 3000}, "lbfgs", True),
        ("bebop", {}, "lbfgs", False),
    ],
)
def test_what_a_long_pulse_gets(name, changes, method, steady):
    problem = sj.read_problem(EXAMPLES / f"{name}.toml").replace(**changes)
    solver, _ = solver_and_batch(problem, policy=CpuPolicy)
    assert solver.optimizer.name == method
    assert coarse_to_fine(solver, problems_at(problem, None))[-1].plan.objective.steady == steady


@pytest.mark.slow
def test_shaking_loses_nothing_and_the_matrix_carries_over(monkeypatch):
    handed, handed_to = [], Solution.handed_to

    def watched(solution, level):
        following = handed_to(solution, level)
        handed.append((following, {start: matrix.copy() for start, matrix in following.learnt.items()}))
        return following

    monkeypatch.setattr(Solution, "handed_to", watched)
    result = sj.grape(BAND, method="bfgs", starts=12, iterations=900, threads=2)
    assert result.cost == pytest.approx(replay.cost(result.pulse, BAND), abs=1e-12)
    assert handed[-1][0].level.plan.objective.steady
    shaken = [solution for solution, _ in handed if solution.level.shaken]
    assert len(shaken) == 5
    for solution in shaken:
        before = solution.earlier.standing.merit.min()
        assert solution.standing.merit[0] <= before * (1 + 1e-12)
        assert all(
            solution.history(copy)[len(solution.earlier.history(solution.source[0]))] > 2 * before
            for copy in (1, 2)
        )
    for matrix in itertools.chain.from_iterable(learnt.values() for _, learnt in handed):
        assert np.linalg.eigvalsh(matrix[:21, :21]).min() > 0
    # The whole problem has another capacity than the coarse one, so there the matrix begins anew.
    assert [0 in learnt for _, learnt in handed] == [*[True] * 13, False, True]
    assert sj.grape(BAND, method="bfgs", starts=12, iterations=900, threads=1).cost == result.cost
