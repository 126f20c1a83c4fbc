"""At one amplitude, the slices' factors are computed once. Nothing else may change."""

import jax
import numpy as np
import pytest

import spinjax as sj
from spinjax.dynamics import steady
from spinjax.dynamics.propagator import Field
from spinjax.solve.devices import CpuPolicy
from tests.support import replay
from tests.support.engine import Probe

SLICES = 9
SPINS = sj.Spins([-7.0, 0.3, 2.0], sj.Rotation("x", 1.0), b1=[0.9, 1.1])
PHASE = sj.Problem(SPINS, 6.0, slices=SLICES, controls="phase")
ANGLES = np.random.default_rng(0).uniform(-3, 3, SLICES)
STEADY = np.stack([np.full(SLICES, 6.0 / SLICES), np.cos(ANGLES), np.sin(ANGLES)])


def cost(numbers, problem):
    return sj.cost(sj.Pulse(*numbers), problem)


@pytest.mark.parametrize("row", [None, 0, 1], ids=["steady", "uneven slices", "uneven amplitude"])
def test_the_cost_and_its_gradient_agree_with_the_replay(x64, row):
    numbers = STEADY.copy()
    if row is not None:
        numbers[row, 4] *= 1 + 1e-7
    value, gradient = jax.value_and_grad(cost)(numbers, PHASE)
    assert value == pytest.approx(replay.cost(sj.Pulse(*numbers), PHASE), rel=1e-13)
    step = 1e-6 * np.random.default_rng(1).normal(size=numbers.shape)
    assert (gradient * step).sum() == pytest.approx(_replayed_slope(numbers, step), rel=1e-6)


def _replayed_slope(numbers, step):
    above, below = (replay.cost(sj.Pulse(*(numbers + sign * step)), PHASE) for sign in (1, -1))
    return (above - below) / 2


@jax.jit
def in_fields(durations, fields):
    """With the durations fixed, which the steady form needs."""
    return jax.value_and_grad(lambda xy: sj.cost(sj.Pulse(durations, *xy), PHASE))(fields)


@pytest.mark.parametrize(
    ("amplitude", "row", "is_steady"),
    [
        (1, None, True),
        (0.01, None, True),
        (1e-12, None, False),
        (0, None, False),
        (1, 0, False),
        (1, 1, False),
    ],
)
def test_the_gradient_in_the_fields_holds_at_any_amplitude(x64, amplitude, row, is_steady):
    numbers = STEADY * [[1], [amplitude], [amplitude]]
    if row is not None:
        numbers[row, 4] *= 1 + 1e-7
    assert steady.applies(Field(*numbers[[1, 2, 0]])) == is_steady
    value, gradient = in_fields(numbers[0], numbers[1:])
    assert value == pytest.approx(replay.cost(sj.Pulse(*numbers), PHASE), rel=1e-13)
    step = 1e-6 * np.random.default_rng(1).normal(size=numbers.shape) * [[0], [1], [1]]
    assert (gradient * step[1:]).sum() == pytest.approx(_replayed_slope(numbers, step), rel=1e-6)


@pytest.mark.parametrize(("method", "lanes"), [("bfgs", 1), ("bfgs", 16), ("lbfgs", 2)])
def test_the_solver_gets_the_gradient_in_the_phases(method, lanes):
    spins = sj.Spins(np.linspace(-7, 2, 9), sj.Transfer("z", "x"), b1=[0, 0.9, 1.1])
    problem = sj.Problem(spins, 6.0, slices=21, controls="phase", handedness="left")
    probe = Probe(problem, method, lanes=lanes, policy=CpuPolicy)
    objective = probe.plan.objective
    assert objective.steady
    probe.assert_matches(lambda pulse: replay.cost(pulse, problem))
    if objective.curvature:
        pulse, curvature = probe.pulse(probe.params), probe.evaluate("with_gradient", probe.params)[2]
        gains = (1 + sign * 1e-6 * (np.arange(21) == 5) for sign in (1, -1))
        above, below = (
            replay.cost(sj.Pulse(pulse.durations, g * pulse.x, g * pulse.y), problem) for g in gains
        )
        assert curvature[5, 0, -1] == pytest.approx((below - above) / 2e-6, rel=1e-6)


@pytest.mark.slow
def test_second_derivatives_may_change_the_amplitude(x64):
    def slope(scale):
        return jax.grad(lambda size: sj.cost(sj.Pulse(STEADY[0], size * STEADY[1], STEADY[2]), PHASE))(scale)

    def replayed(scale):
        return replay.cost(sj.Pulse(STEADY[0], scale * STEADY[1], STEADY[2]), PHASE)

    expected = (replayed(1 + 1e-4) - 2 * replayed(1.0) + replayed(1 - 1e-4)) / 1e-8
    assert jax.jvp(slope, (1.0,), (1.0,))[1] == pytest.approx(expected, rel=1e-5)
